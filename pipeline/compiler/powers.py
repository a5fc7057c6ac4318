"""Powers of integers, which Python makes fractions where the exponent is negative.

A compiled variable has one type. So such a power is a float if its exponent has a minus sign, or if it is only
ever used as a float. Else it stays an integer, and a negative exponent is an error (`arithmetic`).
"""

import math
import operator
from collections.abc import Mapping
from typing import Any

from numba.core import ir, types

from ...models.tracing.number_classes import COMPARISONS, PYTHONS, Classes
from ...models.variates import continuous, counts
from .classes import operation_of
from .fixed import Fixed, Varies, evaluate
from .functions import integer_power
from .jit import part
from .origin import CodeOrigin
from .passes import Before, rewrite
from .widening import widened

_LIMIT = 2.0**63
_GIVE_REALS = ("cost", "step_cost", "step_time", "score", "key")
"""The methods whose results a kernel takes as floats."""
_EXACT_AS_REALS = (operator.mul, operator.neg, widened)


@part
def _real_power(base: int, exponent: int) -> float:
    if base == 0 and exponent < 0:
        raise ZeroDivisionError("0 cannot be raised to a negative power")
    rounded = math.pow(float(base + 0), float(exponent + 0))
    return float(integer_power(base + 0, exponent + 0)) if exponent >= 0 and abs(rounded) < _LIMIT else rounded


def make_powers_real(code: Any, typemap: Mapping[str, Any], classes: Mapping[str, Classes], origin: CodeOrigin) -> bool:
    """Replace the powers that can be floats in a typed function. Returns whether there were any."""
    uses = _Uses(code, typemap, classes, origin)

    def real_power(statement: Any, before: Before) -> Any:
        function, operands = operation_of(statement.value, typemap)
        if function is not operator.pow or not isinstance(typemap[statement.target.name], types.Integer):
            return None
        if not all(classes.get(operand.name, PYTHONS) <= PYTHONS for operand in operands):
            return None
        is_written_out = isinstance(typemap[operands[1].name], types.Literal)
        is_real = uses.has_minus_sign(operands[1]) or (not is_written_out and uses.are_real(statement.target.name))
        return before.call(_real_power, operands) if is_real else None

    return rewrite(code, real_power)


class _Uses:
    """What a function does with its variables."""

    def __init__(
        self, code: Any, typemap: Mapping[str, Any], classes: Mapping[str, Classes], origin: CodeOrigin
    ) -> None:
        self._code, self._typemap, self._classes, self._origin = code, typemap, classes, origin

    def has_minus_sign(self, exponent: Any) -> bool:
        if isinstance(kind := self._typemap[exponent.name], types.Literal):
            return kind.literal_value < 0
        try:
            definition = Fixed(self._code, self._origin.has_self).definition(exponent)
        except Varies:
            return False
        return operation_of(definition, self._typemap)[0] is operator.neg

    def are_real(self, name: str) -> bool:
        """Whether an integer, and every product of it, ends up as a float."""
        statements = [statement for block in self._code.blocks.values() for statement in block.body]
        waiting = [name]
        for current in waiting:
            for statement in statements:
                reader = statement.value if isinstance(statement, ir.Assign) else statement
                if current not in _names_read(reader) or self._takes_real(statement, current):
                    continue
                if not self._passes_on(statement):
                    return False
                if statement.target.name not in waiting:
                    waiting.append(statement.target.name)
        return True

    def _passes_on(self, statement: Any) -> bool:
        if not isinstance(statement, ir.Assign):
            return False
        value: Any = statement.value
        if isinstance(value, ir.Var) or value.op in ("phi", "cast", "build_tuple"):
            return True
        is_pythons = self._classes[statement.target.name] <= PYTHONS
        return is_pythons and operation_of(value, self._typemap)[0] in _EXACT_AS_REALS

    def _takes_real(self, statement: Any, name: str) -> bool:
        if isinstance(statement, ir.Return):
            return self._origin.has_self and self._origin.function.__name__.startswith(_GIVE_REALS)
        if not isinstance(statement, ir.Assign):
            return False
        function, operands = operation_of(statement.value, self._typemap)
        if function in COMPARISONS:
            return any(self._typemap[operand.name] == types.float64 for operand in operands)
        if function is operator.pow and operands[1].name == name:
            return False  # An integer exponent is multiplied out, which rounds otherwise.
        value: Any = statement.value
        is_call = getattr(value, "op", None) == "call"
        if is_call and self._is_variate(value.func):
            return True
        is_users_call = is_call and function is None
        is_index = getattr(value, "op", "").endswith("getitem")
        return self._typemap[statement.target.name] == types.float64 and not (is_users_call or is_index)

    def _is_variate(self, variable: Any) -> bool:
        """Whether a call goes to a function of floats that is compiled from Python, as the variates and `exp` are."""
        called = getattr(self._typemap[variable.name], "dispatcher", None)
        if called is None:
            return False
        try:
            fixed = Fixed(self._code, self._origin.has_self)
            named = evaluate(fixed.name(variable), self._origin.function)
        except (Varies, AttributeError):
            return False
        except NameError:  # The pass for vector calls has put it there.
            return called.__name__ != "_discrete"
        return named in (counts.poisson, counts.geometric) or named.__module__ in (continuous.__name__, math.__name__)


def _names_read(value: Any) -> list[str]:
    if isinstance(value, ir.Var):
        return [value.name]
    return [variable.name for variable in value.list_vars()] if isinstance(value, ir.Inst) else []
