"""The reasons to distrust the estimates of a hitting time."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from ...engines.bins import BIN_MOMENTS
from ...engines.sums import TOTAL_WEIGHT
from ...estimates import student
from ...job import Request
from ..problem import CellResults, Roles
from .estimators import ESTIMATORS, Distribution
from .estimators.cycles import Cycles, Law
from .estimators.density import Density
from .estimators.exponential import DelayedExponential
from .estimators.lattice import Lattice
from .records import CRUDE, DIRECT, HIT_COUNT, HIT_NORM, IMPORTANCE, CycleColumns, HittingFacts

_CURVES = ("estimate", "tail_expectation", "cdf")
_FALSE_ALARM = 1e-5
_LUMPY = 0.3
"""A bin with more than this share of all hitting times is too wide for their distribution."""


class Doubts:
    """Looks over a cell in which some cycle has hit."""

    def __init__(
        self,
        roles: Roles,
        cycles: Cycles,
        distributions: Mapping[str, Distribution],
        facts: HittingFacts,
        request: Request,
    ) -> None:
        self._roles, self._cycles, self._distributions = roles, cycles, distributions
        self._facts, self._request = facts, request
        biased = roles[IMPORTANCE].read(CycleColumns)
        weight = biased.hitting[:, TOTAL_WEIGHT].sum() * facts.chains
        self._hits = biased.hits[:, HIT_COUNT].sum()
        self._effective_hits = (weight / np.hypot.reduce(biased.hits[:, HIT_NORM])) ** 2

    def add_to(self, results: CellResults) -> None:
        """Add the warnings, and excuse the estimators that they say are biased."""
        results.warnings += [*self._too_few(), *self._beyond_the_bins(), *self._disagreements(results)]
        if np.isnan(results.estimates["estimate"][1].value[:, self._columns(self._distributions)]).any():
            results.warnings.append(
                "An estimator has no value, because p is too large for its formula. Use the estimator bootstrap."
            )
        biases = self._biases(results)
        results.warnings += biases.values()
        results.excused = dict.fromkeys(_CURVES, np.isin(self._request.estimators, list(biases)))

    def _columns(self, names: Mapping[str, object] | list[str]) -> list[int]:
        return [self._request.estimators.index(name) for name in names]

    def _too_few(self) -> Iterator[str]:
        cycles, hits, effective = self._cycles, self._hits, self._effective_hits
        if effective < min(100.0, hits / 2.0) or effective < 1e-3 * hits:
            yield (
                "A few likelihood ratios carry the estimate, so it and its interval may be far off. "
                "Try another importance_sampling, or more chains."
            )
        elif hits < 30:
            yield "Fewer than 30 cycles reached the target, so the interval is not reliable. Use more chains."
        lengths = cycles.length[cycles.samples[CRUDE].versions]
        if cycles.returning_length[0] > 0.0 and not self._facts.foreseen and _hardly_vary(lengths):
            yield (
                "The crude cycles hardly varied, so the interval leaves out rarer ones and may be too narrow. "
                "Use more chains."
            )
        # The cdf at t rests on the cycles that hit by t. The default times begin later than this looks.
        earliest = min(self._request.t, default=np.inf)
        has_clocks = any(distribution.clocks for distribution in self._distributions.values())
        if has_clocks and earliest < cycles.mean[0] / 100.0:
            in_first_bin = self._facts.continuous and earliest < self._facts.clock_scale * 2.0**-12
            early_hits = effective * cycles.hits.up_to(earliest)[1][0].sum()
            if in_first_bin or early_hits < min(10.0, effective / 2.0):
                yield "Hardly any cycle hits as early as the least t, so the cdf there is not reliable."

    def _beyond_the_bins(self) -> Iterator[str]:
        cycles = self._cycles
        used: dict[str, tuple[Law, float]] = {}
        if any(distribution.clocks for distribution in self._distributions.values()):
            used = {CRUDE: (cycles.returns, 0.0), IMPORTANCE: (cycles.hits, cycles.probability[0])}
        if any(distribution.direct for distribution in self._distributions.values()):
            used[DIRECT] = cycles.direct, 1.0
        overflows = lumpy = False
        for role, (distribution, share_of_times) in used.items():
            density = distribution.later if isinstance(distribution, Lattice) else distribution
            last_bin = self._roles[role].fields["histogram"].shape[1] // BIN_MOMENTS - 1
            overflows |= last_bin in density.bins
            lumpy |= share_of_times * density.masses[0].max(initial=0.0) > _LUMPY
        if overflows:
            yield "Some cycles outlast the bins, so only the estimators exponential and gamma are sound."
        if lumpy:
            yield "The time varies too little for the bins, so its cdf and quantiles may be off beyond their intervals."
        if not self._facts.continuous and any(isinstance(distribution, Density) for distribution, _ in used.values()):
            yield "These rows take time as continuous, so the cdf and quantiles may be a step off. Run the sweep again."

    def _disagreements(self, results: CellResults) -> Iterator[str]:
        cycles = self._cycles
        chains = len(self._roles[CRUDE]) * self._facts.chains
        gap = cycles.jackknife(cycles.crude_probability - cycles.probability)
        # A count of crude hits varies as a Poisson count does, also where it happens to be 0.
        error = np.hypot(gap.error, np.sqrt(min(cycles.probability[0] * chains, 100.0) + 2.0) / chains)
        if abs(gap.value) > student(gap.freedom, _FALSE_ALARM) * error:
            yield (
                "The crude cycles and the importance-sampled ones disagree on the chance of a hit, so do not trust "
                "the intervals. Try another importance_sampling."
            )
        unbiased = [name for name, distribution in self._distributions.items() if not distribution.asymptotic]
        for pair in combinations(unbiased, 2):
            if any(_differ(results, name, *self._columns(list(pair))) for name in _CURVES):
                yield f"The estimators {' and '.join(pair)} disagree, so do not trust their intervals. Use more chains."

    def _biases(self, results: CellResults) -> dict[str, str]:
        """Compare each asymptotic estimator with the bootstrap or, without clocks, with a delayed exponential."""
        doubtful = {name: distribution for name, distribution in self._distributions.items() if distribution.asymptotic}
        if not doubtful:
            return {}
        cycles, (q, t) = self._cycles, (self._request.q, self._request.t)
        if cycles.hits.is_empty:
            better = DelayedExponential(cycles)
        else:
            better = self._distributions.get("bootstrap") or ESTIMATORS["bootstrap"](cycles)
        theirs, warnings = _versions(better, q, t), {}
        for name, distribution in doubtful.items():
            column, biased = self._request.estimators.index(name), {}
            for curve, versions in _versions(distribution, q, t).items():
                gap = cycles.jackknife(versions - theirs[curve])
                own_error = results.estimates[curve][1].error[:, column]
                biased[curve] = np.abs(gap.value) > np.maximum(2.0 * own_error, 3.0 * gap.error)
            if not self._facts.continuous:  # The true quantile is an integer.
                biased["estimate"] |= results.estimates["estimate"][1].error[:, column] < 0.5
            if places := _places(biased, q):
                warnings[name] = (
                    f"The {name} estimator's bias likely exceeds its interval {places}: at this precision, p is too "
                    "large for its limit. Use the estimator bootstrap."
                )
        return warnings


def _versions(distribution: Distribution, levels: tuple[float, ...], times: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Each of `_CURVES`, by version and point."""
    size = len(distribution.cycles.length)
    readings = {
        "estimate": [distribution.quantile(q) for q in levels],
        "tail_expectation": [distribution.tail_expectation(q) for q in levels],
        "cdf": [distribution.cdf(np.floor(t) if distribution.in_steps else t) for t in times],
    }
    return {curve: np.reshape(values, (-1, size)).T for curve, values in readings.items()}


def _places(biased: dict[str, np.ndarray], levels: tuple[float, ...]) -> str:
    if biased["estimate"].any():
        return "at q = " + ", ".join(f"{q:g}" for q in np.array(levels)[biased["estimate"]])
    return " and ".join(f"for {curve}" for curve, flags in biased.items() if flags.any())


def _differ(results: CellResults, name: str, first: int, second: int) -> bool:
    estimate = results.estimates[name][1]
    gap = np.abs(estimate.value[:, first] - estimate.value[:, second])
    error = np.hypot(estimate.error[:, first], estimate.error[:, second])
    freedom = np.minimum(estimate.freedom[:, first], estimate.freedom[:, second])
    return bool(np.any(gap > student(freedom, _FALSE_ALARM) * error))


def _hardly_vary(values: np.ndarray) -> bool:
    """Whether all but a very few of the values are the same."""
    differing = np.count_nonzero(np.abs(values - np.median(values)) > 1e-14 * np.abs(values))
    return bool(differing < min(8, len(values) / 3))
