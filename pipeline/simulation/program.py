"""The kernel that moves a block of chains by one step, generated from a recurrence's methods."""

import hashlib
import inspect
import os
import re
import sys
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from ...models.base import Recurrence, declares, output_names
from ...models.errors import ModelError
from ...models.identity import bytecode, digest_of
from ..jit import BYTES, INTEGER, REAL, REAL_ROWS, REALS, Interface, cache_folder, cached, source_digest
from .translate import Translator, first, members, pack
from .trial import Shape, observe

ADVANCE = Interface(REALS, REAL_ROWS, REAL_ROWS, REAL_ROWS, BYTES, INTEGER, INTEGER, INTEGER, REAL)
"""``(values, chains, uniforms, out, status, start, size, j, level)``, returning the OR of the statuses.

`chains` has the state in its first rows and the keys in its last. `out` gets the costs or, in splitting, the score.
At j = 0 nothing moves; j = −1 draws a random initial state.
"""

STOPPED, AT_LEVEL, ON_TARGET, NOT_A_NUMBER, FRACTIONAL = 1, 2, 4, 8, 16

_LOCK = threading.Lock()


@dataclass(frozen=True)
class Program:
    """A recurrence's kernel (its address, or a Python function) and the values to call it with."""

    kernel: Any
    values: np.ndarray
    shape: Shape


@lru_cache(maxsize=64)
def build(model: Recurrence, key: str, splitting: bool, python: bool) -> Program:
    """Compile a model, or load it from the cache."""
    shape = observe(model, key, splitting)
    body = _body(model, shape, key, splitting)
    if python:
        namespace: dict[str, Any] = {"self": model, "first": first}
        exec(compile(_HEADER + body, "<kernel>", "exec"), namespace)
        return Program(namespace["advance"], np.zeros(1), shape)
    methods, values = members(model, list(dict.fromkeys(re.findall(r"self\.(\w+)", body))))
    packed, readers = pack(values)
    arguments = "".join(f"{reader}, " for reader in readers.values())
    source = f"{_HEADER}    wholes = values.view(int64)\n    self = make_self(({arguments}0,))\n{body}"
    code = digest_of(map(inspect.unwrap, methods.values()), bytecode)
    identity = repr((source, list(readers), list(methods), code, source_digest(globals())))
    name = f"arrayrqmc_kernel_{hashlib.sha256(identity.encode()).hexdigest()[:20]}"
    with _LOCK:
        module = sys.modules.get(name) or _module(name, source, [*readers, "_"], methods)
        try:
            return Program(ADVANCE.address(module.kernel), packed, shape)
        except (NumbaError, UnsupportedBytecodeError) as error:
            raise ModelError(_explain(model, str(error))) from None


def _module(name: str, source: str, fields: list[str], methods: dict[str, Any]) -> ModuleType:
    """numba caches only a function that has a file, and an importable module."""
    path = cache_folder() / f"{name}.py"
    if not path.exists():
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(source)
        os.utime(draft, (0, 0))  # numba's cache goes by the time stamp, and workers may race to write the file.
        draft.replace(path)
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(int64=np.int64, first=first, make_self=Translator(name).self_maker(fields, methods))
    exec(compile(source, path, "exec"), vars(module))
    vars(module).update(kernel=cached(module.advance, "models"))
    return module


_HEADER = "def advance(values, chains, uniforms, out, status, start, size, j, level):\n"


def _body(model: Recurrence, shape: Shape, key: str, splitting: bool) -> str:
    rows, outputs = range(len(shape.whole)), range(1 if splitting else len(output_names(model)))
    keys, draws = range(shape.keys), range(max(shape.uniforms, shape.start_uniforms))

    def unpack(name: str, call: str, count: int) -> str:
        names = "".join(f"{name}{i}, " for i in range(count))
        return f"{names}= {call}" if count > 1 else f"{name}0 = first({call})"

    def uniforms(count: int) -> str:
        return f"u = ({''.join(f'uniform{i}[i], ' for i in range(count))})"

    def state(template: str) -> str:
        parts = [f"{'int' if whole else 'float'}({template.format(i)})" for i, whole in enumerate(shape.whole)]
        return f"x = {parts[0]}" if shape.scalar else f"x = ({', '.join(parts)},)"

    def move(call: str) -> list[str]:
        lines = [unpack("y", call, len(rows)), *(f"state{i}[i] = y{i}" for i in rows), state("y{}")]
        for i, whole in enumerate(shape.whole):
            lines.append(f"flag |= {NOT_A_NUMBER} * (y{i} != y{i})")
            lines += [f"flag |= {FRACTIONAL} * (y{i} != int(y{i}))"] * whole
        return lines

    def pay(method: str, arguments: str) -> list[str]:
        if splitting or not declares(model, method):
            return []
        return [unpack("c", f"self.{method}({arguments})", len(outputs)), *(f"paid{i} += c{i}" for i in outputs)]

    def loop(moves: list[str], j: str) -> list[str]:
        lines = ["flag = 0", *(f"paid{i} = 0.0" for i in outputs), *moves, *pay("cost", f"x, {j}")]
        if splitting:
            score = "first(self.score(x))" if declares(model, "score") else " + ".join(f"state{i}[i]" for i in rows)
            lines += [f"paid0 += {score}", f"flag |= {NOT_A_NUMBER} * (paid0 != paid0)"]
            lines.append(f"ends = {STOPPED} if {j} > 0 and self.returned(x) else {AT_LEVEL} * (paid0 >= level)")
            lines.append(f"flag |= {AT_LEVEL | ON_TARGET} if self.target(x) else ends")
        elif declares(model, "stop"):
            lines.append(f"flag |= {STOPPED} if self.stop(x, {j}) else 0")
        lines += [unpack("k", f"self.{key}(x, {j})", shape.keys)] * bool(shape.keys)
        for i in keys:
            lines += [f"key{i}[i] = k{i}", f"flag |= {NOT_A_NUMBER} * (k{i} != k{i})"]
        lines += [*(f"out{i}[i] = paid{i}" for i in outputs), "status[i] = flag", "flags |= flag"]
        return ["    for i in range(size):", *(f"        {line}" for line in lines)]

    lines = [f"state{i} = chains[{i}, start:]" for i in rows]
    lines += [f"key{i} = chains[len(chains) - {shape.keys - i}, start:]" for i in keys]
    lines += [f"uniform{i} = uniforms[{i}]" for i in draws] + [f"out{i} = out[{i}]" for i in outputs]
    load = state("state{}[i]")
    step = [load, uniforms(shape.uniforms), *pay("step_cost", "x, u, j"), *move("self.step(x, u, j)")]
    lines += ["flags = 0", "if j > 0:", *loop(step, "j")]
    if shape.start_uniforms:
        lines += ["elif j < 0:", *loop([uniforms(shape.start_uniforms), *move("self.start(u)")], "0")]
    lines += ["else:", *loop([load], "0"), "return flags"]
    return "".join(f"    {line}\n" for line in lines)


def _explain(model: Recurrence, report: str) -> str:
    """The cause and the user's line from numba's report, which runs to pages."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", report)
    places = [place for place in re.finditer(r'File "([^"]+)", line (\d+):', report) if _is_users(place[1])]
    noise = ("Failed in", "No implementation of function Function(<function Translator", "During", "File", ">>>")
    causes = re.findall(r"^\s*(?:\w+Error: )?(\S.*)$", report[: places[0].start()] if places else report, re.MULTILINE)
    known = ("Untyped", "Unknown", "Cannot", "Can't", "Invalid", "Use of", "No implementation", "tuple index")
    cause = next((line for line in causes if line.startswith(known) and not line.startswith(noise)), causes[-1])
    cause = re.sub(r" of type arrayrqmc_kernel.*", " of the model: only numbers, tuples and arrays compile", cause)
    place = f" ({Path(places[0][1]).name}, line {places[0][2]})" if places else ""
    return (
        f"{type(model).__name__} does not compile{place}: {cause[:200].rstrip(':.')}. Its methods may use numbers, "
        "tuples, arrays, math and the variates; work out anything else in a property. debug = true runs plain Python."
    )


def _is_users(path: str) -> bool:
    return "arrayrqmc_kernel" not in path and Path(path).name != "translate.py" and "site-packages" not in path
