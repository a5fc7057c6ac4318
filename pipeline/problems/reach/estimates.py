"""From the rows to the probability of reaching the target, and the reasons to distrust it."""

from collections.abc import Iterator

import numpy as np

from ...summaries import Summaries
from ..problem import CellResults
from ..target import chance_of
from .records import ReachColumns, ReachFacts

_FEW_HITS = 30
_UNSEEN_CHAINS = 1.5
"""A sample may well lack so many chains of a kind that it should have had."""
_WIDE_SPREAD = 0.5
_FAR_BELOW, _ERRORS = 0.2, 3.0


def estimate_reach(rows: Summaries, facts: ReachFacts) -> CellResults:
    columns: ReachColumns[np.ndarray] = rows.read(ReachColumns)
    values, hits = columns.reached.ravel(), columns.hits.sum()
    if facts.complement:
        values = 1.0 - values
    measured = chance_of(values)
    # Where steered chains found nothing, nothing says what one is worth, so the interval is as long as a plain one.
    contribution_of_a_chain = measured.value if facts.is_steered and (hits or _is_out_of_reach(facts)) else 1.0
    probability = measured.with_error_at_least(_UNSEEN_CHAINS * contribution_of_a_chain / (len(rows) * facts.chains))
    warnings = list(_doubts(values, hits, probability.error, facts))
    if facts.complement:
        probability = probability._replace(value=1.0 - probability.value, skew=-probability.skew).rounded()
        warnings = [f"The answer is 1 less the probability of a target, a violation. {text}" for text in warnings]
    return CellResults({"estimate": ((), probability)}, warnings=warnings)


def _is_out_of_reach(facts: ReachFacts) -> bool:
    return facts.foreseen and facts.expected == 0.0


def _doubts(values: np.ndarray, hits: float, error: float, facts: ReachFacts) -> Iterator[str]:
    mean, steered = values.mean(), facts.is_steered
    if _is_out_of_reach(facts):
        yield (
            "No path leads to the target, within the horizon if there is one, so its probability is 0. "
            "If that is a surprise, check target(state)."
        )
    elif not hits:
        first = "Use more chains" if steered else 'Use method = "auto" if you chose another'
        mend = f"{first}, or give a score(state) that rises towards it."
        yield f"No chain reached the target, so the estimate 0 says only that the probability is small. {mend}"
    elif hits < _FEW_HITS:
        yield f"Fewer than {_FEW_HITS} chains reached the target, so the interval is not reliable. Use more chains."
    elif steered and not facts.foreseen and np.std(values / mean) > _WIDE_SPREAD:
        yield (
            "The replications spread so widely that rare, large ones may carry the probability, and the interval may "
            "be too short. Use more chains, or give a better score(state)."
        )
    elif mean + _ERRORS * error < max(facts.at_least, _FAR_BELOW * (facts.expected or 0.0) if steered else 0.0):
        yield (
            "The pilot runs point to a larger probability, so the chains may have missed a way to the target. "
            "Compare with another method, or with more chains."
        )
