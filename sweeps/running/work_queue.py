"""The randomizations still to do, cut into tasks that are long enough to hide their overhead."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...pipeline.errors import failure_text
from ...pipeline.job import Job, Seeds
from ...pipeline.problems import PROBLEMS
from ...pipeline.summaries import COMMON_FIELDS, SECONDS, WORK
from ...store.chunks import packed
from ..execution.tasks import DIED, MOST_TASK_VALUES, SHORTEST_TASK, Call, Progress, Returned, Task, task_length
from ..planning.plan import Unit

_MOMENT, _COARSE_TICK = 1e-5, 5e-4
_QUICK_K = 16
"""Up to this k, a randomization is taken to be short before it has been timed."""


class Order(NamedTuple):
    """What a worker needs to simulate a unit."""

    problem: str
    job: Job[Any]
    setup: Any
    seeds: Seeds
    columns: int

    @classmethod
    def of(cls, unit: Unit) -> "Order":
        return cls(unit.problem, unit.job, unit.role.setup, unit.seeds, unit.role.columns)


class SimulatedRows(NamedTuple):
    """The first `done` of the rows that were asked for, as chunks, and the seconds that one takes."""

    done: int
    chunks: dict[int, bytes]
    seconds: float
    failure: str = ""


def simulate(order: Order, indices: np.ndarray, time_limit: float = math.inf) -> SimulatedRows:
    """A row for each randomization, until the time is up or one fails."""
    rows, done, failure = np.empty((len(indices), order.columns)), 0, ""
    try:
        randomization = PROBLEMS[order.problem].simulator(order.job, order.setup)
        deadline, clock = math.inf, _finest_clock()
        while done < len(indices) and time.perf_counter() < deadline:
            began = clock()
            rows[done, WORK], fields = randomization(order.seeds[int(indices[done])])
            np.concatenate(fields, axis=None, out=rows[done, len(COMMON_FIELDS) :])
            rows[done, SECONDS] = clock() - began
            done += 1
            if done == 1:  # The first may have had to compile or to build a table, so it does not count.
                deadline = time.perf_counter() + time_limit
    except Exception as error:
        failure = failure_text(error)
    timed = rows[1:done] if done > 1 else rows[:done]
    seconds = float(timed[:, SECONDS].mean()) if done else math.nan
    return SimulatedRows(done, packed(indices[:done], rows[:done]), seconds, failure)


def _finest_clock() -> Callable[[], float]:
    """The thread's CPU time, unless that moves in coarse ticks, as on Windows. Then the time that passes."""
    began, until = time.thread_time(), time.perf_counter() + _MOMENT
    while time.perf_counter() < until:
        pass
    return time.thread_time if 0.0 < time.thread_time() - began < _COARSE_TICK else time.perf_counter


def batch_size(seconds: float, columns: int, length: float = SHORTEST_TASK) -> int:
    """How many randomizations go into a task of that length."""
    return max(1, min(int(length / max(seconds, 1e-6)), MOST_TASK_VALUES // columns))


@dataclass
class _Kind:
    """Units that differ only in their grid point, and so take about equally long. Of those `left`, `out` are sent."""

    left: int = 0
    out: int = 0
    seconds: float | None = None


@dataclass
class _Queue:
    """A unit's randomizations that are not handed out, how many are not back, and the seconds that one takes."""

    unit: Unit
    kind: _Kind
    left: int
    waiting: deque[np.ndarray] = field(default_factory=deque)
    seconds: float | None = None

    @property
    def likely_seconds(self) -> float | None:
        return self.kind.seconds if self.seconds is None else self.seconds

    def cut(self, size: int) -> "_Piece":
        indices = self.waiting.popleft()
        if len(indices) > size:
            self.waiting.appendleft(indices[size:])
        self.kind.out += len(indices[:size])
        return _Piece(self, indices[:size])


class _Piece(NamedTuple):
    queue: _Queue
    indices: np.ndarray


class WorkQueue:
    """A `Source` of randomizations.

    First a few of each kind are timed. Then the long ones go out, and the rest grid point by grid point, so that a
    worker builds a model's tables once. A task that turns out longer than expected gives back what it has not done.
    """

    def __init__(
        self, missing: list[tuple[Unit, np.ndarray]], batch: int | None, save: Callable[[Unit, SimulatedRows], None]
    ) -> None:
        self._batch, self._save = batch, save
        self._kinds: dict[tuple[str, str, int], _Kind] = {}
        self._open: deque[_Queue] = deque()
        probes = []
        for unit, indices in sorted(missing, key=lambda entry: -max(entry[0].job.k, _QUICK_K)):
            kind = self._kinds.setdefault((unit.role_name, unit.job.point_set, unit.job.k), _Kind())
            queue = _Queue(unit, kind, len(indices), deque([indices]))
            if not kind.left:
                probes.append(queue)
            kind.left += len(indices)
            self._open.append(queue)
        self._probes = deque(sorted(probes, key=lambda queue: queue.unit.job.k))
        self._done, self._spent = 0, 0.0

    def progress(self) -> Progress:
        due = self._done + sum(kind.left for kind in self._kinds.values())
        if any(kind.left and kind.seconds is None for kind in self._kinds.values()):
            return Progress(self._done, due, None)
        left = sum(kind.left * (kind.seconds or 0.0) for kind in self._kinds.values())
        return Progress(self._done, due, self._spent / (self._spent + left) if left else 1.0)

    def take(self, workers: int, longest: float) -> Task | None:
        if self._probes:
            return self._task([self._small_piece(self._probes.popleft())], longest)
        waiting = sum((kind.left - kind.out) * (kind.seconds or 0.0) for kind in self._kinds.values())
        length = task_length(waiting, workers, longest)
        pieces, seconds, values = [], 0.0, 0
        while queue := self._next_queue():
            each, columns = queue.likely_seconds, queue.unit.role.columns
            if self._batch or each is None:
                return self._task(pieces or [self._small_piece(queue)], length)
            size = min(batch_size(each, columns, length), len(queue.waiting[0]))
            seconds += size * each
            values += size * columns
            if pieces and (seconds > length or values > MOST_TASK_VALUES):
                break
            pieces.append(queue.cut(size))
        return self._task(pieces, length) if pieces else None

    def _next_queue(self) -> _Queue | None:
        while self._open and (self._open[0].unit.failure or not self._open[0].waiting):
            self._open.popleft()
        return self._open[0] if self._open else None

    def _small_piece(self, queue: _Queue) -> _Piece:
        return queue.cut(self._batch or (2 if queue.unit.job.k <= _QUICK_K else 1))

    def _task(self, pieces: list[_Piece], length: float) -> Task:
        time_limit = math.inf if self._batch else 2.0 * length

        def calls() -> list[Call]:
            # A unit may have failed while this task waited.
            wanted = [(queue.unit, indices[:0] if queue.unit.failure else indices) for queue, indices in pieces]
            return [Call(simulate, (Order.of(unit), indices, time_limit)) for unit, indices in wanted]

        def deliver(returned: Returned | None) -> None:
            for queue, indices in pieces:
                queue.kind.out -= len(indices)
            outcomes = [SimulatedRows(0, {}, math.nan, DIED)] if returned is None else returned.results
            for piece in reversed(pieces[len(outcomes) :]):
                self._put_back(piece.queue, piece.indices)
            for piece, outcome in zip(pieces, outcomes, strict=False):
                self._note(piece, outcome)

        return Task(calls, time_limit, deliver, parts=lambda: [self._task([piece], length) for piece in pieces])

    def _note(self, piece: _Piece, outcome: SimulatedRows) -> None:
        queue = piece.queue
        if queue.unit.failure:
            return
        queue.unit.failure = outcome.failure
        gone = queue.left if outcome.failure else outcome.done
        queue.left -= gone
        queue.kind.left -= gone
        if outcome.done:
            queue.seconds = queue.kind.seconds = outcome.seconds
            self._done += outcome.done
            self._spent += outcome.done * outcome.seconds
        self._put_back(queue, piece.indices[outcome.done :])
        self._save(queue.unit, outcome)

    def _put_back(self, queue: _Queue, indices: np.ndarray) -> None:
        if len(indices):
            queue.waiting.appendleft(indices)
            self._open.appendleft(queue)
