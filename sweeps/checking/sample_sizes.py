"""How much to simulate in the next round, and by which method.

Methods are compared by their steps, so the same command gives the same numbers. A clock only cuts the rounds short.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

_FIRST_K, _MOST_K, _LEAST_REPLICATIONS = 8, 14, 32
_MOST_GROWTH, _MOST_GROWTH_BY_REPLICATIONS, _LEAST_GROWTH = 16.0, 2.5, 1.15
_SPARE = 1.2
"""A round aims a little beyond its target, so that it seldom needs another."""

_COST_OF_SORTING, _COST_OF_A_CONTROL = 4.0, 12.0
"""A step on the compiled engine, against one of plain Monte Carlo. On the table, all cost about the same."""
_WORTH_TRYING_PLAIN, _WORTH_FITTING = 1e8, 5e8
"""The cost still to come, in such steps, from which another method gets a trial."""
_CLEAR_GAIN = 1.5


class SampleSize(NamedTuple):
    """One round's method and size."""

    point_set: str = "sobol-lms"
    control: str = "none"
    k: int = _FIRST_K
    replications: int = _LEAST_REPLICATIONS

    @property
    def chains(self) -> int:
        return self.replications << self.k

    @property
    def method(self) -> tuple[str, str]:
        return self.point_set, self.control


class RoundResult(NamedTuple):
    """What a round took, and by what factor its variance is too large."""

    sample_size: SampleSize
    excess: float
    steps: float
    is_compiled: bool
    is_controlled: bool

    @property
    def cost_needed(self) -> float:
        """That of reaching the target by this method, if the variance falls no faster than in Monte Carlo."""
        if not self.is_compiled or self.sample_size.point_set == "mc":
            return self.steps * self.excess
        return self.steps * self.excess * (_COST_OF_A_CONTROL if self.is_controlled else _COST_OF_SORTING)


def best_of(results: Sequence[RoundResult]) -> RoundResult:
    """The last round of the cheapest method. Plain Monte Carlo must be clearly so, since the others gain with size."""
    latest = {result.sample_size.method: result for result in results}.values()
    return min(latest, key=lambda own: own.cost_needed * (_CLEAR_GAIN if own.sample_size.point_set == "mc" else 1))


def untried(results: Sequence[RoundResult], has_control: bool) -> SampleSize | None:
    """A method that may well save much, at the size of the best round so far."""
    best, tried = best_of(results), {result.sample_size.method for result in results}
    if not math.isfinite(best.cost_needed):
        return None
    plain = best.sample_size._replace(point_set="mc")
    controlled = best.sample_size._replace(point_set="sobol-lms", control="auto")
    if best.is_compiled and best.cost_needed > _WORTH_TRYING_PLAIN and len(tried) == 1 and plain.method not in tried:
        return plain
    if has_control and best.cost_needed > _WORTH_FITTING and controlled.method not in tried:
        return controlled
    return None


def larger(sample_size: SampleSize, excess: float, affordable: float) -> SampleSize | None:
    """The next round of a method, if there is time for one. `affordable` counts in rounds like the last."""
    wanted = min(max(_SPARE * excess, _LEAST_GROWTH), _MOST_GROWTH)
    growth = min(wanted, affordable)
    chains = sample_size.chains * growth
    k = min(int(math.log2(max(chains / _LEAST_REPLICATIONS, 1.0))), _MOST_K)
    if growth > _MOST_GROWTH_BY_REPLICATIONS and k > sample_size.k:
        return sample_size._replace(k=k, replications=math.ceil(chains / 2**k))
    growth = min(wanted, 1.0 + affordable)  # More replications add to those that there are.
    more = sample_size._replace(replications=math.ceil(sample_size.replications * growth))
    return more if growth >= _LEAST_GROWTH else None
