"""From the rows of a splitting run to its estimates, and the reasons to distrust them."""

from collections.abc import Iterator

import numpy as np

from ...estimates import Estimate, sample_mean
from ...summaries import Summaries
from ..problem import MAIN, CellResults, Roles
from ..target import chance_of, spread_of, unseen_share
from .records import LENGTH, SplittingColumns, SplittingFacts

_WIDE_SPREAD, _RISKY_SKEW = 0.3, 0.15


def probabilities(rows: Summaries) -> np.ndarray:
    """Each randomization's estimate: the probability of passing the last stage."""
    return rows.read(SplittingColumns).reached[:, -1]


def estimate_probability(roles: Roles, facts: SplittingFacts) -> CellResults:
    """The probability, the mean time, and what happened in each stage."""
    rows = roles[MAIN]
    columns: SplittingColumns[np.ndarray] = rows.read(SplittingColumns)
    values = probabilities(rows)
    measured = chance_of(values)
    unseen = facts.unseen_chance.error(len(rows)) + measured.value * unseen_share(facts.flaw, len(rows) * facts.chains)
    probability = measured.with_error_at_least(unseen)
    reached = columns.reached.mean(axis=0)
    return CellResults(
        estimates={"estimate": ((), probability), "mean_time": ((), _mean_time(roles, probability, facts))},
        values={
            "extinct": ((), np.count_nonzero(values == 0.0)),
            "stage_threshold": (("stage",), [*facts.thresholds, np.nan]),
            "stage_probability": (("stage",), reached / np.append(1.0, reached[:-1])),
            "stage_work": (("stage",), columns.stage_work.mean(axis=0)),
        },
        warnings=list(_doubts(values, measured, facts)),
    )


def _mean_time(roles: Roles, probability: Estimate, facts: SplittingFacts) -> Estimate:
    """The length of a cycle over the probability, by the delta method."""
    times = roles.get(LENGTH, roles[MAIN]).read(SplittingColumns).time.ravel()
    time_shares, chance_shares = times / times.mean(), probabilities(roles[MAIN]) / probability.value
    if LENGTH in roles:
        of_time = sample_mean(time_shares)
        relative = of_time._replace(error=np.hypot(of_time.error, sample_mean(chance_shares).error))
    else:  # Both parts come from the same chains.
        relative = sample_mean(time_shares - chance_shares)
    floor = np.hypot(facts.unseen_length.error(len(times)) / times.mean(), probability.unseen / probability.value)
    value = times.mean() / probability.value if probability.value else np.nan
    # A probability that may well be larger than its estimate makes a time that may well be shorter.
    share_of_chance = np.minimum(probability.error / probability.value / relative.error, 1.0)
    skew = np.fmin(relative.skew, -probability.skew * share_of_chance**3) if probability.skew > 0.0 else relative.skew
    mean = Estimate(value, value * relative.error, relative.freedom, skew, least=0.0)
    return mean.rounded().with_error_at_least(value * floor)


def _doubts(values: np.ndarray, probability: Estimate, facts: SplittingFacts) -> Iterator[str]:
    if not values.any():
        yield (
            "Every replication died out, so the estimate 0 says only that the probability is small. "
            "Use more levels or more chains."
        )
    elif not values.all():
        yield (
            "Some replications died out (see 'extinct'). Their zeros keep the estimate unbiased, but its interval "
            "may be too narrow. Use more levels or more chains."
        )
    elif not facts.foreseen and spread_of(probability, len(values)) > _WIDE_SPREAD and probability.skew > _RISKY_SKEW:
        yield (
            "The replications spread so widely that rare, large ones may carry the probability. The interval is "
            "lengthened upwards, but may still be too short. Use more chains, or a model with shorter steps."
        )
