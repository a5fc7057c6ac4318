"""Variates on the integers."""

import math
from collections.abc import Sequence

from .continuous import exponential, lone_normal, normal

_MOST_EXACT_COUNT = 2.0**53
_UNSURE = -1
_LEAST_VARIANCE = 4.0
"""Below this, adding up from 0 is quicker than an expansion."""
_LARGEST_SUMMED_SD = 1e5
"""Above this, the expansion's error is less than the rounding of u."""
_CLEAR, _FAR_TAIL = 1e-12, 0.9999
_BATCH = 8
_LEAST_FOR_STIRLING, _MOST_PLAIN_TRIALS = 1000, 100_000


def geometric(u: float, probability: float) -> int:
    """The number of trials up to and including the first success: ⌈ln(1 − u) / ln(1 − probability)⌉."""
    if not 0.0 < probability <= 1.0:
        raise ValueError("geometric needs a probability above 0 and at most 1")
    trials = 1.0 if probability == 1.0 else exponential(u) / exponential(probability)
    if not trials < _MOST_EXACT_COUNT:
        raise ValueError("geometric gave a count above 2^53. Use exponential for so small a probability")
    return max(1, math.ceil(trials))


def poisson(u: float, mean: float) -> int:
    """A Poisson variate, in a time that does not grow with the mean."""
    if not 0.0 <= mean < _MOST_EXACT_COUNT:
        raise ValueError("poisson needs a mean of 0 or more, and below 2^53")
    count = _by_adding(u, -mean, mean, 0.0) if mean < _LEAST_VARIANCE else _by_expansion(u, mean, 0.0)
    if count != _UNSURE:
        return count
    if mean == 0.0:
        return 0
    if mean < 30.0 and u < 0.9999:
        none = math.exp(-mean)
        return _walk(u, 0, none, none, mean, 0.0)
    z = normal(u)
    guess = max(0, int(mean + z * math.sqrt(mean) + (z * z + 2.0) / 6.0 * min(1.0, mean)))
    return _search(u, guess, math.exp(_log_poisson(guess, mean)), mean, 0.0)


def binomial(u: float, trials: int, probability: float) -> int:
    """The number of successes in independent trials, in a time that does not grow with their number."""
    if not (0.0 <= probability <= 1.0 and trials >= 0 and trials == int(trials)):
        raise ValueError("binomial needs a whole number of trials, 0 or more, and a probability between 0 and 1")
    if trials == 0 or probability == 0.0 or probability == 1.0:
        return int(trials * probability)
    mean, odds = trials * probability, probability / (1.0 - probability)
    is_mirrored = probability > 0.5
    level, chance = (1.0 - u, 1.0 - probability) if is_mirrored else (u, probability)
    if trials * chance * (1.0 - chance) < _LEAST_VARIANCE:
        ratio = chance / (1.0 - chance)
        count = _by_adding(level, -trials * exponential(chance), trials * ratio, ratio)
    else:
        count = _by_expansion(level, trials * chance, chance) if level < _FAR_TAIL or not is_mirrored else _UNSURE
    if count != _UNSURE:
        return int(trials) - count if is_mirrored else count
    guess = max(0, min(int(trials), int(mean + normal(u) * math.sqrt(mean * (1.0 - probability)) + 0.5)))
    mass = math.exp(_log_binomial(guess, trials, probability))
    return min(int(trials), _search(u, guess, mass, trials * odds, odds))


def discrete(u: float, weights: Sequence[float]) -> int:
    """An index into `weights`, with probability in proportion to its weight."""
    if not are_weights(weights):
        raise ValueError("discrete needs weights of 0 or more")
    return unchecked_discrete(u, weights)


def are_weights(weights: Sequence[float]) -> bool:
    total = least = 0.0
    for weight in weights:
        total += weight
        least = min(least, weight)
    return least >= -1e-9 * total  # A weight that is 1 less the others may be rounded to just below 0.


def unchecked_discrete(u: float, weights: Sequence[float]) -> int:
    index, below, total = 0, 0.0, 0.0
    for weight in weights:
        total += weight
    for weight in weights:
        below += weight
        index += below < u * total
    return index


def _by_expansion(u: float, mean: float, probability: float) -> int:
    """A binomial or, at probability 0, a Poisson variate, unless the expansion's error could change the count.

    This is the Cornish–Fisher expansion with Sheppard's correction, and twice the bound of Giles (2016) on its error.
    The bound falls as 1 / variance, faster than the cost of summing a tail grows.
    """
    z = lone_normal(u)
    square, product, sd = z * z, probability * (1.0 - probability), math.sqrt(mean * (1.0 - probability))
    per_sd = 1.0 / sd
    skewness = (1.0 - 2.0 * probability) * (square - 1.0) * (1.0 / 6.0)
    kurtosis = z * ((1.0 + 2.0 * product) * square + 2.0 - 14.0 * product) * (per_sd * (1.0 / 72.0))
    base = int(mean)
    offset = (mean - base) + 0.5 + sd * z + skewness - kurtosis
    integer = math.floor(offset)
    error = (0.05 + square * (0.025 + square * 0.0125)) * per_sd * per_sd
    is_clear = abs(offset - integer - 0.5) < 0.5 - error or sd > _LARGEST_SUMMED_SD
    return base + integer if is_clear and base + integer >= 0 else _UNSURE


def _by_adding(u: float, log_of_none: float, a: float, b: float) -> int:
    """Add up the probabilities from 0, in units of the first, unless rounding could change the count.

    P(n + 1) / P(n) is (a − b·n) / (n + 1). The terms come in batches, so that few branches depend on u.
    """
    if not u < _FAR_TAIL:
        return _UNSURE
    level = u * math.exp(-log_of_none)
    mass = below = 1.0
    count, gap, n = 0, abs(below - level), 0.0
    while True:
        for _ in range(_BATCH):
            count += below < level
            mass *= (a - b * n) / (n + 1.0)
            below += mass
            gap = min(gap, abs(below - level))
            n += 1.0
        if below >= level:
            return count if gap > _CLEAR * level else _UNSURE


def _log_poisson(count: int, mean: float) -> float:
    """ln P(count). For a large count, Stirling's series keeps large terms from cancelling (Loader 2000)."""
    if count < _LEAST_FOR_STIRLING:
        return count * math.log(mean) - mean - math.lgamma(count + 1.0)
    deviance = count * math.log1p((count - mean) / mean) - (count - mean)
    return -deviance - 0.5 * math.log(2.0 * math.pi * count) - (1.0 - 1.0 / (30.0 * count * count)) / (12.0 * count)


def _log_binomial(count: int, trials: int, probability: float) -> float:
    if trials <= _MOST_PLAIN_TRIALS:
        ways = math.lgamma(trials + 1.0) - math.lgamma(count + 1.0) - math.lgamma(trials - count + 1.0)
        return ways + count * math.log(probability) + (trials - count) * math.log1p(-probability)
    failures = _log_poisson(int(trials) - count, trials * (1.0 - probability))
    return _log_poisson(count, trials * probability) + failures - _log_poisson(int(trials), 1.0 * trials)


# The next two serve every distribution with P(n + 1) / P(n) = (a − b·n) / (n + 1).
def _search(u: float, n: int, mass: float, a: float, b: float) -> int:
    """Invert from a guess n of probability `mass`, summing only the nearer tail so that nothing cancels."""
    term, i = mass, n
    if u <= 0.5:
        below = mass
        while i > 0 and term > 1e-17 * below:
            term *= i / (a - b * (i - 1))
            below += term
            i -= 1
        return _walk(u, n, mass, below, a, b)
    above = 0.0
    while term > 1e-17 * above:
        term *= max(0.0, a - b * i) / (i + 1)
        above += term
        i += 1
    return _walk(u - 1.0, n, mass, -above, a, b)


def _walk(u: float, n: int, mass: float, below: float, a: float, b: float) -> int:
    """The least count whose cdf reaches u, from a count n with probability `mass` and cdf `below`."""
    while n > 0 and below - mass >= u:
        below -= mass
        mass *= n / (a - b * (n - 1))
        n -= 1
    while below < u and mass > 0.0:
        mass *= (a - b * n) / (n + 1)
        below += mass
        n += 1
    return n
