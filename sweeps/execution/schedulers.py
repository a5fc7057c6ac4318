"""Running tasks with dask: on threads, on local processes, or on a running cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

import psutil

from ...models.errors import suggest
from ..errors import SweepError
from .cluster import Cluster
from .local_cluster import local_client
from .tasks import SHORTEST_TASK, Returned, Source, Task, one_blas_thread, perform

_MOST_WAVE_TASKS = 48
"""For each worker."""
_SECONDS_A_TICK = 1.0


class Scheduler(Protocol):
    """Runs tasks, and delivers what they return in the calling thread."""

    def capacity(self) -> tuple[float, int]:
        """The memory of the smallest worker process, and how many tasks share it."""
        ...

    def run(self, source: Source, tick: Callable[[], None]) -> None:
        """Work a source off. `tick` is called after each task, and about once a second in between."""


def local_workers(name: str, workers: int | None) -> int | None:
    """How many tasks would run at once on this machine; None for a cluster's address."""
    if workers is not None and workers < 1:
        raise SweepError(f"workers = {workers} is not valid. Use 1 or more.")
    if "://" in name:
        return None
    if name not in ("threads", "processes"):
        raise SweepError(
            f"There is no scheduler '{name}'. {suggest(name, ['threads', 'processes', 'tcp://HOST:PORT'])}"
        )
    from dask.system import CPU_COUNT

    return workers or CPU_COUNT


def local_memory() -> float:
    """The memory that this process may use, within its container's limit if it has one."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


@contextmanager
def open_scheduler(name: str, workers: int | None, client: Any = None, debug: bool = False) -> Iterator[Scheduler]:
    """The scheduler that was asked for. Debugging runs in the calling thread, where `pdb` works."""
    if debug:
        yield THIS_THREAD
        return
    if client is None and name == "threads":
        yield Threads(local_workers(name, workers) or 1)
        return
    import distributed

    with ExitStack() as stack:
        is_ours = client is None and name == "processes"
        if is_ours:
            client = stack.enter_context(local_client(local_workers(name, workers)))
        elif client is None:
            try:
                client = stack.enter_context(distributed.Client(name, set_as_default=False, timeout="15s"))
            except (OSError, ValueError) as error:
                raise SweepError(f"Cannot reach a dask scheduler at {name}: {error}. Check the address.") from None
        yield Cluster(client, may_grow=not is_ours)


class Threads:
    """dask's threaded scheduler, given a wave of tasks at a time. Waves grow, since early ones teach their timings."""

    def __init__(self, workers: int, synchronous: bool = False) -> None:
        self._workers, self._synchronous = workers, synchronous

    def capacity(self) -> tuple[float, int]:
        return local_memory(), self._workers

    def run(self, source: Source, tick: Callable[[], None]) -> None:
        from dask import local

        # dask waits for its tasks in a thread of its own, so that this one can tick while a long task runs.
        pool = local.synchronous_executor if self._synchronous else ThreadPoolExecutor(self._workers + 1)
        most = 1 if self._synchronous else _MOST_WAVE_TASKS
        size = min(2, most)
        try:
            with one_blas_thread():
                while wave := self._wave(source, size):
                    self._run_wave(wave, pool, tick)
                    size = min(2 * size, most)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _run_wave(self, wave: list[Task], pool: Executor, tick: Callable[[], None]) -> None:
        from dask import local

        landed: SimpleQueue[tuple[Task, Returned] | None] = SimpleQueue()

        def finished(key: tuple[str, int], held: list[Returned], *_: Any) -> None:
            landed.put((wave[key[1]], held.pop()))  # Popped, since dask keeps a wave's results to its end.

        graph = {("task", number): (partial(_held_result, task),) for number, task in enumerate(wave)}
        hooks = [(None, None, None, finished, None)]  # The fourth is called after each task.
        running = pool.submit(
            local.get_async, pool.submit, self._workers, graph, list(graph), callbacks=hooks, chunksize=1
        )
        running.add_done_callback(lambda _: landed.put(None))
        while True:
            with suppress(Empty):
                if (landing := landed.get(timeout=_SECONDS_A_TICK)) is None:
                    running.result()
                    return
                task, returned = landing
                task.deliver(returned)
            tick()

    def _wave(self, source: Source, size: int) -> list[Task]:
        wave: list[Task] = []
        while len(wave) < size * self._workers and (task := source.take(self._workers, SHORTEST_TASK)):
            wave.append(task)
        return wave


def _held_result(task: Task) -> list[Returned]:
    return [perform(task.calls(), task.time_limit)]


THIS_THREAD = Threads(1, synchronous=True)
