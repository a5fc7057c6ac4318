"""The kernel that moves a block of chains by one step, generated from a recurrence's methods."""

import hashlib
import linecache
import re
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba.core.compiler import Compiler

from ...models.base import Recurrence, start_of
from ...models.code import references
from ...models.errors import ModelError
from ...models.identity import compiled_identity
from ...models.tracing.number_classes import PYTHONS, WIDE, Classes, classes_in
from .arrays.columns import kernel_names
from .arrays.source import writer_for
from .classes import ModelClasses
from .distributions.calls import named_distributions
from .distributions.members import with_tables
from .distributions.table import TabledDistribution
from .jit import BYTES, INTEGER, REAL, REAL_ROWS, REALS, Interface, borrowed, cached
from .kernel_source import DRAW_START, FAULTS, HEADER
from .origin import MARK
from .refusals import explained
from .translate import Translator, attributes_of, first, functions_reached, members, pack
from .trial import Shape, observe
from .variant import Variant
from .vector_calls import new_mark

ADVANCE = Interface(REALS, REAL_ROWS, REAL_ROWS, REAL_ROWS, BYTES, INTEGER, INTEGER, INTEGER, REAL)
"""``(values, chains, uniforms, out, status, start, size, j, level)``, returning the OR of the statuses.

`chains` has the state in its first rows and the keys in its last. `out` gets what the `Variant` says.
At j = 0 nothing moves; j = DRAW_START draws a random initial state.
"""

_UNPACKING = "    values = borrowed(values)\n    integers = values.view(int64)\n    mark = new_mark()\n"
_SLICE_OF_VALUES = re.compile(r"(values|integers)\[[^:,]*:")
"""How a kernel's source takes an array or the table of a distribution from its parameters."""

_LOCK = threading.Lock()
_COMPARED_CHAINS, _COMPARED_STEPS = 16, 12
_VETTED: WeakKeyDictionary[Recurrence, dict[tuple[str, Variant], Shape]] = WeakKeyDictionary()
_FAMILIAR: WeakKeyDictionary[type, set[tuple[str, Variant]]] = WeakKeyDictionary()
"""The models that have passed their trial runs, and their classes. A wide grid has more models than `build` keeps."""


@dataclass(frozen=True)
class Program:
    """A recurrence's kernel (its address, or a Python function) and the values to call it with.

    To trace a failure, `in_python` is the same kernel uncompiled, and `methods` are those that it calls.
    `strict_kernel` compiles it again, with checks that all name their lines.
    """

    kernel: Any
    values: np.ndarray
    shape: Shape
    in_python: Any = None
    methods: tuple[Any, ...] = ()
    strict_kernel: Callable[[], int] | None = None


class _ForDistinctArrays(Compiler):
    """Tells LLVM that no two arguments share memory. Else a step that looks into a table could not vectorize.

    Other steps do without: given that freedom, LLVM orders the instructions of some worse, by 20% for `asian`.
    """

    def define_pipelines(self) -> list[Any]:
        self.state.flags.noalias = True
        return super().define_pipelines()


@lru_cache(maxsize=64)
def build(model: Recurrence, key: str, variant: Variant, python: bool) -> Program:
    """Compile a model, or load it from the cache."""
    tabled = with_tables(model, attributes_of(model))
    vetted = _VETTED.get(model, {}).get((key, variant))
    shape = vetted or observe(tabled, key, variant, is_familiar=(key, variant) in _FAMILIAR.get(type(model), ()))
    body = writer_for(shape)(model, shape, key, variant).source()
    namespace: dict[str, Any] = {"self": tabled, "first": first, "mark": [0], **kernel_names()}
    exec(compile(HEADER + body, "<kernel>", "exec"), namespace)
    in_python = Program(namespace["advance"], np.zeros(1), shape, namespace["advance"])
    if python:
        return in_python
    methods, values = members(model, list(dict.fromkeys(re.findall(r"self\.(\w+)", body))))
    packed, readers = pack(values | named_distributions(methods, model))
    arguments = "".join(f"{reader}, " for reader in readers.values())
    source = f"{HEADER}{_UNPACKING}    self = make_self(({arguments}mark,))\n{body}"
    compile_kernel = partial(_address, model, source, [*readers, MARK], methods, values, shape)
    strict_kernel = partial(compile_kernel, is_strict=True)
    compiled = Program(compile_kernel(), packed, shape, in_python.kernel, tuple(methods.values()), strict_kernel)
    if not vetted:
        _compare(model, compiled, in_python, variant.rows(model))
        _VETTED.setdefault(model, {})[key, variant] = shape
        _FAMILIAR.setdefault(type(model), set()).add((key, variant))
    return compiled


def _address(
    model: Recurrence,
    source: str,
    fields: list[str],
    methods: dict[str, Any],
    values: dict[str, Any],
    shape: Shape,
    is_strict: bool = False,
) -> int:
    """Compile a kernel, or load it from the cache."""
    attributes = {name: classes_in(value) for name, value in values.items()}
    functions = [function for method in methods.values() for function in functions_reached(method)]
    outer = [classes_in(value) for function in functions for value in references(function).values()]
    classes = [sorted(map(str, each)) for each in (*attributes.values(), *outer)]
    identity = repr((source, fields, compiled_identity(methods), classes, is_strict))
    name = f"arrayrqmc_kernel_{hashlib.sha256(identity.encode()).hexdigest()[:20]}"
    with _LOCK:
        module = sys.modules.get(name)
        if not hasattr(module, "kernel"):  # An earlier try may have failed halfway.
            translator = Translator(name, ModelClasses(attributes, _argument_classes(source, shape)), is_strict)
            module = _module(name, source, translator.self_maker(fields, methods))
        assert module is not None
        try:
            return ADVANCE.address(module.kernel)
        except ModelError:
            raise
        except Exception as error:  # numba raises errors of many classes for code that it does not support.
            raise ModelError(explained(model, methods, error)) from None


def _argument_classes(source: str, shape: Shape) -> dict[tuple[str, int], Classes]:
    """What a kernel passes to each method at each position: NumPy's numbers in arrays, and else Python's."""
    found = {}
    for name in re.findall(r"self\.(\w+)\(", source):
        has_arrays = bool(shape.arrays.state) and name != "start"
        takes_uniforms = name in ("step", "step_cost", "step_time", "biased_step")
        found[name, 1] = WIDE if has_arrays else PYTHONS
        found[name, 2] = WIDE if has_arrays and takes_uniforms else PYTHONS
        found[name, 3] = PYTHONS
    return found


def _compare(model: Recurrence, compiled: Program, in_python: Program, outputs: int) -> None:
    """Refuse a model whose compiled steps differ from Python's, as numba's versions of NumPy's functions can."""
    shape, rng = compiled.shape, np.random.default_rng(0)
    chains = np.zeros((len(shape.is_integer) + shape.keys, _COMPARED_CHAINS))
    if not shape.start_uniforms:
        chains[: len(shape.is_integer)] = np.reshape(start_of(model), (-1, 1))
    early = _COMPARED_STEPS if shape.horizon is None else min(_COMPARED_STEPS, shape.horizon)
    steps = [DRAW_START if shape.start_uniforms else 0, *range(1, early)]
    if shape.horizon:
        steps.append(shape.horizon)
    for j in steps:
        uniforms = rng.random((shape.most_uniforms, _COMPARED_CHAINS))
        try:
            ours, our_status = _one_step(compiled, chains, uniforms, outputs, j)
            pythons, status = _one_step(in_python, chains, uniforms, outputs, j)
        except Exception:  # The simulation will meet it too, or else only this made-up path does.
            return
        differing = ~np.isclose(ours, pythons, rtol=1e-6, atol=1e-12, equal_nan=True).all(axis=0)
        differing &= our_status & FAULTS == 0  # The simulation traces a fault to its line.
        if differing.sum() > 2:  # Rounding may tip a chain or two across a threshold.
            raise ModelError(
                f"{type(model).__name__} gives other numbers compiled than in Python at step {max(j, 0)}. Look for "
                "arithmetic on lists, or on arrays that are not of float64 or int64. debug = true runs plain Python."
            )
        going = np.flatnonzero(status == 0)
        if not len(going):
            return
        chains = np.ascontiguousarray(pythons[: len(chains), rng.choice(going, _COMPARED_CHAINS)])


def _one_step(
    program: Program, chains: np.ndarray, uniforms: np.ndarray, outputs: int, j: int
) -> tuple[np.ndarray, np.ndarray]:
    """The chains after step j with their outputs below them, and their statuses."""
    size = chains.shape[1]
    moved, out, status = chains.copy(), np.zeros((outputs, size)), np.zeros(size, np.uint8)
    ADVANCE.call(program.kernel, (program.values, moved, uniforms, out, status, 0, size, j, np.inf))
    return np.vstack([moved, out]), status


def _module(name: str, source: str, make_self: Any) -> ModuleType:
    """Cached code needs a module to belong to, and numba's reports quote its source."""
    path = f"{name}.py"
    linecache.cache[path] = len(source), None, source.splitlines(keepends=True), path
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(kernel_names(), TabledDistribution=TabledDistribution, borrowed=borrowed, new_mark=new_mark)
    vars(module).update(int64=np.int64, first=first, make_self=make_self)
    exec(compile(source, path, "exec"), vars(module))
    compiler = _ForDistinctArrays if _SLICE_OF_VALUES.search(source) else Compiler
    vars(module).update(kernel=cached(module.advance, name, pipeline_class=compiler))
    return module
