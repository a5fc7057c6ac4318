"""A recurrence's chains on their way to the target, or to a rare cost."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....models.base import Recurrence, declares, start_of
from ....models.reaching import RecurrenceCycle
from ....models.uniformization import whole_horizon
from ...compiler import kernel_source
from ...compiler.kernel_source import DRAW_START, STOPPED
from ...compiler.program import Program, build
from ...compiler.variant import CYCLES, ENDLESS_COSTS, Variant
from ..method import Method
from ..plain_walkers import PlainWalkers
from ..walkers import ENDED, GOING, ON_TARGET, Course, Outcome
from .faults import traced_step

_OUTCOMES = 4
_SCORE, _TIME = range(2)


class _Moved(NamedTuple):
    """Chains after a step, and what it adds to their totals."""

    states: np.ndarray
    scores: np.ndarray
    status: np.ndarray
    added: np.ndarray | float


class RecurrenceWalkers(PlainWalkers):
    """The `Walkers` of a recurrence. A chain's own row is its score."""

    _cycle_variant = CYCLES

    def __init__(self, model: Recurrence, method: Method, course: Course) -> None:
        is_cycle = isinstance(model, RecurrenceCycle)
        self._model = model.model if isinstance(model, RecurrenceCycle) else model
        self._variant = self._cycle_variant if is_cycle else Variant(scores=True)
        self._program = build(self._model, "key", self._variant, method.python)
        self._shape = shape = self._program.shape
        steps = None if model.horizon is None else whole_horizon(model.horizon) + bool(shape.start_uniforms)
        super().__init__(model, method, course, len(shape.whole), max(shape.uniforms, shape.start_uniforms), steps)
        self.rows = self.rows._replace(total=self.own_row + 1)

    @property
    def continuous(self) -> bool:
        return False

    def initial(self, size: int) -> np.ndarray:
        chains = self.fresh(np.zeros((self.rows.width, size)))
        if self._shape.start_uniforms:
            return self._placed(chains, self._moved(chains, self.draw(chains), DRAW_START))
        chains[: self.rows.width] = np.reshape(start_of(self._model), (-1, 1))
        return self._placed(chains, self._moved(chains, None, 0))

    def step(self, chains: np.ndarray, uniforms: np.ndarray, settings: Sequence[float]) -> None:
        rows = self.rows
        chains[rows.clock] += 1.0
        moved = self._moved(chains, uniforms, int(chains[rows.clock, 0]))
        self._placed(chains, moved)
        chains[rows.log] = self.log_at(_measures(moved), chains[rows.log], settings)

    def scores(self, chains: np.ndarray) -> np.ndarray:
        return chains[self.own_row]

    def measures(self, states: np.ndarray) -> np.ndarray:
        return _measures(self._moved(states, None, 0))

    def outcomes(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Outcome]:
        size = states.shape[1]
        clocks = clocks if self._variant.stops else np.zeros(size)  # Then no step depends on j.
        for _ in range(_OUTCOMES):
            measures, status = np.empty((2 + len(states), size)), np.empty(size)
            for clock in np.unique(clocks):
                now = clocks == clock
                uniforms = rng.uniform(2.0**-53, 1.0, (self._shape.uniforms, now.sum()))
                moved = self._moved(states[:, now], uniforms, int(clock) + 1)
                measures[:, now], status[now] = _measures(moved), moved.status
            yield Outcome(np.full(size, 1.0 / _OUTCOMES), measures, status)

    def _placed(self, chains: np.ndarray, moved: _Moved) -> np.ndarray:
        rows = self.rows
        chains[: rows.width], chains[self.own_row], chains[rows.status] = moved.states, moved.scores, moved.status
        chains[rows.total] += moved.added
        return chains

    def _moved(self, states: np.ndarray, uniforms: np.ndarray | None, j: int) -> _Moved:
        """At j = 0 nothing moves."""
        after, out, flags = self._called(self._program, self._variant, states, uniforms, j)
        status = np.where(flags & kernel_source.ON_TARGET, ON_TARGET, np.where(flags & STOPPED, ENDED, GOING))
        return _Moved(after, out[_SCORE], status, out[_TIME] if self._variant.timed else 0.0)

    def _called(
        self, program: Program, variant: Variant, states: np.ndarray, uniforms: np.ndarray | None, j: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states after step j, what the kernel puts out, and its flags."""
        width, size = self.rows.width, states.shape[1]
        draws = np.zeros((max(self._shape.uniforms, self._shape.start_uniforms), size))
        if uniforms is not None:
            draws[: len(uniforms)] = uniforms
        chains = np.zeros((width + program.shape.keys, size))
        chains[:width] = states[:width]
        out, flags = np.empty((variant.rows(self._model), size)), np.empty(size, np.uint8)
        traced_step(self._model, program, chains, draws, out, flags, 0, size, j, np.inf)
        return chains[:width], out, flags


class _CostWalkers(RecurrenceWalkers):
    """Chains from a home, on their way to a step that has a cost."""

    _cycle_variant = ENDLESS_COSTS

    def __init__(self, model: RecurrenceCycle, method: Method, course: Course) -> None:
        super().__init__(model, method, course)
        self._home, self._output = np.reshape(model.home, (-1, 1)), model.output
        self._scoring = build(self._model, "key", CYCLES, method.python) if declares(model, "score") else None

    def initial(self, size: int) -> np.ndarray:
        chains = self.fresh(self._home.repeat(size, axis=1))
        return self._placed(chains, self._moved(chains, None, 0))

    def _moved(self, states: np.ndarray, uniforms: np.ndarray | None, j: int) -> _Moved:
        after, out, _ = self._called(self._program, self._variant, states, uniforms, j)
        scores = self._called(self._scoring, CYCLES, after, None, 0)[1][_SCORE] if self._scoring else after.sum(axis=0)
        if j == 0:
            return _Moved(after, scores, np.full(len(scores), GOING), 0.0)
        unless_paid = np.where((after == self._home).all(axis=0), ENDED, GOING)
        return _Moved(after, scores, np.where(out[self._output] != 0.0, ON_TARGET, unless_paid), out[self._output])


def recurrence_walkers(model: Recurrence, method: Method, course: Course) -> RecurrenceWalkers:
    if isinstance(model, RecurrenceCycle) and model.home:
        return _CostWalkers(model, method, course)
    return RecurrenceWalkers(model, method, course)


def _measures(moved: _Moved) -> np.ndarray:
    return np.concatenate([np.zeros((1, len(moved.scores))), moved.scores[None], moved.states])
