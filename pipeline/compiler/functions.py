"""More functions without calls or branches, so that a loop over chains vectorizes. Each is good to 4 ulp.

The last few stand in for functions that numba gets wrong.
"""

import math
from typing import Any

import numpy as np

from .elementary import LN2_HIGH, LN2_LOW, ROUNDER, exp_tail, log, log_parts, log_tail, scaled
from .jit import bits_of, fused, inline, part, real_of

_QUARTER_TURN = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
"""π / 2 as a sum."""
_LARGEST_ANGLE = 2.0**50
# The Chebyshev fits of (sin r / r − 1) / r² and (cos r − 1 + r² / 2) / r⁴ in powers of r².
_SINE = (
    -0.16666666666666666,
    0.008333333333330925,
    -0.00019841269836722418,
    2.755731608381636e-06,
    -2.5051127944014188e-08,
    1.5917848524808262e-10,
)
_COSINE = (
    0.041666666666666664,
    -0.0013888888888887382,
    2.480158729874307e-05,
    -2.7557317260008837e-07,
    2.0876143827993133e-09,
    -1.1382456778061306e-11,
)
_LARGEST_EXPONENT = 750.0
_DIGITS_OF_AN_INTEGER = 18
_LARGE, _SCALE = 2.0**500, 2.0**600


@inline
def _polynomial(x: float, c: tuple[float, ...]) -> float:
    square = x * x
    return c[0] + x * c[1] + square * (c[2] + x * c[3] + square * (c[4] + x * c[5]))


@inline
def _turned_sine(x: float, quarters: int) -> float:
    """sin(x + quarters × π / 2). An angle so large that it is not known to within a radian gives NaN."""
    rounded = x * (2.0 / math.pi) + ROUNDER
    turns, quarter = rounded - ROUNDER, bits_of(rounded) + quarters
    r = fused(-turns, _QUARTER_TURN[2], fused(-turns, _QUARTER_TURN[1], fused(-turns, _QUARTER_TURN[0], x)))
    z = r * r
    sine = r + r * z * _polynomial(z, _SINE)
    cosine = 1.0 + z * (z * _polynomial(z, _COSINE) - 0.5)
    result = cosine if quarter & 1 else sine
    return (-result if quarter & 2 else result) if abs(x) < _LARGEST_ANGLE else math.nan


@inline
def sin(x: float) -> float:
    return _turned_sine(float(x), 0)


@inline
def cos(x: float) -> float:
    return _turned_sine(float(x), 1)


@inline
def hypot(x: float, y: float) -> float:
    a, b = abs(float(x)), abs(float(y))
    larger = b if b > a else a
    is_large, is_small = larger > _LARGE, larger < 1.0 / _LARGE
    scale = 1.0 / _SCALE if is_large else _SCALE if is_small else 1.0
    root = math.sqrt((a * scale) ** 2 + (b * scale) ** 2) * (_SCALE if is_large else 1.0 / _SCALE if is_small else 1.0)
    return math.inf if (a == math.inf) | (b == math.inf) else root


@inline
def log1p(value: float) -> float:
    """The second term restores what rounding took from 1 + x."""
    x = float(value)
    whole = 1.0 + x
    return log(whole) + ((x - (whole - 1.0)) / whole if (whole > 0.0) & (whole < math.inf) else 0.0)


@inline
def tanh(value: float) -> float:
    """t / (t + 2) for t = e^(2|x|) − 1 = 2^n (e^r − 1) + 2^n − 1."""
    x = float(value)
    twice = 40.0 if abs(x) > 20.0 else 2.0 * abs(x)
    rounded = twice * (1.0 / math.log(2.0)) + ROUNDER
    r = (twice - (rounded - ROUNDER) * LN2_HIGH) - (rounded - ROUNDER) * LN2_LOW
    scale = real_of((bits_of(rounded) - bits_of(ROUNDER) + 1023) << 52)
    t = scale * (r + r * r * exp_tail(r)) + (scale - 1.0)
    return math.copysign(t / (t + 2.0), x)


@inline
def _long_log(x: float) -> tuple[float, float]:
    """ln x as the sum of two numbers, for a positive and finite x."""
    tiny = x < 2.0**-1022
    exponent, f = log_parts(x * 2.0**54 if tiny else x)
    twos, below = exponent - (54.0 if tiny else 0.0), 2.0 + f
    inverse = 1.0 / below
    s = f * inverse
    rest_of_s = fused(-s, f - (below - 2.0), fused(-s, below, f)) * inverse
    z = s * s
    high = twos * LN2_HIGH + 2.0 * s
    low = (twos * LN2_HIGH - high) + 2.0 * s + (2.0 * rest_of_s * (1.0 + z) + s * z * log_tail(z) + twos * LN2_LOW)
    whole = high + low
    return whole, (high - whole) + low


@inline
def power(base: float, exponent: float) -> float:
    """exp(y ln x) with further digits, so that a power such as 10.0**3.0 is exact. Beyond |y| = 50 it loses some."""
    x, y = float(base), float(exponent)
    size = abs(x)
    log_high, log_low = _long_log(size)
    high = y * log_high
    is_in_range = abs(high) < _LARGEST_EXPONENT
    low = fused(y, log_low, fused(y, log_high, -high)) if is_in_range else 0.0
    high = high if is_in_range else math.copysign(_LARGEST_EXPONENT, high)
    rounded = high * (1.0 / math.log(2.0)) + ROUNDER
    r_high, r_low = high - (rounded - ROUNDER) * LN2_HIGH, low - (rounded - ROUNDER) * LN2_LOW
    r, first = r_high + r_low, 1.0 + r_high
    rest = ((1.0 - first) + r_high) + r_low + r * r * exp_tail(r)
    result = scaled(first + rest, bits_of(rounded) - bits_of(ROUNDER))

    result = (math.inf if (size > 1.0) == (y > 0.0) else 0.0) if (size == 0.0) | (size == math.inf) else result
    result = 1.0 if size == 1.0 else result
    is_integer = (abs(y) >= 2.0**52) | ((abs(y) + 2.0**52) - 2.0**52 == abs(y))
    is_odd = is_integer & (abs(y) < 2.0**53) & ((abs(0.5 * y) + 2.0**52) - 2.0**52 != abs(0.5 * y))
    result = math.copysign(result, x) if is_odd else result
    is_undefined = (x != x) | (y != y) | ((x < 0.0) & (x > -math.inf) & (not is_integer))
    result = 1.0 if (y == 0.0) | (x == 1.0) else math.nan if is_undefined else result
    # Where the exponent is written out, these leave nothing else to compile.
    return x * x if y == 2.0 else math.sqrt(x) if y == 0.5 else x if y == 1.0 else result


@part
def remainder_toward_zero(x: Any, y: Any) -> Any:
    """`np.fmod`, of numbers or arrays. numba's takes negative integers for unsigned ones."""
    return np.sign(x) * np.fmod(np.abs(x), np.abs(y))


@part
def rounded(x: float, digits: int) -> float:
    """`round`. Scaling may round a number to a half that is not one: 0.15 is less than 3/20, and 10 × 0.15 is 1.5."""
    scale = 10.0 ** abs(digits)
    moved = x * scale if digits >= 0 else x / scale
    lost = fused(x, scale, -moved) if digits >= 0 else fused(-moved, scale, x)
    is_false_half = abs(moved - np.rint(moved)) == 0.5 and lost != 0.0
    whole = moved + math.copysign(0.5, lost) if is_false_half else np.rint(moved)
    if not abs(moved) < 2.0**53:
        return x
    return math.copysign(whole / scale if digits >= 0 else whole * scale, x) if whole else 0.0 * x


@part
def integer_power(base: int, exponent: int) -> int:
    """By squaring, modulo 2^64. numba's own passes through a float, and so loses digits from 2^53 on."""
    result = 1
    while exponent > 0:
        result *= base if exponent & 1 else 1
        base *= base
        exponent >>= 1
    return result


@part
def rounded_integer(x: int, digits: int) -> int:
    """`round`, which of an integer is an integer. A half goes to the even side."""
    if digits >= 0:
        return x + 0
    if digits < -_DIGITS_OF_AN_INTEGER:
        return 0
    scale = integer_power(10, -digits)
    below, rest = divmod(x, scale)
    return scale * (below + (2 * rest + (below & 1) > scale))
