"""The quantiles, tail expectations and cdf of a total cost, from its bins."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...estimates import Estimate, skewness, stacked, student
from ...job import Request
from ...summaries import Summaries
from ..problem import CellResults
from .bins import ATOM, BINS, FIRST, MASS, MOMENTS, SECOND, BinEdges
from .records import MeanFacts, QuantileColumns

QUANTILE_ESTIMATES = ("cost_quantile", "cost_tail_expectation", "cost_cdf")

_SURE = 4.5
"""A quantile at an edge has no error only if it would be the same with the cdf off by so many standard errors."""
_FEW_BEYOND, _UNSEEN_CHAINS = 20, 2.0
_LUMPY = 0.5
"""A bin whose costs have less than this share of an even spread's variance is taken to hide a lump."""
_ROUNDING = 1e-13


def add_distribution(results: CellResults, rows: Summaries, facts: MeanFacts, request: Request) -> None:
    _, sizes, sums = rows.by_group(QuantileColumns)
    bins = sums.cost_bins.reshape(len(sizes), len(facts.edges), BINS, MOMENTS)
    quantiles, tails, cdfs = [], [], []
    for output, edges in enumerate(facts.edges):
        distribution = BinnedDistribution(edges, bins[:, output], sizes, facts.chains)
        quantiles.append(_joined([distribution.quantile(q, request.confidence) for q in request.q]))
        tails.append(_joined([distribution.tail_expectation(q) for q in request.q]))
        cdfs.append(_joined([distribution.cdf(level) for level in edges.shown]))
    for output, unseen in enumerate(facts.unseen_unguided):
        tails[output] = tails[output].with_error_at_least(unseen.error(len(rows)) / (1.0 - np.array(request.q)))
    results.estimates["cost_quantile"] = ("q", "output"), stacked(quantiles, len(request.q))
    results.estimates["cost_tail_expectation"] = ("q", "output"), stacked(tails, len(request.q))
    results.estimates["cost_cdf"] = ("cost_point", "output"), stacked(cdfs, len(facts.edges[0].shown))
    results.values["cost_level"] = ("cost_point", "output"), np.transpose([edges.shown for edges in facts.edges])
    results.warnings += _doubts(request.q, len(rows) * facts.chains, quantiles)


def _joined(estimates: Sequence[Estimate]) -> Estimate:
    return Estimate(*np.array(estimates, dtype=float).T)


def _doubts(levels: Sequence[float], chains: int, quantiles: Sequence[Estimate]) -> Iterator[str]:
    if far := [f"{q:g}" for q in levels if min(q, 1.0 - q) * chains < _FEW_BEYOND]:
        yield (
            f"Fewer than {_FEW_BEYOND} chains lie beyond the quantile at q = {', '.join(far)}, so it and its tail "
            "expectation are not reliable. Use more chains."
        )
    elif any(np.isnan(each.value).any() for each in quantiles):
        yield "A quantile lies far beyond every cost that the pilot run saw, so it is not estimated."


class BinnedDistribution:
    """One output's. Within a bin, the density is the straight line that has the bin's mean.

    `sums` is by group of randomizations, bin and moment, and `sizes` has the groups' sizes.
    """

    def __init__(self, edges: BinEdges, sums: np.ndarray, sizes: np.ndarray, chains: int) -> None:
        self._edges, self._values = edges, np.array(edges.values)
        self._lows, self._widths = edges.lows_and_widths
        self._sums, self._sizes, self._chains = sums[:, : len(self._lows)], sizes, chains * sizes.sum()
        self._mean = self._sums.sum(axis=0) / sizes.sum()
        self._up_to = np.cumsum(self._mean[:, ATOM] + self._mean[:, MASS])

    def cdf(self, level: float, strictly: bool = False) -> Estimate:
        """P(Y ≤ level), or P(Y < level)."""
        number, y = self._place(level)
        own = self._sums[:, number]
        of_lower_bins = self._sums[:, :number, [ATOM, MASS]].sum(axis=(1, 2))
        chances = of_lower_bins + own[:, MASS] * y + _slope(own) * y * (y - 1) / 2
        chances = chances + own[:, ATOM] * (y == 1.0 and not strictly)
        return self._mean_of(chances).with_error_at_least(_UNSEEN_CHAINS / self._chains)._replace(least=0.0, most=1.0)

    def quantile(self, q: float, confidence: float) -> Estimate:
        """The least level with a cdf of q or more. Its interval inverts that of the cdf (Woodruff 1952)."""
        value = self._solve(q)
        if np.isnan(value):
            return Estimate(np.nan, np.nan, np.nan)
        below, at = self.cdf(value, strictly=True), self.cdf(value)
        t = student(at.freedom, 1.0 - confidence)
        low, high = self._solve(q - t * below.error, clips=True), self._solve(q + t * at.error, clips=True)
        error, blur = (high - low) / (2.0 * t), self._blur(value)
        if at.value > below.value or self._edges.grain:
            z = np.maximum(t, _SURE)
            least, most = self._solve(q - z * below.error, clips=True), self._solve(q + z * at.error, clips=True)
            error = np.maximum(error, np.maximum(value - least, most - value) / z)
        return Estimate(value, np.hypot(error, blur / 2.0), at.freedom, low=low - blur, high=high + blur)

    def tail_expectation(self, q: float) -> Estimate:
        """ξ + E[(Y − ξ)⁺] / (1 − q) at the quantile ξ: the mean of the worst 1 − q (Rockafellar and Uryasev 2002).

        An error in ξ does not move it to first order, so its own error is that of the mean excess.
        """
        level = self._solve(q)
        if np.isnan(level):
            return Estimate(np.nan, np.nan, np.nan)
        (number, y), sums = self._place(level), self._sums
        own, later = sums[:, number], sums[:, number + 1 :]
        within = (1.0 - y) ** 2 * (own[:, MASS] / 2.0 + _slope(own) * (1.0 + 2.0 * y) / 12.0)
        excess = self._widths[number] * within + later[:, :, FIRST] @ self._widths[number + 1 :]
        excess += later[:, :, MASS] @ (self._lows[number + 1 :] - level)
        excess += sums[:, number:-1, ATOM] @ (self._values[number:] - level)
        tail = self._mean_of(excess / (1.0 - q))
        # At a step of the cdf, the quantile may well be the next value instead, which moves the tail by as much.
        unseen = (self._values[min(number + 1, len(self._values) - 1)] - level) / (self._chains * (1.0 - q))
        return tail._replace(value=level + tail.value).with_error_at_least(unseen).rounded()

    def _place(self, level: float) -> tuple[int, float]:
        """The bin that has the level within it or as its upper edge, and its y there."""
        number = int(np.searchsorted(self._values, level))
        return number, 1.0 if level == self._values[number] else (level - self._lows[number]) / self._widths[number]

    def _solve(self, q: float, clips: bool = False) -> float:
        """NaN in a bin with no end, unless it `clips` to the last edge."""
        if np.isnan(q):
            return np.nan
        q = min(max(q, _ROUNDING), self._up_to[-1] - _ROUNDING)
        number = int(np.searchsorted(self._up_to, q - _ROUNDING / 2.0))
        own, last = self._mean[number], len(self._values)
        if number < last and own[ATOM] > 0.0 and q > self._up_to[number] - own[ATOM]:
            return self._values[number]
        if number in (0, last):
            return self._values[min(number, last - 1)] if clips else np.nan
        share = np.clip((q - self._up_to[number - 1]) / own[MASS], _ROUNDING, 1.0)
        slope = np.clip(_slope(own) / own[MASS], -2.0, 2.0)
        start = 1.0 - slope / 2.0
        y = 2.0 * share / (start + np.sqrt(start**2 + 2.0 * slope * share))
        return min(self._lows[number] + y * self._widths[number], self._values[number])

    def _blur(self, level: float) -> float:
        """How far off a level within a bin may be, because its costs are not spread as smoothly as they are taken."""
        number, y = self._place(level)
        own, width = self._mean[number], self._widths[number]
        if y == 1.0 or not own[MASS] > 0.0:
            return 0.0
        mean = own[FIRST] / own[MASS]
        is_lumpy = own[SECOND] / own[MASS] - mean**2 < _LUMPY / 12.0
        return width * max(y, 1.0 - y) if is_lumpy else min(self._edges.grain, width)

    def _mean_of(self, sums: np.ndarray) -> Estimate:
        """From a sum for each group."""
        groups, count = len(sums), self._sizes.sum()
        mean = sums.sum() / count
        influences = (sums - mean * self._sizes) / count
        error = np.sqrt(influences @ influences * groups / (groups - 1.0)) if groups > 1 else np.nan
        return Estimate(mean, error, groups - 1.0, skewness(influences @ influences, (influences**3).sum(), groups))


def _slope(moments: np.ndarray) -> np.ndarray:
    """That of the density in y, which is MASS + slope × (y − ½)."""
    return 12.0 * moments[..., FIRST] - 6.0 * moments[..., MASS]
