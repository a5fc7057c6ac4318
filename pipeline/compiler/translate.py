"""Making a model's plain methods fit for numba: `self` becomes a tuple of values, and helpers are compiled too."""

import inspect
import math
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, imputils, types
from numba.extending import intrinsic, models, overload, overload_method, register_model

from ...models.base import Model, Recurrence
from ...models.code import attributes_used, is_library, references
from ...models.errors import ModelError
from ...models.variates import continuous, gamma
from .arithmetic import narrowed
from .classes import ModelClasses
from .distributions.inversion import inverse_of, is_distribution
from .distributions.members import holds_distributions
from .elementary import exp, log, log_of_probability
from .jit import Kernel
from .origin import ORIGIN, CodeOrigin
from .rewriting import inherited_methods, rewritten
from .vector_calls import ModelCompiler

_PARAMETER_BITS, _BYTES_IN_A_WORD = 31, 8
_QUICK = ((math.exp, exp), (math.log, log), (continuous.log_of_probability, log_of_probability))
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "boundscheck": True,
    "forceinline": True,
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": ModelCompiler,
}


def first(value: Any) -> Any:
    """A number, from itself or from a sequence that holds only it."""
    return value[0] if isinstance(value, tuple | list) or np.ndim(value) else value


@overload(first, inline="always")
def _first(value):  # noqa: ANN001, ANN202
    is_sequence = isinstance(value, types.BaseTuple | types.List | types.Array)
    return (lambda value: value[0]) if is_sequence else (lambda value: value)


def members(model: Model, roots: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The methods that the root methods reach through `self`, and the values that they read from it."""
    methods, values, waiting = {}, {}, list(roots)
    for name in waiting:
        member = inspect.getattr_static(model, name, None)
        if isinstance(member, FunctionType | staticmethod):
            methods[name] = _rewritten(member, model)
            waiting += [used for used in _attributes_reached(methods[name]) if used not in waiting]
        elif member is not None or hasattr(model, name):
            values[name] = getattr(model, name)
    reached = [function for method in methods.values() for function in functions_reached(method)]
    inherited = dict.fromkeys(method for function in reached for method in inherited_methods(function))
    return methods | {f"inherited_{number}": method for number, method in enumerate(inherited)}, values


def _rewritten(method: Any, model: Model) -> Any:
    function = rewritten(_function_of(method), type(model))
    return staticmethod(function) if isinstance(method, staticmethod) else function


def attributes_of(model: Model) -> list[str]:
    """The attributes that a recurrence's step may read, or any other method that a kernel may call."""
    own = {name: inspect.getattr_static(model, name) for name in dir(type(model))}
    roots = [name for name in own if name in (*vars(Recurrence), "start") or name.startswith("key_")]
    waiting = [name for name in roots if isinstance(own[name], FunctionType)]
    for name in waiting:
        if isinstance(own.get(name), FunctionType | staticmethod):
            waiting += [used for used in _attributes_reached(_rewritten(own[name], model)) if used not in waiting]
    return waiting


def _function_of(method: Any) -> FunctionType:
    return method.__func__ if isinstance(method, staticmethod) else method


def functions_reached(method: Any) -> list[FunctionType]:
    """A method's function, and those of the user's and of ours that it calls by name."""
    functions = [_function_of(method)]
    for current in functions:
        called = (value for value in references(current).values() if isinstance(value, FunctionType))
        functions += [other for other in called if not is_library(other) and other not in functions]
    return functions


def _attributes_reached(method: Any) -> list[str]:
    """The attributes that a method looks up, or any function that it may hand `self` to."""
    return list(dict.fromkeys(name for function in functions_reached(method) for name in attributes_used(function)))


def pack(values: dict[str, Any]) -> tuple[np.ndarray, dict[str, str]]:
    """Put values into one array, so that a grid compiles once. Returns it, and the code that reads each value."""
    words: list[np.ndarray] = []
    tables: dict[int, np.ndarray] = {}

    def reader(value: Any, real: bool = False) -> str:
        if value is None or isinstance(value, str):
            return repr(value)
        if is_distribution(value):  # Tables differ in length, so they come last, and a word says where each begins.
            tables[len(words)] = inverse_of(value)
            return f"TabledDistribution(values[{reader(0)} :], 0.0, 1.0)"
        if holds_distributions(value) or (isinstance(value, tuple) and len(value) <= 64):
            real |= any(isinstance(item, float) for item in value)
            return f"({''.join(reader(item, real) + ', ' for item in value)})"
        array, at = np.asarray(value), sum(map(len, words))
        if array.dtype.kind not in "biuf" or (array.dtype == np.uint64 and (array > np.iinfo(np.int64).max).any()):
            raise ValueError
        if isinstance(value, np.ndarray) and array.ndim and array.dtype == bool:  # It may be used as a mask.
            words.append(np.pad(array.ravel(), (0, -array.size % _BYTES_IN_A_WORD)).view(float))
            return f"values[{at}:{at + len(words[-1])}].view(np.bool_)[:{array.size}].reshape({array.shape})"
        real |= array.dtype.kind == "f"
        words.append(array.astype(float if real else np.int64).ravel().view(float))
        source = "values" if real else "integers"
        if array.ndim:
            return f"{source}[{at}:{at + array.size}].reshape({array.shape})"
        word = f"{source}[{at}]"
        if real:
            return word
        if array.dtype.kind == "b":
            return f"{word} != 0"
        return narrowed(word, _PARAMETER_BITS) if abs(int(array)) < 2 ** (_PARAMETER_BITS - 1) else word

    readers = {}
    for name, value in values.items():
        try:
            readers[name] = reader(value)
        except ModelError:
            raise
        except ValueError:
            continue  # If the model does need it, numba's error will point at the line.
    for word, table in tables.items():
        words[word] = np.array([sum(map(len, words))], np.int64).view(float)
        words.append(table)
    return np.concatenate([*words, [0.0]]), readers


class Translator:
    """Compiles copies of a model's functions into the namespace of one generated module."""

    def __init__(self, module: str, classes: ModelClasses | None = None, is_strict: bool = False) -> None:
        self._module, self._classes, self._is_strict = module, classes or ModelClasses({}, {}), is_strict
        self._compiled: dict[FunctionType, Kernel] = {}
        self._methods: list[Any] = []

    def self_maker(self, fields: list[str], methods: dict[str, Any]) -> Kernel:
        """A function from a tuple of values to a `self` that has them as attributes, and has the methods."""
        self._methods = list(methods.values())
        record = type(self._module, (), {"_fields": tuple(fields)})
        kind = type("Self", (types.NamedTuple,), {})
        register_model(kind)(models.TupleModel)
        for name, method in methods.items():
            compiled = self._function(_function_of(method))
            self._classes.methods[name] = compiled.py_func
            self._add_method(kind, name, compiled, isinstance(method, staticmethod))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            made = context.make_tuple(builder, signature.return_type, cgutils.unpack_tuple(builder, arguments[0]))
            return imputils.impl_ret_borrowed(context, builder, signature.return_type, made)

        return intrinsic(lambda _, values: (kind(tuple(values), record)(values), generate))

    @staticmethod
    def _add_method(kind: type, name: str, compiled: Kernel, static: bool) -> None:
        """numba calls `choose` with types and its result with values. Both must have the method's own arguments."""
        namespace = {"__name__": __name__, "compiled": compiled}
        parameters = inspect.signature(compiled.py_func).parameters.values()
        passed = ", ".join("*" * (each.kind is each.VAR_POSITIONAL) + each.name for each in parameters)
        taken = f"self_of_a_static_method, {passed}" if static else passed
        exec(f"call = lambda {taken}: compiled({passed})\nchoose = lambda {taken}: call", namespace)
        call, choose = namespace["call"], namespace["choose"]
        defaults = tuple(each.default for each in parameters if each.default is not each.empty)
        call.__defaults__ = choose.__defaults__ = defaults
        call.__qualname__ = name  # Inlined copies of one function share a symbol unless their names differ.
        options: dict[str, Any] = {"jit_options": {"forceinline": True, "error_model": "numpy"}}
        overload_method(kind, name, **options)(choose)

    def _function(self, function: FunctionType) -> Kernel:
        if function not in self._compiled:
            namespace: dict[str, Any] = {"__name__": self._module, "__builtins__": __builtins__}
            has_self = function in self._methods
            source = function if has_self else rewritten(function)
            namespace[ORIGIN] = CodeOrigin(source, has_self, self._function, self._classes, self._is_strict)
            cells = {name: CellType() for name in source.__code__.co_freevars}
            copy = FunctionType(source.__code__, namespace, None, function.__defaults__, tuple(cells.values()))
            copy.__kwdefaults__ = function.__kwdefaults__
            self._classes.copies.append(copy)
            # gamma is long, and a table mostly stands in for it.
            options: dict[str, Any] = _OPTIONS | {"forceinline": function is not gamma}
            self._compiled[function] = numba.njit(**options)(copy)
            found: dict[str, Any] = {}
            for path, value in references(source).items():
                is_numpys = value is np and "random" in attributes_used(function)
                if is_numpys or getattr(value, "__name__", "") in ("random", "numpy.random"):
                    raise ModelError(f"{function.__qualname__} draws random numbers of its own. Take them all from u.")
                owner, _, name = path.rpartition(".")
                if isinstance(value, list) and len({np.shape(row) for row in value}) > 1:
                    raise ModelError(f"{function.__qualname__} uses {path}, whose rows differ in length. Pad them.")
                found[path] = self._value(value)
                if owner:
                    setattr(found[owner], name, found[path])
                elif name in cells:
                    cells[name].cell_contents = found[path]
                else:
                    namespace[name] = found[path]
        return self._compiled[function]

    def _value(self, value: Any) -> Any:
        for plain, quick in _QUICK:
            if value is plain:
                return quick
        if isinstance(value, FunctionType) and not is_library(value):
            return self._function(value)
        if isinstance(value, ModuleType) and not is_library(value):
            return ModuleType(value.__name__)
        return np.array(value) if isinstance(value, list) else value
