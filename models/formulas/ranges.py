"""The values that a formula can take, from those of its operands (interval arithmetic).

Rounding is monotone, so an operation on the ends of its operands' ranges bounds the rounded results too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .formula import LARGEST_INTEGER, Formula


class Range(NamedTuple):
    """The numbers from `low` to `high`, or only the whole ones among them."""

    low: float = -math.inf
    high: float = math.inf
    is_integer: bool = False

    @property
    def is_empty(self) -> bool:
        return self.low > self.high

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)

    @property
    def truth(self) -> bool | None:
        """Whether the numbers count as true, or None if only some do."""
        if self.low > 0.0 or self.high < 0.0:
            return True
        return False if self.is_point else None

    def joined(self, other: "Range") -> "Range":
        """The least range that holds both."""
        return Range(min(self.low, other.low), max(self.high, other.high), self.is_integer and other.is_integer)

    def within(self, other: "Range") -> "Range":
        """The numbers that both hold."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        if self.is_integer or other.is_integer:
            return Range(-_floor(-low), _floor(high), is_integer=True)
        return Range(low, high)


ANY, INTEGER = Range(), Range(is_integer=True)
FALSE, TRUE = Range(0.0, 0.0, is_integer=True), Range(1.0, 1.0, is_integer=True)
EITHER = Range(0.0, 1.0, is_integer=True)


def point(value: float) -> Range:
    """The range of one number."""
    return ANY if math.isnan(value) else Range(value, value, value.is_integer())


def range_of(formula: Formula, operands: list[Range]) -> Range:
    """The range of any formula but a variable, from the ranges of its operands."""
    if formula.is_constant:
        return point(formula.value)
    if formula.operation == "lookup":
        return _lookup(np.frombuffer(formula.value), operands[0])
    if (divisor := _divisor_of_remainder(formula)) is not None:
        is_integer = operands[0].is_integer and divisor.is_integer()
        return Range(0.0, divisor - 1.0 if is_integer else divisor, is_integer)
    return _RULES[formula.operation](*operands) if formula.operation in _RULES else ANY


def added(a: Range, b: Range) -> Range:
    return _spanned([a.low + b.low, a.high + b.high], a.is_integer and b.is_integer)


def subtracted(a: Range, b: Range) -> Range:
    return added(a, Range(-b.high, -b.low, b.is_integer))


def _floor(value: float) -> float:
    return float(math.floor(value)) if math.isfinite(value) else value


def _spanned(ends: list[float], is_integer: bool = False) -> Range:
    return ANY if any(map(math.isnan, ends)) else Range(min(ends), max(ends), is_integer)


def _divisor_of_remainder(formula: Formula) -> float | None:
    """The positive constant b, if the formula is a − floor(a / b) × b."""
    if formula.operation != "subtract" or formula.operands[1].operation != "multiply":
        return None
    dividend, product = formula.operands
    rounded, divisor = product.operands
    if rounded.operation != "floor" or not divisor.is_constant or divisor.value <= 0.0:
        return None
    return divisor.value if rounded.operands[0] is dividend / divisor else None


def _lookup(table: np.ndarray, index: Range) -> Range:
    first, last = np.clip([index.low, index.high], 0, len(table) - 1).astype(int)
    entries = table[first : max(first, last) + 1]
    is_integer = bool(np.isfinite(entries).all() and (entries == np.floor(entries)).all())
    return _spanned([float(entries.min()), float(entries.max())], is_integer)


def _multiply(a: Range, b: Range) -> Range:
    ends = [x * y if x and y else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)]
    return _spanned(ends, a.is_integer and b.is_integer)


def _divide(a: Range, b: Range) -> Range:
    if not b.truth:
        return Range(low=0.0) if a.low >= 0.0 and b.low >= 0.0 else ANY
    ends = [x / y if math.isfinite(y) else 0.0 for x in (a.low, a.high) for y in (b.low, b.high)]
    return _spanned(ends)


def _power(base: Range, exponent: Range) -> Range:
    is_integer = base.is_integer and exponent.is_integer and exponent.low >= 0.0
    return Range(0.0 if base.low >= 0.0 else -math.inf, math.inf, is_integer)


def _absolute(a: Range) -> Range:
    return Range(max(a.low, -a.high, 0.0), a.magnitude, a.is_integer)


def _decided(always: bool, never: bool) -> Range:
    return TRUE if always else FALSE if never else EITHER


def _equal(a: Range, b: Range) -> Range:
    return _decided(a.is_point and b.is_point and a.low == b.low, a.within(b).is_empty)


def _negation(a: Range) -> Range:
    return _decided(a.truth is False, a.truth is True)


def _select(test: Range, a: Range, b: Range) -> Range:
    if test.truth is None:
        return a.joined(b)
    return a if test.truth else b


def _bits(a: Range, b: Range) -> Range:
    """The integers that have no more binary digits than these."""
    largest = max(a.magnitude, b.magnitude)
    if largest >= LARGEST_INTEGER:
        return Range(low=0.0, is_integer=True) if min(a.low, b.low) >= 0.0 else INTEGER
    beyond = 2.0 ** int(largest).bit_length()
    return Range(0.0 if min(a.low, b.low) >= 0.0 else -beyond, beyond - 1.0, is_integer=True)


def _bit_and(a: Range, b: Range) -> Range:
    masks = [operand.high for operand in (a, b) if operand.low >= 0.0]
    return Range(0.0, min(masks), is_integer=True) if masks else _bits(a, b)


def _shift_left(a: Range, b: Range) -> Range:
    if a != TRUE:
        return INTEGER
    return Range(1.0, 2.0**b.high, is_integer=True) if b.low >= 0.0 and b.high < 63.0 else INTEGER


_RULES: dict[str, Callable[..., Range]] = {
    "add": added,
    "subtract": subtracted,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "minimum": lambda a, b: Range(min(a.low, b.low), min(a.high, b.high), a.is_integer and b.is_integer),
    "maximum": lambda a, b: Range(max(a.low, b.low), max(a.high, b.high), a.is_integer and b.is_integer),
    "absolute": _absolute,
    "floor": lambda a: Range(_floor(a.low), _floor(a.high), is_integer=True),
    "sqrt": lambda a: Range(math.sqrt(a.low), math.sqrt(max(a.high, 0.0))) if a.low >= 0.0 else ANY,
    "exp": lambda a: Range(0.0, 1.0 if a.high <= 0.0 else math.inf),
    "log": lambda a: Range(low=0.0) if a.low >= 1.0 else ANY,
    "log1p": lambda a: Range(low=0.0) if a.low >= 0.0 else ANY,
    "sin": lambda a: Range(-1.0, 1.0),
    "cos": lambda a: Range(-1.0, 1.0),
    "less": lambda a, b: _decided(a.high < b.low, a.low >= b.high),
    "at_most": lambda a, b: _decided(a.high <= b.low, a.low > b.high),
    "equal": _equal,
    "unequal": lambda a, b: _negation(_equal(a, b)),
    "both": lambda a, b: _decided(bool(a.truth and b.truth), False in (a.truth, b.truth)),
    "either": lambda a, b: _decided(bool(a.truth or b.truth), a.truth is False and b.truth is False),
    "negation": _negation,
    "select": _select,
    "bit_and": _bit_and,
    "bit_or": _bits,
    "bit_xor": _bits,
    "shift_left": _shift_left,
    "shift_right": lambda a, b: Range(min(a.low, 0.0), max(a.high, 0.0), is_integer=True),
    "bit_count": lambda a: Range(0.0, 64.0, is_integer=True),
}
