"""From the rows of a mean to its estimates, and the reasons to distrust them."""

from collections.abc import Iterator

import numpy as np

from ...estimates import Estimate, sample_mean
from ...summaries import Summaries
from ..problem import CellResults
from .records import MeanColumns, MeanFacts

_A_FEW = 5
_CANCELLATION = 1e-14
"""A variance is the difference of two moments, and so is good only to this share of them."""
_ENOUGH_TO_TELL_A_SIGN = 6
"""A cost of mean 0 is positive in so many replications less often than an interval misses."""
_TRUNCATED_COST = 20.0
"""How many times the mean a path may cost when it takes more steps than uniformization allows."""


def estimate_means(rows: Summaries, facts: MeanFacts, times: tuple[float, ...]) -> CellResults:
    """Each output's mean, and its mean at each recorded step and at those of the times that were recorded."""
    columns: MeanColumns[np.ndarray] = rows.read(MeanColumns)
    mean = sample_mean(columns.cost)
    if facts.independent:
        mean = _from_chains(mean, columns.cost_squared.mean(axis=0), len(rows) * facts.chains)
    least = np.where(_never_negative(columns.cost, facts), 0.0, -np.inf)
    measured = mean._replace(least=least).rounded()
    results = CellResults({"estimate": (("output",), measured.with_error_at_least(_floor(mean, facts, len(rows))))})
    if columns.step_cost.size:
        _add_curve(results, "step_mean", "step", columns.step_cost.reshape(len(rows), -1, len(facts.outputs)), least)
    if times:
        by_time = _at_times(columns.time_cost, times, facts, len(rows))
        _add_curve(results, "time_mean", "t", by_time, least, facts.precision)
        if columns.time_cost_squared is not None:
            squares = _at_times(columns.time_cost_squared, times, facts, len(rows))
            results.estimates["time_sd"] = ("t", "output"), _deviation(by_time, squares)
        if not set(times) <= set(facts.times):
            results.warnings.append("Some times t were not recorded. Run the sweep with them to get their means.")
    if rows.work.any():
        results.warnings += _doubts(facts, columns.cost, mean)
    else:
        results.warnings.append("No chain took a step: the model stops in its initial state, at j = 0.")
    return results


def _at_times(recorded: np.ndarray | None, times: tuple[float, ...], facts: MeanFacts, replications: int) -> np.ndarray:
    """By replication, time and output; NaN at a time that was not recorded."""
    by_time = np.full((replications, len(times), len(facts.outputs)), np.nan)
    if recorded is not None:
        recorded = recorded.reshape(replications, len(facts.times), -1)
        by_time[:, np.isin(times, facts.times)] = recorded[:, np.isin(facts.times, times)]
    return by_time


def _deviation(means: np.ndarray, squares: np.ndarray) -> Estimate:
    """The standard deviation over paths, from each replication's first two moments, by the delta method."""
    mean = sample_mean(means)
    # The square of the estimated mean is too large by its own variance.
    variance = sample_mean(squares - 2.0 * mean.value * means + mean.value**2 + np.nan_to_num(mean.error) ** 2)
    rounding = _CANCELLATION * mean.value**2
    deviation = np.sqrt(np.where(variance.value < rounding, 0.0, variance.value))
    spread = np.hypot(variance.error, rounding)
    error = spread / (deviation + np.sqrt(deviation**2 + spread) + np.finfo(float).tiny)
    return variance._replace(value=deviation, error=error, least=0.0)


def _add_curve(
    results: CellResults, name: str, along: str, costs: np.ndarray, least: np.ndarray, precision: float = 0.0
) -> None:
    """`costs` is by replication, place along the curve, and output. `precision` is what uniformization leaves out."""
    means = sample_mean(costs).rounded()
    if precision:
        means = means.with_error_at_least(_TRUNCATED_COST * precision * np.abs(means.value))
    means = means._replace(least=np.where((costs >= 0.0).all(axis=(0, 1)), least, -np.inf))
    results.estimates[name] = (along, "output"), means
    # Where no chain's cost has yet been seen to vary, the sample says nothing of the error.
    results.excused[name] = np.count_nonzero(costs != np.median(costs, axis=0), axis=0) < _A_FEW


def _from_chains(mean: Estimate, mean_square: np.ndarray, chains: int) -> Estimate:
    """Every chain is a replication of its own, which gives the variance far more exactly, unless it cancels."""
    variance = (mean_square - mean.value**2) * chains / (chains - 1)
    sound = variance > 1e-11 * mean.value**2 + 1e-290
    error = np.where(sound, np.sqrt(np.abs(variance) / chains), mean.error)
    return mean._replace(error=error, freedom=np.where(sound, chains - 1.0, mean.freedom))


def _never_negative(costs: np.ndarray, facts: MeanFacts) -> np.ndarray:
    by_pilot = np.array(facts.never_negative or [len(costs) >= _ENOUGH_TO_TELL_A_SIGN])
    return (costs >= 0.0).all(axis=0) & by_pilot


def _floor(mean: Estimate, facts: MeanFacts, replications: int) -> np.ndarray:
    """The error that no replication shows."""
    unseen = np.array([each.error(replications) for each in facts.unseen] or [0.0])
    truncated = np.maximum(facts.truncation or 0.0, _TRUNCATED_COST * facts.precision * np.abs(mean.value))
    return unseen + truncated


def _doubts(facts: MeanFacts, costs: np.ndarray, mean: Estimate) -> Iterator[str]:
    lost = facts.truncation or (0.0,) * len(facts.outputs)
    for name, values, error, truncated in zip(facts.outputs, costs.T, mean.error, lost, strict=True):
        if not np.isfinite(values).all():
            yield f"Some costs of '{name}' are infinite, so its mean is not estimated."
        elif truncated > 1e-3 * abs(values.mean()):
            yield f"Much of '{name}' comes from paths with more jumps than uniformization takes. Lower precision."
        elif facts.foreseen:
            continue
        elif len(values) > 1 and error == 0.0:
            yield (
                f"Every replication gave the same '{name}', so its interval says nothing. Unless the cost is "
                'constant, it comes from an event too rare for this many chains: for its chance, use problem = "reach".'
            )
        elif len(values) >= 2 * _A_FEW and 0 < np.count_nonzero(values != np.median(values)) < _A_FEW:
            yield (
                f"Only a few replications gave any other '{name}' than the rest, so its interval is not reliable. "
                'For the chance of a rare event, use problem = "reach".'
            )
