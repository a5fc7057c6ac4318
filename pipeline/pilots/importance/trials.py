"""Short trials of a method, and which of several is the best."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....models.query import Query
from ...guides.importance.backwards import STEPS_FOR_A_PART
from ...job import Job
from ...schemes.attempts import Attempts, AttemptSetup

FAIR_VARIANCE = 6.0
"""Above this variance of one chain, a better importance function is worth looking for."""
DOUBTFUL_VARIANCE = 20.0
"""Above this, a trial may have missed a way to the target."""
SAFE_ERRORS = 5.0

_RANDOMIZATIONS = 12
_LEAST_K, _MOST_K, _STEPS = 6, 9, 2e6
_CLEAR_GAIN, _ERRORS = 3.0, 2.0


@dataclass(frozen=True)
class ImportanceChoice:
    """A method, and the steps that it takes for each chain.

    Attributes
    ----------
    expected
        The probability that its importance function expects, unless its trial was too steady to leave any doubt.
    at_least
        What the trials of all the methods show the probability to be above.
    sure
        Whether the importance function is all but exact.
    """

    setup: AttemptSetup
    steps: float
    expected: float | None = None
    at_least: float = 0.0
    sure: bool = False


@dataclass(frozen=True)
class Trial:
    """`variance` is that of one chain, relative to the square of the mean, and `cost` is one chain's too."""

    choice: ImportanceChoice
    mean: float
    error: float
    variance: float
    cost: float


def try_out(job: Job[Any], query: Query, setup: AttemptSetup) -> Trial:
    attempts, seeds, chains = Attempts.of(query, job.method, setup), job.seeds(role="method pilot"), job.method.chains
    runs = [attempts(seeds[index]) for index in range(_RANDOMIZATIONS)]
    values = np.array([hits[attempts.stepper.rows.weight].sum() for hits, _ in runs]) / chains
    steps = float(np.mean([work for _, work in runs])) / chains
    mean = float(values.mean())
    spread = float(np.std(values / mean, ddof=1)) if mean else 0.0
    variance = spread**2 * chains if mean else np.inf
    is_doubtful = attempts.importance is not None and variance > DOUBTFUL_VARIANCE
    choice = ImportanceChoice(setup, steps, attempts.importance.chance if attempts.importance and is_doubtful else None)
    error = mean * spread / np.sqrt(_RANDOMIZATIONS)
    return Trial(choice, mean, error, variance, steps * attempts.stepper.operations_a_step)


def best_of(trials: list[Trial]) -> Trial:
    """The first, unless another is clearly better.

    A poor importance function misses paths, and so gives too little with too small an error. Hence a larger mean
    counts for more than a smaller variance.
    """
    best, *others = trials
    for other in others:
        gap, error = other.mean - best.mean, np.hypot(other.error, best.error)
        finds_more = other.mean > 0.0 and (best.mean == 0.0 or gap > SAFE_ERRORS * error)
        is_cheaper = _CLEAR_GAIN * other.variance * other.cost < best.variance * best.cost
        if finds_more or (is_cheaper and gap > -_ERRORS * error):
            best = other
    return best


def sized(job: Job[Any], steps: float) -> Job[Any]:
    """With as many chains as a trial can afford."""
    return replace(job, k=int(np.clip(np.log2(_STEPS / _RANDOMIZATIONS / (steps + 1.0)), _LEAST_K, _MOST_K)))


def may_drift(query: Query, steps: float) -> bool:
    """Whether paths are so long that finer slices of time could help."""
    return query.is_timed and steps > STEPS_FOR_A_PART
