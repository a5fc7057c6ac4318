"""Reading one estimator's cdf, quantiles and tail expectations, with errors that allow for what no sample shows."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...engines.bins import ATOMS
from ...estimates import Estimate, stacked, student
from ..problem import Roles
from ..target import unseen_share
from .estimators import Distribution
from .estimators.cycles import Cycles
from .estimators.lattice import Lattice
from .records import CRUDE, DIRECT, IMPORTANCE, HittingFacts

_INVERTED_TO = 1e-9
_UNSEEN_PATHS = 2.0
_SURE = 4.5
"""A whole quantile has no error only if it would be the same with the cdf off by so many standard errors."""


class Floors:
    """The least errors of a cell's estimates."""

    def __init__(self, roles: Roles, cycles: Cycles, facts: HittingFacts) -> None:
        chains = {role: len(rows) * facts.chains for role, rows in roles.items()}
        p, length = cycles.probability[0], cycles.length[0]
        unseen = facts.unseen_length.error(len(roles[CRUDE]))
        self._mean = cycles.mean[0]
        self._longest_unseen = unseen * chains[CRUDE]
        self._early_hits = _UNSEEN_PATHS * p / chains[IMPORTANCE]
        self._paths = _UNSEEN_PATHS / chains.get(DIRECT, math.inf)
        self.probability = unseen_share(facts.flaw, chains[IMPORTANCE])
        """Relative, as are the next two."""
        self.mean = math.hypot(unseen / length, self.probability)
        unseen_hits = min(_UNSEEN_PATHS / chains[CRUDE], p)
        self.decomposed = self.mean + unseen_hits * max(cycles.hitting[0] / p / length, 1.0)

    def cdf(self, distribution: Distribution, t: np.ndarray, cdf: np.ndarray) -> np.ndarray:
        if distribution.direct:
            return np.full_like(cdf, self._paths)
        survival = np.maximum(1.0 - cdf, 1e-300)
        sensitivity = np.where(self._outlasts(t), np.minimum(self._mean / t, cdf), -survival * np.log(survival))
        of_the_mean = self.mean * sensitivity
        return of_the_mean + _INVERTED_TO * cdf + (self._early_hits if distribution.clocks else 0.0)

    def tail_expectation(self, q: np.ndarray, tail: np.ndarray) -> np.ndarray:
        """An unseen cycle that is long beside the tail puts all its weight there."""
        return self.mean * np.where(self._outlasts(tail), np.maximum(self._mean / (1.0 - q), tail), tail)

    def _outlasts(self, t: np.ndarray) -> np.ndarray:
        return 2.0 * self._longest_unseen > t


class DistributionReader:
    """Reads an estimator whose distribution is continuous."""

    def __init__(self, distribution: Distribution, floors: Floors, confidence: float) -> None:
        self._distribution, self._floors, self._confidence = distribution, floors, confidence
        self._jackknife = distribution.cycles.jackknife

    def cdf(self, times: Sequence[float]) -> Estimate:
        shape = len(times), len(self._distribution.cycles.length)
        versions = np.reshape([self._distribution.cdf(t) for t in times], shape)
        cdf = self._jackknife(versions.T)
        cdf = cdf._replace(value=np.maximum.accumulate(np.clip(cdf.value, 0.0, 1.0)), most=1.0)
        return cdf.with_error_at_least(self._floors.cdf(self._distribution, np.array(times), cdf.value))

    def quantiles(self, levels: Sequence[float]) -> Estimate:
        quantiles = self._jackknife(np.transpose([self._distribution.quantile(q) for q in levels]))
        return quantiles.with_error_at_least(self._relative_floor * quantiles.value)

    def tail_expectations(self, levels: Sequence[float]) -> Estimate:
        tails = self._jackknife(np.transpose([self._distribution.tail_expectation(q) for q in levels]))
        floor = self._floors.tail_expectation(np.array(levels), tails.value)
        return tails.with_error_at_least(np.maximum(floor, self._relative_floor * tails.value))

    @property
    def _relative_floor(self) -> float:
        return max(self._floors.mean, _INVERTED_TO if self._distribution.clocks else 0.0)


class StepReader(DistributionReader):
    """Reads an estimator whose distribution is that of an integer. A quantile's interval inverts that of the cdf."""

    def cdf(self, times: Sequence[float]) -> Estimate:
        steps = np.floor(times)
        cdf = super().cdf(steps.tolist())
        if self._period == 1:
            return cdf
        # The bins cannot tell on which of its steps a period's probability lies.
        at = self._distribution.cdf
        rises = [at(t + self._period - 1)[0] - at(t)[0] if t >= ATOMS - 1 else 0.0 for t in steps]
        return cdf.with_error_at_least(np.array(rises))

    def quantiles(self, levels: Sequence[float]) -> Estimate:
        smooth = super().quantiles(levels)
        value, low, high, least, most = np.transpose([self._integer_quantiles(q) for q in levels])
        doubt = np.maximum(most - value, value - least) / _SURE
        whole = smooth._replace(value=value, error=np.nan_to_num(smooth.error), skew=0.0, low=low, high=high)
        whole = whole.with_error_at_least(doubt)
        return whole._replace(error=np.where(np.isnan(low), np.nan, whole.error), unseen=0.0)

    def tail_expectations(self, levels: Sequence[float]) -> Estimate:
        columns = []
        for q in levels:
            at, at_low, at_high, at_least, at_most = map(self._tail_beyond, self._integer_quantiles(q))
            doubt = max(at_most.value - at.value, at.value - at_least.value) / _SURE
            floor = self._floors.tail_expectation(np.array(q), at.value)
            at = at.with_error_at_least(floor)
            margin = student(at.freedom, 1.0 - self._confidence) * at.error
            columns.append(at._replace(error=at.error + doubt, low=at_low.value - margin, high=at_high.value + margin))
        return Estimate(*(field[0] for field in stacked(columns, 1)))

    def _tail_beyond(self, quantile: float) -> Estimate:
        """E[T | T > ξ], or ξ if nothing lies beyond it."""
        if np.isnan(quantile):
            return self._jackknife(np.full(len(self._distribution.cycles.length), np.nan))
        beyond = 1.0 - self._distribution.cdf(quantile)
        return self._jackknife(quantile + np.where(beyond > 1e-12, self._distribution.excess(quantile) / beyond, 0.0))

    def _integer_quantiles(self, q: float) -> list[float]:
        """The quantile, the ends of its interval, and the least and the most that it could be."""
        if q not in self._found:
            value = self._integer_quantile(q)
            nearest = super().cdf([max(value - 1.0, 0.0), value]) if np.isfinite(value) else None
            if nearest is None:
                return [np.nan] * 5
            below, above = nearest.error
            t = student(nearest.freedom.min(), 1.0 - self._confidence)
            blur = self._period - 1 if value >= ATOMS - 1 else 0
            lows = [self._integer_quantile(q - z * below) - blur for z in (t, max(t, _SURE))]
            highs = [self._integer_quantile(q + z * above) + blur for z in (t, max(t, _SURE))]
            self._found[q] = [value, lows[0], highs[0], lows[1], highs[1]]
        return self._found[q]

    def _integer_quantile(self, q: float) -> float:
        if np.isnan(q):
            return np.nan
        return float(np.ceil(self._distribution.solve(min(max(q, 1e-12), 1.0 - 1e-9)) * (1.0 - 1e-10)))

    @cached_property
    def _found(self) -> dict[float, list[float]]:
        return {}

    @cached_property
    def _period(self) -> int:
        """The greatest common divisor of the differences between the times that can occur."""
        cycles = self._distribution.cycles
        last, returns = (cycles.direct, None) if self._distribution.direct else (cycles.hits, cycles.returns)
        assert isinstance(last, Lattice)
        gaps = np.diff(last.support)
        if isinstance(returns, Lattice):
            gaps = np.append(gaps, returns.support)
        return int(np.gcd.reduce(gaps)) or 1


def reader_of(distribution: Distribution, floors: Floors, confidence: float) -> DistributionReader:
    """The reader that suits an estimator."""
    return (StepReader if distribution.in_steps else DistributionReader)(distribution, floors, confidence)
