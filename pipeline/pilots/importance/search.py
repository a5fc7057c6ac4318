"""The search for a projection of the chain that makes a good importance function."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....models.base import declares
from ....models.query import Query
from ...engines.population import DISTANCE, FIRST_VARIABLE, SCORE
from ...engines.stepper import Record, Steering
from ...guides.importance.function import Importance, slice_ends
from ...job import Job
from ...schemes.attempts import Attempts, AttemptSetup
from .correction import corrected
from .exploration import CHAINS, Exploration, explore
from .projection import projected
from .smoothing import slow_part
from .trials import FAIR_VARIANCE, Trial, best_of, may_drift, try_out

_MOST_VARIABLES_TRIED = 8
_CORRECTIONS, _CORRECTING_K = 2, 4
_SMALL_VARIANCE = 1.0
"""Above this, a projection is corrected."""
_LARGE_VARIANCE = 50.0
"""Above this, further coordinates are tried."""


def try_projections(job: Job[Any], query: Query, steps: float) -> list[Trial]:
    """Trials of ever more projections, until one is good enough. A path has about so many steps."""
    search, trials = _Search(job, query, steps), []
    hints, variables = search.features_to_try()
    # An exploration can be unlucky, so the hints get a second one.
    rounds = (hints, 0.0), (hints, FAIR_VARIANCE), (variables, _LARGE_VARIANCE)
    for number, (features, good_enough) in enumerate(rounds):
        if not trials or best_of(trials).variance > good_enough:
            trials += search.projections(features, number)
    return trials


class _Search:
    def __init__(self, job: Job[Any], query: Query, steps: float) -> None:
        self._job, self._query, self._steps = job, query, steps
        self._explorers = Attempts(query, replace(job, point_set="mc").method, Steering("exploring"))
        self._width = self._explorers.stepper.rows.width

    def features_to_try(self) -> tuple[list[int], list[int]]:
        """First the distance from the target and the model's score, and then the variables."""
        hints = [DISTANCE] if self._job.compiled else []
        if declares(self._query.model, "score"):
            hints.append(SCORE)
        variables = list(range(FIRST_VARIABLE, FIRST_VARIABLE + min(self._width, _MOST_VARIABLES_TRIED)))
        return hints, variables if SCORE in hints or self._width == 1 else [*variables, SCORE]

    def projections(self, features: list[int], number: int) -> list[Trial]:
        """Trials of the projection on each feature, and if need be of the best one corrected, and then made fine."""
        seeds, stepper = self._job.seeds(role=f"importance pilot {number}"), self._explorers.stepper
        ends, rng, trials = slice_ends(self._query), np.random.default_rng(seeds[0]), []
        stepper.begin(seeds[1], CHAINS)
        coordinates = np.eye(len(stepper.features(stepper.initial(1))))

        def along(coordinate: np.ndarray) -> Exploration:
            return explore(self._explorers, ends, coordinate, self._steps, seeds[1])

        hidden = [along(coordinate) for coordinate in coordinates[FIRST_VARIABLE + self._width :]]
        others = [projected(stepper, each, rng) for each in hidden]
        leader: Exploration | None = None

        def shows_a_way(own: Exploration) -> bool:
            """Try its projection, and keep it as the leader if that is the best so far."""
            nonlocal leader
            found = self._trial_of([projected(stepper, own, rng), *others])
            trials.extend(found)
            if found and best_of(trials) is found[0]:
                leader = own
            return bool(found)

        for coordinate in coordinates[features]:
            own = along(coordinate)
            if shows_a_way(own) and best_of(trials).variance > _LARGE_VARIANCE and self._width > 1:
                shows_a_way(along(slow_part(stepper, own.samples, coordinate, rng)))
        if leader is None:
            return []
        coarse = self._with_corrections(trials)
        if best_of(coarse).variance <= FAIR_VARIANCE or not may_drift(self._query, self._steps):
            return coarse
        fine = self._trial_of([projected(stepper, each, rng, fine=True) for each in (leader, *hidden)])
        return [*coarse, *self._with_corrections(fine)]

    def _trial_of(self, projections: list[Importance | None]) -> list[Trial]:
        """One of those projections together that show a way to the target, if any does."""
        if not (found := [importance for importance in projections if importance]):
            return []
        importance = replace(found[0], others=tuple(found[1:]))
        return [try_out(self._job, self._query, AttemptSetup(importance, tilted=self._query.lists_jumps))]

    def _with_corrections(self, trials: list[Trial]) -> list[Trial]:
        """The trials, after those of the best one corrected again and again if it needs that, the last first."""
        if not (trials and (best := best_of(trials)).mean and best.variance > _SMALL_VARIANCE):
            return trials
        large, seeds = replace(self._job, k=self._job.k + _CORRECTING_K), self._job.seeds(role="correction pilot")
        setup = best.choice.setup
        for number in range(_CORRECTIONS):
            assert setup.importance is not None
            attempts = Attempts.of(self._query, large.method, setup, Record(origins=True))
            attempts(seeds[number])
            setup = replace(setup, importance=corrected(setup.importance, attempts.generations))
            trials = [try_out(self._job, self._query, setup), *trials]
        return trials
