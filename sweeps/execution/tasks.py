"""Calls, the tasks that carry them, and a queue that cuts the one into the other."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple, Protocol

from threadpoolctl import ThreadpoolController

SHORTEST_TASK = 0.1
_MOST_TASKS_A_SECOND = 80.0
MOST_TASK_VALUES = 2**20
"""How many numbers a task carries at most, either way, unless a single call has more."""

DIED = "Every worker that took this task died. Is there memory for it?"


class Things(NamedTuple):
    """What a stage's calls are, in words."""

    one: str
    several: str

    def counted(self, number: int) -> str:
        return f"{number:,} {self.one if number == 1 else self.several}"


class Call(NamedTuple):
    """A function of this package, and its arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Returned(NamedTuple):
    """The results of a task's first calls, and the time that they took. The others were left for lack of time."""

    results: list[Any]
    seconds: float


class Task(NamedTuple):
    """Work for one worker.

    Attributes
    ----------
    calls
        Makes the calls when they are about to be sent, so that waiting tasks hold no data.
    time_limit
        No call is begun after this many seconds.
    deliver
        Takes what came back, or None if the task killed its workers.
    parts
        The same work, as a task for each call.
    """

    calls: Callable[[], list[Call]]
    time_limit: float
    deliver: Callable[[Returned | None], None]
    parts: Callable[[], list["Task"]]


class Progress(NamedTuple):
    """Things done and due, and the share of the work that is done, if that is known."""

    done: int
    due: int
    share: float | None


class Source(Protocol):
    """Hands out tasks one by one, so that their sizes follow the latest timings and no graph is ever large."""

    def take(self, workers: int, longest: float) -> Task | None:
        """A task of up to `longest` seconds, or None if there is none until others have come back."""
        ...

    def progress(self) -> Progress: ...


def perform(calls: list[Call], time_limit: float) -> Returned:
    """What a worker does with a task."""
    began, results = time.perf_counter(), []
    for function, arguments in calls:
        results.append(function(*arguments))
        if time.perf_counter() - began > time_limit:
            break
    return Returned(results, time.perf_counter() - began)


def one_blas_thread() -> Any:
    """A context in which linear algebra takes one thread: so tasks do not crowd each other, and round alike."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def task_length(seconds_left: float, workers: int, longest: float) -> float:
    """Tasks shorten as the work runs out, so that no worker is left alone with a long one."""
    return min(longest, max(SHORTEST_TASK, workers / _MOST_TASKS_A_SECOND, seconds_left / (2 * workers)))


class PendingCall(NamedTuple):
    """A call that is to be made, who takes its result or hears that it is `lost`, and the numbers that it carries."""

    call: Callable[[], Call]
    deliver: Callable[[Any], None]
    lost: Callable[[], None]
    values: int = 0


class CallQueue:
    """A `Source` of calls that take about equally long. More may be added while it is worked off."""

    def __init__(self, pending_calls: Iterable[PendingCall] = ()) -> None:
        self._waiting = deque(pending_calls)
        self._due, self._done = len(self._waiting), 0
        self._seconds_each: float | None = None

    def add(self, pending: PendingCall) -> None:
        self._waiting.append(pending)
        self._due += 1

    def progress(self) -> Progress:
        return Progress(self._done, self._due, self._done / self._due if self._done else None)

    def take(self, workers: int, longest: float) -> Task | None:
        if not self._waiting:
            return None
        each = self._seconds_each or longest
        length = task_length(each * len(self._waiting), workers, longest)
        chosen = [self._waiting.popleft()]
        values = chosen[0].values
        while self._waiting and (len(chosen) + 1) * each <= length:
            values += self._waiting[0].values
            if values > MOST_TASK_VALUES:
                break
            chosen.append(self._waiting.popleft())
        return self._task(chosen, 2.0 * length)

    def _task(self, pending_calls: list[PendingCall], time_limit: float) -> Task:
        def deliver(returned: Returned | None) -> None:
            if returned is not None:
                self._hand_over(pending_calls, returned)
            else:
                self._done += 1
                pending_calls[0].lost()

        def parts() -> list[Task]:
            return [self._task([pending], time_limit) for pending in pending_calls]

        return Task(lambda: [pending.call() for pending in pending_calls], time_limit, deliver, parts)

    def _hand_over(self, pending_calls: list[PendingCall], returned: Returned) -> None:
        done = len(returned.results)
        self._done += done
        self._seconds_each = returned.seconds / done
        self._waiting.extendleft(reversed(pending_calls[done:]))
        for pending, result in zip(pending_calls, returned.results, strict=False):
            pending.deliver(result)
