"""What the walkers share that are moved from Python, a step of all the chains at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...models.base import Model
from ...models.events.formulas import variable
from ..compiler.routine import Evaluator
from .draws import Draws
from .method import Method
from .walkers import GOING, PARKED, Course, WalkerRows

_REAL_BYTES, _COPIES = 8, 6
_SHARED_ROWS = 5


class PlainWalkers(ABC):
    """The state's rows are followed by those of `WalkerRows`, and then by one that the engine has for itself."""

    operations_a_step: float = 1.0

    def __init__(
        self, model: Model, method: Method, course: Course, width: int, uniforms: int, steps: int | None
    ) -> None:
        self.model, self.method, self.course = model, method, course
        self.rows = WalkerRows(width, *range(width, width + _SHARED_ROWS))
        self.own_row = self.rows.status + 1
        self.bytes_per_chain = _COPIES * _REAL_BYTES * (self.own_row + uniforms)
        self.work = 0
        self._uniforms, self._steps = uniforms, steps
        method.check_points(uniforms, steps, leading=0)
        method.check_counting(obstacle='problem = "reach" steps every chain')
        if course.importance:
            # Its variables are the state's, then the old logarithm, then the first two measures.
            measures = [variable(width + 1), variable(width + 2), *map(variable, range(width))]
            self._log_of = Evaluator([course.importance.formula(measures, variable(width), first=1)], width + 3)

    def begin(self, key: np.uint64, room: int) -> None:
        self.work, self._draws = 0, Draws(self.method, key, room, self._uniforms, self._steps)

    def fresh(self, states: np.ndarray) -> np.ndarray:
        chains = np.zeros(((self.rows.total or self.own_row) + 1, states.shape[1]))
        chains[: self.rows.width] = states
        chains[self.rows.weight], chains[self.rows.origin] = 1.0, np.arange(states.shape[1])
        return chains

    def advance(self, chains: np.ndarray, settings: Sequence[float], steps: int | None) -> np.ndarray:
        rows, aside, taken = self.rows, [], 0
        chains = chains.copy()
        chains[rows.status] = GOING
        while chains.size and taken != steps:
            if self.model.horizon is None and self._draws.count >= self.method.max_steps:
                raise self.method.step_limit(self.model)
            if self.method.family.sorts and self.method.sort != "none":
                keys = chains[rows.log] if self.course.importance else self.scores(chains)
                chains = chains.take(keys.argsort(kind="stable"), axis=1)
            self.step(chains, self.draw(chains), settings)
            going = chains[rows.status] == GOING
            if not self.continuous:
                chains[rows.status, going & (chains[rows.clock] >= settings[0])] = PARKED
                going = chains[rows.status] == GOING
            self.work, taken = self.work + len(going), taken + 1
            if not going.all():
                aside.append(chains.compress(~going, axis=1))
                chains = chains.compress(going, axis=1)
        return np.concatenate([*aside, chains], axis=1)

    def draw(self, chains: np.ndarray) -> np.ndarray:
        """The next points, a column for each chain."""
        return self._draws(chains[self.rows.origin])

    def logs(self, chains: np.ndarray, settings: Sequence[float]) -> np.ndarray:
        return self.log_at(self.measures(chains), chains[self.rows.log], settings)

    def log_at(self, measures: np.ndarray, otherwise: np.ndarray, settings: Sequence[float]) -> np.ndarray:
        if not self.course.importance:
            return otherwise
        return self._log_of(np.concatenate([measures[2:], otherwise[None], measures[:2]]), settings)[0]

    @property
    @abstractmethod
    def continuous(self) -> bool: ...

    @abstractmethod
    def measures(self, states: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def scores(self, chains: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def step(self, chains: np.ndarray, uniforms: np.ndarray, settings: Sequence[float]) -> None:
        """Move each chain once, and set all of its rows."""
