"""Random numbers as a pure function of a seed and a counter (SplitMix64: Steele, Lea and Flood 2014).

A draw depends on what it is for, not on the draws before it. So engines that do their work in another order, or
skip a part of it, still see the same points.
"""

import math

import numpy as np

from .compiler.elementary import log
from .compiler.jit import inline, kernel, real_of

u64 = np.uint64
BITS = 52
"""A uniform is (x + ½) / 2^52 for a whole x below 2^52, so it lies strictly inside (0, 1)."""

STRATA_STREAM, ROULETTE_STREAM = -2, -3
"""Within a step's stream, the coordinates of the points take the counters from 0 up, and other draws these."""


@inline
def word(seed: np.uint64, counter: int) -> np.uint64:
    """64 random bits, which may serve as the seed of a further stream."""
    z = u64(seed) + u64(counter + 1) * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inline
def uniform(bits: np.uint64) -> float:
    """The uniform given by the top 52 of 64 bits."""
    return real_of(np.int64((bits >> u64(12)) | u64(0x3FF0000000000000))) - (1.0 - 2.0**-53)


@kernel
def _gamma(seed: np.uint64, shape: float) -> float:
    """A gamma variate of shape 1 or more (Marsaglia and Tsang 2000)."""
    d = shape - 1.0 / 3.0
    counter = 0
    while True:
        radius = math.sqrt(-2.0 * log(uniform(word(seed, counter))))
        z = radius * math.cos(2.0 * math.pi * uniform(word(seed, counter + 1)))
        y = z / math.sqrt(9.0 * d)
        growth = y * (3.0 + y * (3.0 + y))
        if y > -1.0 and log(uniform(word(seed, counter + 2))) < 0.5 * z * z + d * (3.0 * math.log1p(y) - growth):
            return d + d * growth
        counter += 3


@kernel
def binomial(seed: np.uint64, trials: int, probability: float) -> int:
    """How many of `trials` uniforms lie below `probability`.

    The i-th smallest is a beta variate and settles i of them at once. Taking i near the mean leaves about the
    square root of the trials in doubt, so 2^40 trials take a handful of rounds.
    """
    below = counter = 0
    while trials > 16 and 0.0 < probability < 1.0:
        i = min(max(int((trials + 1) * probability), 1), trials)
        lower = _gamma(word(seed, counter), float(i))
        middle = lower / (lower + _gamma(word(seed, counter + 1), float(trials + 1 - i)))
        counter += 2
        if middle <= probability:
            below, trials, probability = below + i, trials - i, (probability - middle) / (1.0 - middle)
        else:
            trials, probability = i - 1, probability / middle
    if trials > 16:
        return below + (trials if probability >= 1.0 else 0)
    for i in range(trials):
        below += uniform(word(seed, counter + i)) < probability
    return below


def next_seed(rng: np.random.Generator) -> np.uint64:
    """A seed for one more run."""
    return u64(rng.bit_generator.random_raw())
