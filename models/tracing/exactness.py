"""Checks for the states in which a formula, whose numbers are all floats of 64 bits, would depart from Python.

NumPy's small numbers wrap round or round sooner than a formula does, and Python's integers keep more digits.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..formulas.facts import Facts
from ..formulas.formula import (
    LARGEST_INTEGER,
    ONE,
    Formula,
    all_of,
    any_of,
    apply,
    at_most,
    equal,
    in_order,
    less,
    negation,
)
from ..formulas.ranges import Range
from .arithmetic import absolute, number
from .number_classes import COMPARISONS, Classes, Typing, typings
from .paths import Paths
from .values import Refusal, classed, classes_of, is_known

_REACH = 2.0**31
"""How far a variable that has no bound is taken to go. Else every sum of two counts would need a check."""
_SPLITTER = 2.0**29 + 1.0
"""In Veltkamp's splitting, this leaves the 24 leading bits of a float, as many as a float32 has."""


def as_in_python(paths: Paths, function: Any, translation: Callable[..., Formula], values: Sequence[Any]) -> Any:
    """The result of an operator or a ufunc on numbers, with its classes. It fails where it is not Python's."""
    ways = typings(function, [classes_of(value) for value in values])
    if not ways:
        paths.fail()
    if all(way.working is np.float32 for way in ways):
        with np.errstate(all="ignore"):
            values = [np.float32(value) if is_known(value) else value for value in values]
    operands = [number(paths, value) for value in values]
    is_sum = function is operator.add
    if is_sum and any(way.result is np.bool_ for way in ways) and all(each.is_condition for each in operands):
        raise Refusal("two truth values from NumPy are added, which NumPy takes as 'or'. Use sum()")
    result = translation(paths, *operands)
    for way in ways:
        _check_class(paths, way, operands, result)
    if (is_sum or function is operator.sub or function in COMPARISONS) and any(map(_is_on_integers, ways)):
        _check_digits(paths, operands[0], -operands[1] if is_sum else operands[1])
    return classed(result, frozenset(way.result for way in ways))


def within_classes(paths: Paths, result: Formula, classes: Classes) -> Any:
    """A result with its classes. It fails where one of those cannot hold it."""
    for kind in sorted(classes, key=str):
        _check_class(paths, Typing((), kind, kind), [], result)
    return classed(result, classes)


def _is_on_integers(way: Typing) -> bool:
    return np.dtype(way.working).kind != "f"


def _check_class(paths: Paths, way: Typing, operands: list[Formula], result: Formula) -> None:
    """The operands and the result must be numbers that NumPy's class holds."""
    if way.working is np.float16:
        raise Refusal("NumPy gives a float16, of 3 digits, for a boolean or an 8-bit integer. Convert it with float()")
    if way.is_narrow:
        as_integers = [each for each, kind in zip(operands, way.given, strict=True) if kind is int]
        may_be = all_of(*(_is_integer(paths, each) for each in as_integers))
        held = all_of(*(_is_held(each, way.working) for each in operands), _is_held(result, way.result))
        paths.fail_if(all_of(ONE if way.working is np.float32 else may_be, negation(held)))
    elif way.result is np.int64 and _reached(paths, result).magnitude >= np.iinfo(np.int64).max:
        paths.fail_if(negation(less(absolute(paths, result), np.iinfo(np.int64).max)))


def _is_integer(paths: Paths, a: Formula) -> Formula:
    return ONE if paths.facts.range(a).is_integer else equal(a, apply("floor", a))


def _is_held(a: Formula, kind: type) -> Formula:
    if kind is np.float32:
        limits, size, spread = np.finfo(kind), apply("absolute", a), a * _SPLITTER
        is_normal = all_of(at_most(float(limits.tiny), size), at_most(size, float(limits.max)))
        return any_of(equal(a, 0), all_of(is_normal, equal(spread - (spread - a), a)))
    low, high = (0, 1) if kind is np.bool_ else (np.iinfo(kind).min, np.iinfo(kind).max)
    return all_of(at_most(low, a), less(a, high + 1))


def _check_digits(paths: Paths, a: Formula, b: Formula) -> None:
    """Integers from 2^53 on may have been rounded, so a small difference between two of them is not to be trusted."""
    if min(paths.facts.range(a).magnitude, paths.facts.range(b).magnitude) < LARGEST_INTEGER / 2:
        return
    first, second = _reached(paths, a), _reached(paths, b)
    if min(first.high, second.high) >= LARGEST_INTEGER / 2 or max(first.low, second.low) <= -LARGEST_INTEGER / 2:
        larger = apply("maximum", absolute(paths, a), absolute(paths, b))
        paths.fail_if(all_of(at_most(LARGEST_INTEGER, larger), less(apply("absolute", a - b), LARGEST_INTEGER)))


def _reached(paths: Paths, formula: Formula) -> Range:
    """The values of a formula while no variable strays further than `_REACH`."""
    here = paths.facts.range(formula)
    if here.magnitude < LARGEST_INTEGER:
        return here
    variables = {each.value: paths.facts.range(each) for each in in_order([formula]) if each.operation == "variable"}
    ranges = [_bounded(variables.get(index, Range())) for index in range(max(variables, default=-1) + 1)]
    return Facts(ranges).range(formula)


def _bounded(values: Range) -> Range:
    low = values.low if math.isfinite(values.low) else min(values.high, 0.0) - _REACH
    high = values.high if math.isfinite(values.high) else max(values.low, 0.0) + _REACH
    return Range(low, high, values.is_integer)
