"""Reading a model's code: what a function refers to, and whose code that is."""

import dis
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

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
    return package_of(value) in _LIBRARIES


def is_installed(value: Any) -> bool:
    """Whether a function, class or module comes with Python, with this package or with another installed one."""
    file = getattr(sys.modules.get(package_of(value)), "__file__", None) or ""
    return package_of(value) in {"arrayrqmc", *sys.stdlib_module_names} or "-packages" in file


def package_of(value: Any) -> str:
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
