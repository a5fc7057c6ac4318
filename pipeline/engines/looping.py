"""The steppers that run in the compiled loop. Making its matrices can take longer than a run, so they are reused."""

from typing import Any, NamedTuple

import numpy as np

from ...models.query import Query
from ..compiler.routine import Routine
from ..compiler.vector_source import LANES
from ..points.family import BLOCK
from ..rows import REAL_BYTES, empty_rows
from ..sorts import Sort
from . import loop
from .loop import ASIDE, LIVE, STEP, WORK, LoopRows, Matrices, Step
from .method import Method, sorter
from .population import ABSENT, Rows, Until
from .stepper import Settings, Steering, Stepper

_MATRICES = 4
"""Going, sorted, set aside, and the caller's own."""


class Routines(NamedTuple):
    """A step as machine code.

    Attributes
    ----------
    step, look
        The first moves a chain. The second only sets its status and its keys, as they are before its first step.
    keys
        The rows that chains are sorted by, unless the sort is on the state.
    uniforms, inputs
        How many uniforms a step draws, and how many rows a recurrence's kernel hands to the routine.
    """

    rows: Rows
    step: Routine
    look: Routine
    keys: range
    uniforms: int
    inputs: int = 1


class Recurring(NamedTuple):
    """A recurrence's kernel, as an address or a Python function; its values; and what j exceeds the loop's step by."""

    kernel: Any
    values: np.ndarray
    offset: int


_NO_RECURRENCE = Recurring(0, np.zeros(1), 0)


class LoopStepper(Stepper):
    """`draws` is the most points that a path takes, if anything bounds that."""

    def __init__(
        self, query: Query, method: Method, steering: Steering, routines: Routines, sort: Sort, draws: int | None
    ) -> None:
        super().__init__(query, method, steering, rows := routines.rows)
        self._routines, self._sort, self._draws = routines, sort, draws
        self._leading = sort.leading(rows.width)
        keys = range(rows.width) if sort.on_state else routines.keys
        origin = rows.origin if method.family.classical else ABSENT
        self._loop_rows = LoopRows(origin, rows.status, keys.start, keys.stop)
        self._counters, self._room = np.zeros(4, np.int64), 0
        self.bytes_per_chain = _MATRICES * rows.total * REAL_BYTES + sort.bytes_per_key
        method.check_points(routines.uniforms, draws, self._leading)

    @property
    def work(self) -> int:
        return int(self._counters[WORK])

    def begin(self, seed: np.uint64, room: int) -> None:
        super().begin(seed, room)
        self._counters[:] = 0
        if room == self._room:
            return
        chains, spare, aside = (empty_rows(self.rows.total, room) for _ in range(3))
        out = empty_rows(self._routines.inputs, BLOCK)
        chains[:] = spare[:] = out[:] = 0.0  # A last vector reaches beyond the chains, and stray bits could slow it.
        self._matrices = Matrices(chains, spare, aside, np.empty(BLOCK, np.uint32), out, np.empty(BLOCK, np.uint8))
        self._points = self.method.points(room, self._routines.uniforms, self._leading, self._draws)
        self._points.block[:] = 0.5
        self._sorter = sorter(self._sort, self.method, room)
        self._room = room

    def _advance(self, chains: np.ndarray, until: Until, settings: Settings, steps: int | None) -> np.ndarray:
        all_settings = np.concatenate([until, settings])
        if steps == 0:
            padded = np.pad(chains, ((0, 0), (0, LANES)))
            self._routines.look(padded, chains.shape[1], all_settings)
            return padded[:, :-LANES]
        most_steps = self.method.steps_allowed(self.query)
        last = most_steps if steps is None else min(most_steps, self._counters[STEP] + steps)
        chains = self._stepped(chains, all_settings, last)
        if self._counters[LIVE] and self._counters[STEP] == most_steps:
            raise self.method.step_limit(self.query.model, self._text_of(chains[:, -1]), most_steps)
        return chains

    def _loop(
        self, chains: np.ndarray, settings: np.ndarray, last: int, recurrence: Recurring = _NO_RECURRENCE
    ) -> np.ndarray:
        """The chains after the loop's step `last` at the latest. Those that are still going come last."""
        matrices, counters, routines, size = self._matrices, self._counters, self._routines, chains.shape[1]
        matrices.chains[:, :size] = chains
        routines.look(matrices.chains, size, settings)
        counters[LIVE], counters[ASIDE] = size, 0
        model, values, offset = recurrence
        run = loop.run.py_func if callable(model) else loop.run
        step = Step(routines.step.address, routines.step.numbers(settings), values, offset)
        run(model, step, matrices, self._loop_rows, self._points, self._sorter, counters, self._seed, last)
        return matrices.aside[:, :size]

    def _stepped(self, chains: np.ndarray, settings: np.ndarray, last: int) -> np.ndarray:
        """The same, with whatever the engine adds."""
        return self._loop(chains, settings, last)

    def _text_of(self, chain: np.ndarray) -> str:
        """Its state as a message names it, if it can."""
        return ""
