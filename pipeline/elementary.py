"""exp and log without calls or branches, so that a loop over chains vectorizes. Both are good to 2 ulp."""

import math

from .jit import bits_of, inline, real_of

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52
"""Adding this to a small number leaves the nearest integer in the low bits."""


@inline
def log(value: float) -> float:
    """ln x = e ln 2 + 2 artanh((m − 1) / (m + 1)), for x = m 2^e with m between √½ and √2."""
    x = float(value)
    tiny = x < 2.0**-1022
    bits = bits_of(x * 2.0**54 if tiny else x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = real_of(bits - (exponent << 52)) - 1.0
    e = real_of(bits_of(_ROUNDER) + exponent) - (_ROUNDER + 54.0 if tiny else _ROUNDER)
    s = f / (2.0 + f)
    z = s * s
    w = z * z
    even = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    odd = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    result = e * _LN2_HIGH + (f - (s * (f - z * (even + z * odd)) - e * _LN2_LOW))
    special = -math.inf if x == 0.0 else (x if x > 0.0 else math.nan)
    return result if (x > 0.0) & (x < math.inf) else special


@inline
def exp(value: float) -> float:
    """e^x = 2^n e^r, with the Taylor series for |r| ≤ ½ ln 2."""
    x = float(value)
    x = -750.0 if x < -750.0 else (710.0 if x > 710.0 else x)
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    n = bits_of(rounded) - bits_of(_ROUNDER)
    r = (x - (rounded - _ROUNDER) * _LN2_HIGH) - (rounded - _ROUNDER) * _LN2_LOW
    z = r * r
    even = 1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600)))))
    odd = 1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800 + z * (1 / 6227020800)))))
    # Two factors, since 2^n alone can overflow or be subnormal where the result is not.
    half = n >> 1
    return (1.0 + (r + z * (even + r * odd))) * real_of((half + 1023) << 52) * real_of((n - half + 1023) << 52)
