"""What the problems about reaching the target share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.base import Model, declares
from ...models.budget import Budget
from ...models.errors import TooManyStates
from ...models.exact import hitting_time_of
from ...models.exact.hitting import HittingTime
from ...models.query import cycle_query
from ..errors import MethodError
from ..estimates import Estimate, sample_mean
from ..guides.likely_cycles import longest_wait, sampling_flaw
from ..guides.likely_states import RareJumps, likely_states_of
from ..guides.zero_variance import zero_variance
from ..job import Job

RESTARTS = "Times to the target take the chain to be back at start wherever returned(state) holds."

_NOTABLE_SPREAD = 0.15


def check_job(job: Job[Any], problem: str) -> None:
    """Refuse a model with no target, a recurrence whose cycles have no end, and the points that serve only means."""
    if not declares(job.model, "target"):
        raise MethodError(f'problem = "{problem}" needs a method target(state) in {type(job.model).__name__}.')
    if problem != "reach" and not (declares(job.model, "returned") or cycle_query(job.model).lists_jumps):
        raise MethodError(f'problem = "{problem}" needs a method returned(state) in {type(job.model).__name__}.')
    if not job.method.family.random:
        raise MethodError(f"Point set '{job.point_set}' is not random, and serves only problem = \"mean\".")


@dataclass(frozen=True)
class CycleDiagnosis:
    """What solving the likeliest states says about the length of its cycles.

    `longest_cycle` and `longest_path` are expected times to a cycle's end and to the target, from the worst state.
    """

    rare_jumps: RareJumps
    skips_loops: bool
    longest_cycle: float
    longest_path: float
    notes: tuple[str, ...]


def diagnose_cycles(job: Job[Any], tolerated_trap: float) -> CycleDiagnosis | None:
    """Look for rare states in which much time is spent, and for closed classes."""
    if (likely := likely_states_of(job.model, cycles=True)) is None:
        return None
    mend = "Add a jump out of it, or make returned(state) or target(state) true there."
    notes = likely.check_for_traps(tolerated_trap, mend)
    cycle, path = longest_wait(likely, whole_paths=False), longest_wait(likely, whole_paths=True)
    rare_jumps = likely.costs()
    return CycleDiagnosis(rare_jumps, rare_jumps.guided or likely.lingers(), cycle, path, notes)


def zero_variance_flaw(job: Job[Any]) -> float:
    """The share of the chains under zero-variance sampling that may yet differ from the rest; 1 if it is not known."""
    likely = likely_states_of(job.model, cycles=True)
    return sampling_flaw(likely, zero_variance(likely.model)) if likely else 1.0


def unseen_share(flaw: float, chains: int) -> float:
    """The relative error of a chance of a hit that so many importance-sampled chains could fail to show."""
    return min(flaw, 1.0 / chains)


def chance_of(values: np.ndarray) -> Estimate:
    """A probability. A product of stages is skewed as a lognormal of its spread is, even if its sample is not."""
    mean, count = sample_mean(values), len(values)
    if (spread := spread_of(mean, count)) > _NOTABLE_SPREAD:
        mean = mean._replace(skew=np.fmax(mean.skew, min((3.0 * spread + spread**3) / np.sqrt(count), 1.0)))
    return mean._replace(least=0.0, most=1.0).rounded()


def spread_of(mean: Estimate, count: int) -> float:
    """The standard deviation of one replication, relative to the mean; NaN if that is 0."""
    return mean.error * np.sqrt(count) / mean.value if mean.value else np.nan


def caveats(model: Model) -> tuple[str, ...]:
    """What a model declares that a reader of times to the target could misread."""
    notes = []
    if model.horizon is not None:
        notes.append('The model\'s horizon serves the problems "mean" and "reach". Here chains take no heed of it.')
    if declares(model, "jumps") and declares(model, "returned"):
        notes.append(RESTARTS)
    if declares(model, "step_cost") and not declares(model, "step_time"):
        notes.append("Times count steps here, and take no heed of step_cost. For a step's length, write step_time.")
    return tuple(notes)


class Known:
    """The exact probability of the target within a cycle and mean time to it: as declared, solved, or else NaN.

    `distribution` is the solved hitting time, if there is one. Where both numbers are declared, it is solved only if
    wanted.
    """

    def __init__(self, model: Model, budget: Budget, wants_distribution: bool) -> None:
        declared = model.exact()
        self.distribution: HittingTime | None = None
        self.gave_up = False
        if wants_distribution or not {"probability", "mean_time"} <= declared.keys():
            try:
                self.distribution = hitting_time_of(model, budget)
            except TooManyStates:
                self.gave_up = True
        self.probability = declared.get("probability", self.distribution.probability if self.distribution else np.nan)
        self.mean_time = declared.get("mean_time", self.distribution.mean if self.distribution else np.nan)
