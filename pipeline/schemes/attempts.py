"""Attempts at a target. With an importance function, chains are copied and dropped on the way by a weight window."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.query import Query
from ..engines import stepper_for
from ..engines.method import Method
from ..engines.population import CENSORED, GOING, ON_TARGET, Until
from ..engines.stepper import Record, Steering
from ..guides.importance.by_states import importance_by_states
from ..guides.importance.function import Importance
from ..guides.mixture import MIXTURE_WEIGHT
from .first_phase import FirstPhase
from .weight_window import WeightWindow

_MOST_GENERATIONS = 100
_NOTHING_MORE = Record()


@dataclass(frozen=True)
class AttemptSetup:
    """Plain simulation has no importance function. One `by_states` is large, so each worker solves for it again.

    It is solved finely if given the `steps` of a path.
    """

    importance: Importance | None = None
    by_states: bool = False
    tilted: bool = False
    steps: float | None = None

    @property
    def is_plain(self) -> bool:
        return self.importance is None and not self.by_states

    @property
    def used(self) -> str:
        """The name of its method."""
        return "plain" if self.is_plain else "importance-sampling" if self.tilted else "splitting"

    def steering(self, query: Query) -> Steering:
        """An importance function that is all but exact needs no defensive mixture."""
        importance, is_exact = self.importance, False
        if self.by_states:
            solved = importance_by_states(query, self.steps)
            assert solved is not None
            importance, is_exact = solved
        if not self.tilted:
            return Steering(importance=importance)
        return Steering("fitted", importance=importance, mixture_weight=0.0 if is_exact else MIXTURE_WEIGHT)


class Hits(NamedTuple):
    """The chains that reached the target, and the work of all."""

    chains: np.ndarray
    work: int


class Generation(NamedTuple):
    """The chains soon after the start of a slice of time, and what became of those of the generation before.

    Attributes
    ----------
    contributions
        Each chain's weight times its importance.
    parents
        For each chain, its ancestor's place in the generation before.
    arrived
        For each chain of this generation, the weight of its descendants that reach the target before the next.
    """

    features: np.ndarray
    contributions: np.ndarray
    parents: np.ndarray
    arrived: np.ndarray


class Attempts:
    """If the record has `origins`, the last randomization leaves its `generations`."""

    def __init__(self, query: Query, method: Method, steering: Steering, record: Record = _NOTHING_MORE) -> None:
        self.query, self.importance, self._is_traced = query, steering.importance, record.origins
        self.stepper = stepper_for(query, method, steering, replace(record, weights=True))
        self._first_phase = FirstPhase(query.first_phase, self.stepper) if query.first_phase else None
        self.generations: list[Generation] = []

    @classmethod
    def of(cls, query: Query, method: Method, setup: AttemptSetup, record: Record = _NOTHING_MORE) -> "Attempts":
        return cls(query, method, setup.steering(query), record)

    def begin(self, seed: np.uint64, room: int, size: int) -> np.ndarray:
        """Start a randomization. Returns so many chains as they are when the target begins to count."""
        stepper = self.stepper
        stepper.begin(seed, room)
        chains = self._first_phase.run(seed, size) if self._first_phase else stepper.initial(size)
        return stepper.advance(chains, self._until_the_end, self._settings(0), steps=0)

    @property
    def _until_the_end(self) -> Until:
        return Until() if self.query.horizon is None else Until(self.query.horizon)

    def _settings(self, number: int) -> list[float]:
        return self.importance.settings(number) if self.importance else []

    def __call__(self, seed: np.uint64) -> Hits:
        stepper, rows, importance, size = self.stepper, self.stepper.rows, self.importance, self.stepper.method.chains
        self._window, self.generations = WeightWindow(size, rows, seed), []
        chains = self.begin(seed, self._window.room if importance else size, size)
        self._hits, self._reached = [chains[:, :0]], 0.0
        self._keep_hits(chains)
        going = rows.with_status(chains, GOING)
        if importance is None:
            self._keep_hits(stepper.advance(going, self._until_the_end))
        else:
            going[rows.log_importance] = np.log(max(importance.chance, np.finfo(float).tiny))
            lengths = np.diff(importance.ends, prepend=0.0)
            for number, end in enumerate(importance.ends):
                going[rows.log_importance] = stepper.log_importance(going, self._settings(number))
                # In a single step, solved states are tilted towards the next slice's importance, which is exact.
                looks_ahead = importance.states.size and lengths[number] == 1.0 and not self.query.continuous
                going = self._through_slice(going, Until(end), self._settings(number + 1 if looks_ahead else number))
        return Hits(np.hstack(self._hits), stepper.work + (self._first_phase.work if self._first_phase else 0))

    def _through_slice(self, going: np.ndarray, until: Until, settings: list[float]) -> np.ndarray:
        """The chains that come to the slice's end."""
        stepper, rows, window = self.stepper, self.stepper.rows, self._window
        going = window.applied(going, self._reached, adapts=False)
        waiting = [going[:, :0]]
        if self._is_traced:
            waiting[0], going = self._new_generation(going, until, settings)
        of_waiting = window.contributions(waiting[0]).sum()
        while going.size:
            chains = stepper.advance(going, until, settings, window.stride)
            self._keep_hits(chains)
            if (censored := rows.with_status(chains, CENSORED)).size:
                waiting.append(censored)
                of_waiting += window.contributions(censored).sum()
            going = window.applied(rows.with_status(chains, GOING), of_waiting + self._reached)
            if self._is_traced and not self.query.is_timed and len(self.generations) < _MOST_GENERATIONS:
                _, going = self._new_generation(going, until, settings)
        return np.hstack(waiting)

    def _new_generation(self, going: np.ndarray, until: Until, settings: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """The chains that wait, and those that go on. A step comes first, so that states left at once are seen."""
        stepper, rows = self.stepper, self.stepper.rows
        steps_first = self.query.continuous and self.query.is_timed
        chains = stepper.advance(going, until, settings, 1) if steps_first else going
        self._keep_hits(chains)
        chains = chains[:, rows.unfinished(chains)]
        parents, size = chains[rows.origin].astype(int), chains.shape[1]
        contributions = self._window.contributions(chains)
        self.generations.append(Generation(stepper.features(chains), contributions, parents, np.zeros(size)))
        chains[rows.origin] = np.arange(size)
        waits = (chains[rows.status] == CENSORED) & steps_first
        return chains[:, waits], chains[:, ~waits]

    def _keep_hits(self, chains: np.ndarray) -> None:
        rows = self.stepper.rows
        if not (hits := rows.with_status(chains, ON_TARGET)).size:
            return
        self._hits.append(hits)
        self._reached += hits[rows.weight].sum()
        if self.generations:
            np.add.at(self.generations[-1].arrived, hits[rows.origin].astype(int), hits[rows.weight])
