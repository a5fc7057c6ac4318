"""Fingerprints of a model's code and parameters, for seeds, for the compile cache and for resuming a store."""

import ast
import dis
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from .base import Model, parameter_types

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", *sys.stdlib_module_names} - {"math"}


def names_used(code: CodeType, *operations: str) -> list[str]:
    """The names that some bytecode operations take, nested code included."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in operations]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += names_used(constant, *operations)
    return list(dict.fromkeys(names))


def attributes_used(function: FunctionType) -> list[str]:
    """Every name that the function looks up after a dot."""
    return names_used(function.__code__, "LOAD_ATTR", "LOAD_METHOD")


def is_library(value: Any) -> bool:
    """Whether a function or module belongs to one of the libraries that numba compiles, or refuses, by itself."""
    return _package(value) in _LIBRARIES


def is_installed(value: Any) -> bool:
    """Whether a function, class or module comes with Python, with this package or with another installed one."""
    file = getattr(sys.modules.get(_package(value)), "__file__", None) or ""
    return _package(value) in {"arrayrqmc", *sys.stdlib_module_names} or "-packages" in file


def _package(value: Any) -> str:
    return str(value.__name__ if isinstance(value, ModuleType) else value.__module__).partition(".")[0]


def references(function: FunctionType) -> dict[str, Any]:
    """What a function takes from outside: globals, closure cells and, by dotted name, members of modules."""
    names = names_used(function.__code__, "LOAD_GLOBAL")
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        found[name] = cell.cell_contents
    waiting = list(found.items())
    for name, value in waiting:
        if isinstance(value, ModuleType) and not is_library(value) and name.count(".") < 3:
            members = {f"{name}.{part}": vars(value)[part] for part in attributes_used(function) if part in vars(value)}
            found |= members
            waiting += members.items()
    return found


def digest_of(
    functions: Iterable[FunctionType], text: Callable[[FunctionType], str], skip: Callable[[Any], bool] = is_library
) -> str:
    """A hash of functions, of the constants that they read, and of the functions that they call but for some."""
    waiting, parts = list(functions), []
    for function in waiting:
        parts += [text(function), plain(function.__defaults__)]
        for name, value in references(function).items():
            value = getattr(value, "py_func", value)
            if not isinstance(value, FunctionType):
                parts.append((name, plain(value) if _is_data(value) else getattr(value, "__name__", None)))
            elif skip(value):
                parts.append((name, value.__qualname__))
            elif value not in waiting:
                waiting.append(value)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def bytecode(function: FunctionType) -> str:
    """What the interpreter runs, without file names and line numbers."""

    def parts(code: CodeType) -> list[Any]:
        constants = [parts(c) if isinstance(c, CodeType) else plain(c) for c in code.co_consts]
        return [code.co_name, code.co_code, code.co_names, code.co_varnames, constants]

    return repr(parts(function.__code__))


def code_identity(kind: type[Model]) -> str:
    """A hash of what a model does. Comments, docstrings, layout and the version of Python do not change it.

    Installed code counts only by name, so an upgrade of a library or of a built-in model keeps a store resumable.
    """

    def foreign(value: Any) -> bool:
        return is_installed(value) and (_package(value) != _package(kind) or _package(kind) == "arrayrqmc")

    functions, constants = [], []
    for base in kind.__mro__:
        if foreign(base):
            constants.append(base.__name__)
            continue
        for name, member in sorted(vars(base).items()):
            for wrapper in ("fget", "func", "__func__"):
                member = getattr(member, wrapper, member)
            if isinstance(member, FunctionType) and not name.startswith("__annotate"):
                functions.append(member)
            elif not name.startswith("__") and name not in parameter_types(kind) and _is_data(member):
                constants.append((name, plain(member)))
    return hashlib.sha256(repr((digest_of(functions, _source, foreign), constants)).encode()).hexdigest()[:16]


def plain(value: Any) -> Any:
    """A value as JSON can hold it. Arrays and files stand for their contents by a hash."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Path):
        return _hashed(value.read_bytes()) if value.is_file() else value.name
    if sparse.issparse(value):
        rows = sparse.csr_array(value, dtype=float)
        return _hashed(repr(plain([rows.data, rows.indices.astype(int), rows.indptr.astype(int)])).encode())
    if isinstance(value, np.ndarray):
        return _hashed(repr((value.shape, value.dtype.str)).encode() + value.tobytes())
    return value if value is None or isinstance(value, bool | int | float | str) else repr(value)


def _hashed(content: bytes) -> str:
    return f"sha256:{hashlib.sha256(content).hexdigest()[:16]}"


def _is_data(value: Any) -> bool:
    kinds = (int, float, str, tuple, list, dict, set, frozenset, np.ndarray, np.generic)
    return isinstance(value, kinds) or sparse.issparse(value)


def _source(function: FunctionType) -> str:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return bytecode(function)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return repr(_outline(tree))


def _outline(node: Any) -> Any:
    """A syntax tree without its empty fields, which are what versions of Python differ in."""
    if isinstance(node, ast.AST):
        fields = [(name, _outline(value)) for name, value in ast.iter_fields(node) if value not in (None, [])]
        return type(node).__name__, fields
    return [_outline(item) for item in node] if isinstance(node, list) else node
