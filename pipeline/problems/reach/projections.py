"""The search for a projection of the chain that makes a good importance function."""

from dataclasses import replace

import numpy as np

from ....models.base import JumpChain, declares
from ...engines import walkers_for
from ...engines.walkers import FIRST_VARIABLE, NEARNESS, SCORE, Course
from ...guides.importance.correction import corrected
from ...guides.importance.exploration import CHAINS, Exploration, explore
from ...guides.importance.function import Importance, slice_ends
from ...guides.importance.projection import projected
from ...guides.importance.smoothing import slow_part
from .records import ReachJob, ReachSetup
from .run import Attempts
from .trials import FAIR_VARIANCE, Trial, best_of, may_drift, try_out

_MOST_VARIABLES_TRIED = 8
_CORRECTIONS, _CORRECTING_K = 2, 4
_SMALL_VARIANCE = 1.0
"""Above this, a projection is corrected."""
_LARGE_VARIANCE = 50.0
"""Above this, further coordinates are tried."""


def try_projections(job: ReachJob, steps: float) -> list[Trial]:
    """Trials of ever more projections, until one is good enough. A path has about so many steps."""
    trials: list[Trial] = []
    hints, variables = _coordinates(job)
    # An exploration can be unlucky, so the hints get a second one.
    for attempt, (measures, good_enough) in enumerate(
        [(hints, 0.0), (hints, FAIR_VARIANCE), (variables, _LARGE_VARIANCE)]
    ):
        if not trials or best_of(trials).variance > good_enough:
            trials += _projections(job, measures, steps, attempt)
    return trials


def _coordinates(job: ReachJob) -> tuple[list[int], list[int]]:
    """The measures to project on first: the distance from the target and the model's score. Then the variables."""
    width = walkers_for(job.model, job.method, Course()).rows.width
    hints = [NEARNESS] if job.compiled else []
    if declares(job.model, "score"):
        hints.append(SCORE)
    variables = list(range(FIRST_VARIABLE, FIRST_VARIABLE + min(width, _MOST_VARIABLES_TRIED)))
    return hints, variables if SCORE in hints or width == 1 else [*variables, SCORE]


def _projections(job: ReachJob, measures: list[int], steps: float, attempt: int) -> list[Trial]:
    """Trials of the projection on each measure, and if need be of the best one corrected, and then made fine."""
    seeds, trials = job.seeds(role=f"importance pilot {attempt}"), []
    explorers = walkers_for(job.model, replace(job, point_set="mc").method, Course(exploring=True))
    ends, rng = slice_ends(job.model, explorers.continuous), np.random.default_rng(seeds[0])

    width = explorers.rows.width
    explorers.begin(seeds[1], CHAINS)
    coordinates = np.eye(len(explorers.measures(explorers.initial(1))))

    def along(coordinate: np.ndarray) -> Exploration:
        return explore(explorers, ends, coordinate, steps, seeds[1])

    hidden = [along(coordinate) for coordinate in coordinates[FIRST_VARIABLE + width :]]
    others = [projected(explorers, each, rng) for each in hidden]
    leader: Exploration | None = None

    def shows_a_way(own: Exploration) -> bool:
        """Try its projection, and keep it as the leader if that is the best so far."""
        nonlocal leader
        found = _trial_of(job, [projected(explorers, own, rng), *others])
        trials.extend(found)
        if found and best_of(trials) is found[0]:
            leader = own
        return bool(found)

    for coordinate in coordinates[measures]:
        own = along(coordinate)
        if shows_a_way(own) and best_of(trials).variance > _LARGE_VARIANCE and width > 1:
            shows_a_way(along(slow_part(explorers, own.samples, coordinate, rng)))
    if leader is None:
        return []
    coarse = _with_corrections(job, trials)
    if best_of(coarse).variance <= FAIR_VARIANCE or not may_drift(job, steps):
        return coarse
    fine = _trial_of(job, [projected(explorers, each, rng, fine=True) for each in (leader, *hidden)])
    return [*coarse, *_with_corrections(job, fine)]


def _trial_of(job: ReachJob, projections: list[Importance | None]) -> list[Trial]:
    """One of those projections together that show a way to the target, if any does."""
    if not (found := [importance for importance in projections if importance]):
        return []
    importance = replace(found[0], others=tuple(found[1:]))
    return [try_out(job, ReachSetup(importance, tilted=isinstance(job.model, JumpChain)))]


def _with_corrections(job: ReachJob, trials: list[Trial]) -> list[Trial]:
    """The trials, after those of the best one's corrections if it needs any."""
    if trials and (best := best_of(trials)).mean and best.variance > _SMALL_VARIANCE:
        return [*_corrections(job, best.choice.setup), *trials]
    return trials


def _corrections(job: ReachJob, setup: ReachSetup) -> list[Trial]:
    """Trials of a projection that is corrected again and again, the last first."""
    large, seeds, trials = replace(job, k=job.k + _CORRECTING_K), job.seeds(role="correction pilot"), []
    for number in range(_CORRECTIONS):
        assert setup.importance is not None
        attempts = Attempts(large, setup, traced=True)
        attempts(seeds[number])
        setup = replace(setup, importance=corrected(setup.importance, attempts.generations))
        trials.insert(0, try_out(job, setup))
    return trials
