"""What each operator of an expression takes, and the formula that it gives. The meanings are PRISM's.

The last few are for other formats: PRISM's language has no words for them.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from ...formulas.formula import (
    NAN,
    ONE,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    at_most,
    equal,
    less,
    lookup,
    negation,
    select,
)
from .expressions import Kind

_MOST_IN_ORDER = 64
"""So many terms are taken from left to right, and so round as they do in PRISM. More are halved, to stay shallow."""
_MOST_MULTIPLIED_OUT = 16
_FACTORIALS = [*(float(math.factorial(count)) for count in range(171)), math.inf]

FAILURES = "a mod by less than 1, a negative power of an int, or the rounding of what is not a finite number"


class Value(NamedTuple):
    """A formula with its type. Where `fails` holds, the expression has no value, for one of the `FAILURES`."""

    formula: Formula
    kind: Kind
    fails: Formula = ZERO

    @property
    def or_nan(self) -> Formula:
        return select(self.fails, NAN, self.formula)


class WrongKind(Exception):
    """An operator was given operands that it does not take. The message says what it does take."""


def _kind_of_numbers(values: Sequence[Value]) -> Kind:
    if any(value.kind == "bool" for value in values):
        raise WrongKind("numbers, not true or false. Write (b ? 1 : 0) for the number of a condition b")
    return "int" if all(value.kind == "int" for value in values) else "double"


def _check_conditions(*values: Value) -> None:
    if any(value.kind != "bool" for value in values):
        raise WrongKind("conditions, not numbers. Write x != 0 for the truth of a number x")


def _value(formula: Formula, kind: Kind, operands: Sequence[Value], fails: Formula = ZERO) -> Value:
    failures = [failure for failure in (fails, *(operand.fails for operand in operands)) if failure is not ZERO]
    return Value(formula, kind, any_of(*failures))


def _folded(operation: str, formulas: Sequence[Formula]) -> Formula:
    if len(formulas) <= _MOST_IN_ORDER:
        return reduce(lambda so_far, formula: apply(operation, so_far, formula), formulas)
    half = len(formulas) // 2
    return apply(operation, _folded(operation, formulas[:half]), _folded(operation, formulas[half:]))


def _arithmetic(operation: str) -> Callable[..., Value]:
    def worked_out(*values: Value) -> Value:
        return _value(_folded(operation, [value.formula for value in values]), _kind_of_numbers(values), values)

    return worked_out


def _difference(*values: Value) -> Value:
    first, *others = (value.formula for value in values)
    if len(others) > _MOST_IN_ORDER:
        others = [_folded("add", others)]
    return _value(reduce(Formula.__sub__, others, first), _kind_of_numbers(values), values)


def _quotient(a: Value, b: Value) -> Value:
    _kind_of_numbers([a, b])
    return _value(a.formula / b.formula, "double", [a, b])


def _power(base: Value, exponent: Value) -> Value:
    """A product is many times quicker than the library's power, and is taken where it gives the same number."""
    kind, times = _kind_of_numbers([base, exponent]), exponent.formula.value
    formula = apply("power", base.formula, exponent.formula)
    most = _MOST_MULTIPLIED_OUT if base.kind == "int" else 2
    if exponent.formula.is_constant and not formula.is_constant and times in range(most + 1):
        formula = _folded("multiply", [ONE, *[base.formula] * int(times)])
    return _value(formula, kind, [base, exponent], less(exponent.formula, 0.0) if kind == "int" else ZERO)


def _remainder(a: Value, b: Value) -> Value:
    if _kind_of_numbers([a, b]) != "int":
        raise WrongKind("ints. Round a double with floor, ceil or round")
    formula = a.formula - apply("floor", a.formula / b.formula) * b.formula
    return _value(formula, "int", [a, b], less(b.formula, 1.0))


def _logarithm(a: Value, base: Value) -> Value:
    _kind_of_numbers([a, base])
    return _value(apply("log", a.formula) / apply("log", base.formula), "double", [a, base])


def _elementary(operation: str) -> Callable[[Value], Value]:
    def worked_out(a: Value) -> Value:
        _kind_of_numbers([a])
        return _value(apply(operation, a.formula), "double", [a])

    return worked_out


def _factorial(a: Value) -> Value:
    is_count = all_of(at_most(0.0, a.formula), equal(a.formula, apply("floor", a.formula)))
    return _value(select(is_count, lookup(_FACTORIALS, a.formula), NAN), "double", [a])


def _rounding(rounded: Callable[[Formula], Formula]) -> Callable[[Value], Value]:
    def worked_out(a: Value) -> Value:
        if _kind_of_numbers([a]) == "int":
            return a
        return _value(rounded(a.formula), "int", [a], negation(less(apply("absolute", a.formula), math.inf)))

    return worked_out


def _ordering(compared: Callable[[Formula, Formula], Formula]) -> Callable[[Value, Value], Value]:
    def worked_out(a: Value, b: Value) -> Value:
        _kind_of_numbers([a, b])
        return _value(compared(a.formula, b.formula), "bool", [a, b])

    return worked_out


def _equal(a: Value, b: Value) -> Value:
    if (a.kind == "bool") != (b.kind == "bool"):
        raise WrongKind("two numbers or two conditions, not one of each")
    same = select(a.formula, b.formula, negation(b.formula)) if a.kind == "bool" else equal(a.formula, b.formula)
    return _value(same, "bool", [a, b])


def _equivalent(a: Value, b: Value) -> Value:
    _check_conditions(a, b)
    return _equal(a, b)


def _not(a: Value) -> Value:
    _check_conditions(a)
    return a._replace(formula=negation(a.formula))


def _all(*values: Value) -> Value:
    """A condition is looked at only if those before it hold, so they can keep it from failing."""
    _check_conditions(*values)
    fails = ZERO
    for value in reversed(values):
        fails = any_of(value.fails, all_of(value.formula, fails))
    return Value(all_of(*(value.formula for value in values)), "bool", fails)


def _any(*values: Value) -> Value:
    _check_conditions(*values)
    return Value(any_of(*(value.formula for value in values)), "bool", _all(*map(_not, values)).fails)


def _choice(test: Value, a: Value, b: Value) -> Value:
    if test.kind != "bool" or (a.kind == "bool") != (b.kind == "bool"):
        raise WrongKind("a condition, and then two numbers or two conditions")
    kind = "bool" if a.kind == "bool" else _kind_of_numbers([a, b])
    return _value(select(test.formula, a.formula, b.formula), kind, [test], select(test.formula, a.fails, b.fails))


class Operator(NamedTuple):
    """`operands` is how many it takes; None stands for two or more."""

    function: Callable[..., Value]
    operands: int | None


OPERATORS: dict[str, Operator] = {
    "+": Operator(_arithmetic("add"), None),
    "-": Operator(_difference, None),
    "*": Operator(_arithmetic("multiply"), None),
    "/": Operator(_quotient, 2),
    "^": Operator(_power, 2),
    "minus": Operator(lambda a: _value(-a.formula, _kind_of_numbers([a]), [a]), 1),
    "<": Operator(_ordering(less), 2),
    "<=": Operator(_ordering(at_most), 2),
    ">": Operator(_ordering(lambda a, b: less(b, a)), 2),
    ">=": Operator(_ordering(lambda a, b: at_most(b, a)), 2),
    "=": Operator(_equal, 2),
    "!=": Operator(lambda a, b: _not(_equal(a, b)), 2),
    "!": Operator(_not, 1),
    "&": Operator(_all, None),
    "|": Operator(_any, None),
    "<=>": Operator(_equivalent, 2),
    "=>": Operator(lambda a, b: _any(_not(a), b), 2),
    "?": Operator(_choice, 3),
    "min": Operator(_arithmetic("minimum"), None),
    "max": Operator(_arithmetic("maximum"), None),
    "floor": Operator(_rounding(lambda x: apply("floor", x)), 1),
    "ceil": Operator(_rounding(lambda x: -apply("floor", -x)), 1),
    "round": Operator(_rounding(lambda x: apply("floor", x + 0.5)), 1),
    "pow": Operator(_power, 2),
    "mod": Operator(_remainder, 2),
    "log": Operator(_logarithm, 2),
    "abs": Operator(_elementary("absolute"), 1),
    "exp": Operator(_elementary("exp"), 1),
    "ln": Operator(_elementary("log"), 1),
    "sin": Operator(_elementary("sin"), 1),
    "cos": Operator(_elementary("cos"), 1),
    "factorial": Operator(_factorial, 1),
}
