"""Python's operations on numbers as formulas, each with a check for the states in which Python would raise."""

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..formulas.formula import (
    LARGEST_INTEGER,
    ONE,
    ZERO,
    Formula,
    all_of,
    any_of,
    apply,
    at_most,
    constant,
    equal,
    less,
    negation,
    select,
)
from .paths import Paths
from .values import Refusal, described, is_number

_HIGHEST_PRODUCT = 8
"""Whole powers up to this one are written as products."""

_LONGEST_LEFT_SHIFT, _LONGEST_RIGHT_SHIFT = 62, 63
_LARGEST_EXPONENT = math.log(sys.float_info.max)


def number(paths: Paths, value: Any) -> Formula:
    """A value that must be a number, as a formula."""
    value = paths.resolved(value)
    if value is None:
        paths.fail()
    if not is_number(value):
        raise Refusal(f"{described(value)} is used as a number")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise Refusal("a whole number is too large for a float")
    return constant(value)


def integer(paths: Paths, value: Any) -> Formula:
    """A value that must be an integer, such as an index."""
    if isinstance(value, float | np.floating):
        paths.fail()
    formula = number(paths, value)
    if not paths.facts.range(formula).is_integer:
        paths.fail_if(apply("unequal", formula, apply("floor", formula)))
    return formula


def floor(paths: Paths, a: Formula) -> Formula:
    return a if paths.facts.range(a).is_integer else apply("floor", a)


def ceiling(paths: Paths, a: Formula) -> Formula:
    return a if paths.facts.range(a).is_integer else -apply("floor", -a)


def truncated(paths: Paths, a: Formula) -> Formula:
    if paths.facts.range(a).low >= 0.0:
        return floor(paths, a)
    return select(less(a, 0), ceiling(paths, a), floor(paths, a))


def rounded(paths: Paths, a: Formula) -> Formula:
    """The nearest integer, and of two the even one."""
    if paths.facts.range(a).is_integer:
        return a
    below = apply("floor", a)
    is_odd = apply("unequal", below, 2 * apply("floor", below / 2))
    return below + any_of(less(0.5, a - below), all_of(equal(a - below, 0.5), is_odd))


def absolute(paths: Paths, a: Formula) -> Formula:
    return a if paths.facts.range(a).low >= 0.0 else apply("absolute", a)


def exponential(paths: Paths, a: Formula) -> Formula:
    paths.fail_if(less(_LARGEST_EXPONENT, a))
    return apply("exp", a)


def logarithm(paths: Paths, a: Formula, base: Formula | None = None) -> Formula:
    paths.fail_if(at_most(a, 0))
    return apply("log", a) if base is None else _divide(paths, apply("log", a), logarithm(paths, base))


def logarithm_of_one_plus(paths: Paths, a: Formula) -> Formula:
    paths.fail_if(at_most(a, -1))
    return apply("log1p", a)


def square_root(paths: Paths, a: Formula) -> Formula:
    paths.fail_if(less(a, 0))
    return apply("sqrt", a)


def inverted(paths: Paths, a: Formula) -> Formula:
    if a.is_condition:
        raise Refusal("~ is applied to a truth value. Write 'not'")
    return -1 - _bits(paths, a)


def bit_count(paths: Paths, a: Formula) -> Formula:
    return apply("bit_count", absolute(paths, _bits(paths, a)))


def power(paths: Paths, base: Formula, exponent: Formula) -> Formula:
    paths.fail_if(all_of(equal(base, 0), less(exponent, 0)))
    if not paths.facts.range(exponent).is_integer:  # The result would be complex.
        paths.fail_if(all_of(less(base, 0), apply("unequal", exponent, apply("floor", exponent))))
    if not (exponent.is_constant and exponent.value.is_integer() and abs(exponent.value) <= _HIGHEST_PRODUCT):
        return apply("power", base, exponent)
    product = ONE
    for _ in range(int(abs(exponent.value))):
        product = product * base
    return product if exponent.value >= 0.0 else 1 / product


def compared(paths: Paths, operation: str, a: Formula, b: Formula) -> Formula:
    """A comparison, by the name of its formula. It is a constant if the facts decide it."""
    if a is b and not a.is_constant:
        return ONE if operation in ("equal", "at_most") else ZERO
    if a.is_constant and operation in ("equal", "unequal"):
        a, b = b, a
    if b.is_constant and b.value.is_integer() and a.operation == "add":
        base, offset = a.operands
        if offset.is_constant and offset.value.is_integer() and paths.facts.range(base).is_integer:
            a, b = base, b - offset
    test = apply(operation, a, b)
    truth = paths.facts.truth(test)
    return test if truth is None else constant(truth)


def _divide(paths: Paths, a: Formula, b: Formula) -> Formula:
    paths.fail_if(equal(b, 0))
    return a / b


def _exact(paths: Paths, a: Formula) -> Formula:
    """A number of which every digit matters. From 2^53 on, a float has lost some."""
    if paths.facts.range(a).magnitude >= LARGEST_INTEGER:
        paths.fail_if(negation(less(absolute(paths, a), LARGEST_INTEGER)))
    return a


def _floor_divide(paths: Paths, a: Formula, b: Formula) -> Formula:
    is_power_of_two = b.is_constant and abs(math.frexp(b.value)[0]) == 0.5
    if not (paths.facts.range(b).is_integer or is_power_of_two):
        # Python has 1 // 0.1 = 9, while the rounded quotient is 10.
        raise Refusal("// or % has a divisor that may not be a whole number")
    return floor(paths, _divide(paths, _exact(paths, a), _exact(paths, b)))


def _remainder(paths: Paths, a: Formula, b: Formula) -> Formula:
    multiple = _floor_divide(paths, a, b) * b
    if min(paths.facts.range(a).low, paths.facts.range(b).low) < 0.0:  # Then it may be further from 0 than a is.
        _exact(paths, multiple)
    return a - multiple


def _bits(paths: Paths, a: Formula) -> Formula:
    return _exact(paths, integer(paths, a))


def _bitwise(on_bits: str, on_conditions: str) -> Callable[[Paths, Formula, Formula], Formula]:
    def operation(paths: Paths, a: Formula, b: Formula) -> Formula:
        if a.is_condition and b.is_condition:
            return apply(on_conditions, a, b)
        return apply(on_bits, _bits(paths, a), _bits(paths, b))

    return operation


def _shift_left(paths: Paths, a: Formula, places: Formula) -> Formula:
    paths.fail_if(less(integer(paths, places), 0))
    paths.fail_if(less(_LONGEST_LEFT_SHIFT, places))
    return _bits(paths, a) * apply("shift_left", 1, places)


def _shift_right(paths: Paths, a: Formula, places: Formula) -> Formula:
    paths.fail_if(less(integer(paths, places), 0))
    if paths.facts.range(places).high > _LONGEST_RIGHT_SHIFT:
        places = apply("minimum", places, _LONGEST_RIGHT_SHIFT)
    a = _bits(paths, a)
    return a if places is ZERO else apply("shift_right", a, places)


ON_NUMBERS: dict[Any, Callable[[Paths, Formula, Formula], Formula]] = {
    operator.add: lambda paths, a, b: a + b,
    operator.sub: lambda paths, a, b: a - b,
    operator.mul: lambda paths, a, b: a * b,
    operator.truediv: _divide,
    operator.floordiv: _floor_divide,
    operator.mod: _remainder,
    operator.pow: power,
    operator.and_: _bitwise("bit_and", "both"),
    operator.or_: _bitwise("bit_or", "either"),
    operator.xor: _bitwise("bit_xor", "unequal"),
    operator.lshift: _shift_left,
    operator.rshift: _shift_right,
    operator.eq: lambda paths, a, b: compared(paths, "equal", a, b),
    operator.ne: lambda paths, a, b: compared(paths, "unequal", a, b),
    operator.lt: lambda paths, a, b: compared(paths, "less", a, b),
    operator.le: lambda paths, a, b: compared(paths, "at_most", a, b),
    operator.gt: lambda paths, a, b: compared(paths, "less", b, a),
    operator.ge: lambda paths, a, b: compared(paths, "at_most", b, a),
}
"""Python's binary operators."""
