"""From the rows of a steady state to its estimates, and the reasons to distrust them."""

from collections.abc import Iterator

import numpy as np

from ...estimates import Estimate, sample_mean, student
from ...summaries import Summaries
from ..problem import CellResults
from .records import SteadyColumns, SteadyFacts

_FALSE_ALARM = 1e-3
_A_FEW, _FEW_HITS, _WIDE_SPREAD = 5, 30, 0.5
_UNSEEN_HITS = 1.5
_ROUNDING = 1e-12


def own_rates(totals: np.ndarray) -> np.ndarray:
    """What each randomization estimates, to first order, so that their mean is the ratio of the means."""
    costs, times = totals[:, :-1], totals[:, -1:]
    rates = costs.mean(axis=0) / times.mean()
    return rates + (costs - rates * times) / times.mean()


def estimate_rates(rows: Summaries, facts: SteadyFacts) -> CellResults:
    columns: SteadyColumns[np.ndarray] = rows.read(SteadyColumns)
    rates, baseline = own_rates(columns.totals), np.array(facts.usual or 0.0)
    measured = sample_mean(rates).rounded()
    never_negative = (columns.totals[:, :-1] + baseline * columns.totals[:, -1:] >= 0.0).all(axis=0)
    mean = measured.with_error_at_least(_floor(measured, columns.totals[:, -1].mean(), facts, len(rows)))
    least = np.where(never_negative & (len(rows) > _A_FEW), 0.0, -np.inf)
    mean = mean._replace(value=baseline + mean.value, least=least)
    results = CellResults({"estimate": (("output",), mean.rounded())}, warnings=list(_doubts(columns, rates, facts)))
    if not facts.regenerative:
        results.values["warm_up_used"] = (), facts.warm_up
        results.warnings += _trends(columns, facts)
    return results


def _floor(mean: Estimate, time: float, facts: SteadyFacts, replications: int) -> np.ndarray:
    """The error that no replication shows."""
    floors = np.zeros(len(facts.outputs))
    if facts.unseen:
        *of_costs, of_time = (each.error(replications) for each in facts.unseen)
        floors = (np.array(of_costs) + np.abs(mean.value) * of_time) / time
    for output in facts.rare:
        floors[output] = _UNSEEN_HITS * abs(mean.value[output]) / (replications * facts.chains)
    return floors


def _doubts(columns: SteadyColumns[np.ndarray], rates: np.ndarray, facts: SteadyFacts) -> Iterator[str]:
    if not columns.totals[:, -1].mean() > 0.0:
        yield "No time passes, so there is no cost for each unit of it. Check step_time."
        return
    for output, (name, values) in enumerate(zip(facts.outputs, rates.T, strict=True)):
        middle = np.median(values)
        differing = np.count_nonzero(np.abs(values - middle) > _ROUNDING * abs(middle))
        if output in facts.rare:
            yield from _doubts_of_a_rare_cost(name, values, columns.hits[:, output].sum())
        elif not np.isfinite(values).all():
            yield f"Some costs of '{name}' are infinite, so its mean is not estimated."
        elif (
            len(values) > 1 and differing < min(_A_FEW, len(values) / 2.0) and not (facts.foreseen or facts.controlled)
        ):
            yield (
                f"Hardly any replication gave another '{name}' than the rest, so its interval says little. Unless the "
                "cost is constant, it comes from states too rare for this many chains."
            )


def _doubts_of_a_rare_cost(name: str, values: np.ndarray, hits: float) -> Iterator[str]:
    if not hits:
        yield (
            f"No chain came to a state in which '{name}' is other than usual, so its interval says nothing. Unless the "
            "cost is constant, give a score(state) that rises towards those states."
        )
    elif hits < _FEW_HITS or values.std() > _WIDE_SPREAD * abs(values.mean()):
        yield (
            f"'{name}' is a rare cost, and its replications spread so widely that the interval may be too short. "
            "Use more chains, or give a score(state) that rises towards it."
        )


def _trends(columns: SteadyColumns[np.ndarray], facts: SteadyFacts) -> Iterator[str]:
    """The early part of the runs is compared with the rest."""
    early = own_rates(columns.early)
    gap = sample_mean(early - own_rates(columns.totals - columns.early))
    allowed = student(gap.freedom, _FALSE_ALARM / len(facts.outputs)) * gap.error + _ROUNDING * np.abs(early[0])
    if drifting := [f"'{name}'" for name, off in zip(facts.outputs, np.abs(gap.value) > allowed, strict=True) if off]:
        yield (
            f"The warm-up looks too short: {', '.join(drifting)} still drifted after it, so the estimate may be biased "
            f"beyond its interval. Give a warm_up well above {facts.warm_up:.3g}."
        )
