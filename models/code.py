"""Reading a model's code: what a function refers to, and whose code that is."""

import dis
import importlib.util
import os
import re
import sys
import sysconfig
from contextlib import suppress
from functools import cache, lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

_LIBRARIES = {"numpy", "scipy", "numba", "pandas", *sys.stdlib_module_names} - {"math"}
_INSTALLED_FOLDERS = {"site-packages", "dist-packages"}
_PYTHONS_FOLDER = sysconfig.get_path("stdlib") + os.sep


@lru_cache(maxsize=4096)
def names_used(code: CodeType, *operations: str) -> tuple[str, ...]:
    """The names that some bytecode operations take, nested code included."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in operations]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += names_used(constant, *operations)
    return tuple(dict.fromkeys(names))


def attributes_used(function: FunctionType) -> list[str]:
    """Every name that the function looks up after a dot."""
    return list(names_used(function.__code__, "LOAD_ATTR", "LOAD_METHOD"))


def is_library(value: Any) -> bool:
    """Whether a function or module belongs to one of the libraries that numba compiles, or refuses, by itself."""
    return package_of(value) in _LIBRARIES


def is_installed(value: Any) -> bool:
    """Whether a function, class or module comes with Python, with this package or with another installed one.

    This goes by names and can be wrong, but stored hashes rest on it. `is_own` goes by where the file is.
    """
    file = getattr(sys.modules.get(package_of(value)), "__file__", None) or ""
    return package_of(value) in {"arrayrqmc", *sys.stdlib_module_names} or "-packages" in file


@cache
def is_own(name: str, file: str | None) -> bool:
    """Whether the module of that name and file is the user's, and not Python's, this package's or an installed one."""
    package = name.partition(".")[0]
    if package == "arrayrqmc":
        return False
    if file is None:
        return package not in _LIBRARIES and package not in sys.builtin_module_names
    folders = re.split(r"[/\\]", file)
    return not file.startswith(_PYTHONS_FOLDER) and _INSTALLED_FOLDERS.isdisjoint(folders)


def is_own_module(module: ModuleType) -> bool:
    """`is_own` for a module. A package that has no `__init__.py` goes by its folder."""
    members = vars(module)
    return is_own(module.__name__, members.get("__file__") or next(iter(members.get("__path__", ())), None))


def package_of(value: Any) -> str:
    return str(value.__name__ if isinstance(value, ModuleType) else value.__module__).partition(".")[0]


def cells_of(function: FunctionType) -> dict[str, Any]:
    """What a function takes from those around it, as far as it has been given a value."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            cells[name] = cell.cell_contents
    return cells


def references(function: FunctionType) -> dict[str, Any]:
    """What a function takes from outside: globals, closure cells and, by dotted name, members of modules."""
    names = names_used(function.__code__, "LOAD_GLOBAL")
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    found |= cells_of(function)
    waiting = list(found.items())
    for name, value in waiting:
        if isinstance(value, ModuleType) and not is_library(value) and name.count(".") < 3:
            members = {f"{name}.{part}": vars(value)[part] for part in attributes_used(function) if part in vars(value)}
            found |= members
            waiting += members.items()
    return found


def own_imports(function: FunctionType) -> dict[str, ModuleType]:
    """The user's modules that a function imports when it runs, with their packages. They are imported now."""
    found = {}
    for statement in _imports(function.__code__):
        # An import that fails is the function's own affair: it may never get there, or may catch the error.
        with suppress(Exception):
            parts = importlib.util.resolve_name(statement, function.__globals__.get("__package__")).split(".")
            if _is_own_package(parts[0]):
                for length in range(1, len(parts) + 1):
                    name = ".".join(parts[:length])
                    found[name] = importlib.import_module(name)
    return found


def _imports(code: CodeType) -> list[str]:
    """The dotted names that some code imports. What follows `from module import` may be a module too."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    names = []
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            dots, members = "." * steps[position - 2].argval, steps[position - 1].argval or ()
            prefix = f"{dots}{step.argval}." if step.argval else dots
            names += [dots + step.argval, *(prefix + member for member in members)]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _imports(constant)
    return names


def _is_own_package(name: str) -> bool:
    if name in sys.modules:
        return is_own_module(sys.modules[name])
    spec = importlib.util.find_spec(name)
    if spec is None:
        return False
    return is_own(name, spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None))
