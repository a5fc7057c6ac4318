"""The expressions in a function that are the same at every step: those of constants, globals and `self`.

They are read from numba's form of the bytecode, since a function's source may be out of reach.
"""

from types import FunctionType
from typing import Any

import numpy as np
from numba.core import ir, ir_utils, utils

from ...models.code import references

_SYMBOLS = utils.OPERATORS_TO_BUILTINS


class Varies(Exception):
    """An expression may differ from step to step."""


class Fixed:
    """Writes such expressions as Python. With `has_self`, the function's first argument is the model."""

    def __init__(self, code: Any, has_self: bool) -> None:
        self._definitions = ir_utils.build_definitions(code.blocks)
        self._has_self = has_self

    def definition(self, value: Any) -> Any:
        """What a variable stands for, if it is assigned only once."""
        while isinstance(value, ir.Var):
            if len(self._definitions[value.name]) != 1:
                raise Varies
            (value,) = self._definitions[value.name]
        return value

    def name(self, value: Any) -> str:
        """The text of a global, or of an attribute of one."""
        value = self.definition(value)
        if isinstance(value, ir.Global | ir.FreeVar):
            return value.name
        if isinstance(value, ir.Expr) and value.op == "getattr":
            return f"{self.name(value.value)}.{value.attr}"
        raise Varies

    def text(self, value: Any) -> str:
        value = self.definition(value)
        if isinstance(value, ir.Global | ir.FreeVar):
            return value.name
        if isinstance(value, ir.Const):
            return f"({value.value!r})"
        if isinstance(value, ir.Arg) and value.index == 0 and self._has_self:
            return "self"
        if isinstance(value, ir.Expr):
            return self._expression(value)
        raise Varies

    def _expression(self, value: Any) -> str:
        text = self.text
        if value.op == "getattr":
            return f"{text(value.value)}.{value.attr}"
        if value.op == "exhaust_iter":
            return text(value.value)
        if value.op == "getitem":
            return f"{text(value.value)}[{text(value.index)}]"
        if value.op == "static_getitem":
            return f"{text(value.value)}[{value.index!r}]"
        if value.op == "build_tuple":
            return f"({''.join(f'{text(item)}, ' for item in value.items)})"
        if value.op == "binop":
            return f"_lasting({text(value.lhs)} {_SYMBOLS[value.fn]} {text(value.rhs)})"
        if value.op == "unary":
            return f"_lasting({_SYMBOLS[value.fn]} {text(value.value)})"
        if value.op == "call" and not value.vararg:
            arguments = [*map(text, value.args), *(f"{name}={text(each)}" for name, each in value.kws)]
            return f"_lasting({text(value.func)}({', '.join(arguments)}))"
        raise Varies


def evaluate(text: str, function: FunctionType, **names: Any) -> Any:
    """The value of such an expression in the function."""
    outer = {name: value for name, value in references(function).items() if "." not in name}
    return eval(text, {"_lasting": _lasting, **outer, **names})


def _lasting(value: Any) -> Any:
    """An array that the function makes may be changed before it is used."""
    if isinstance(value, np.ndarray | list):
        raise Varies
    return value
