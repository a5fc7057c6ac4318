"""Running tasks on a distributed cluster, whose workers may share no disk with the driver."""

import io
import pickle
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np

from ...models.base import Model
from ..errors import ClusterError, SweepError
from ..reading.own_modules import OwnModules
from .serialized_models import shipped, unpacked
from .tasks import Call, Returned, Source, Task, one_blas_thread, perform

VERSION = metadata.version("arrayrqmc")

_LARGE_BYTES = 2**17
_USUAL_TASK, _LONGEST_TASK, _TASKS_A_SECOND = 1.0, 30.0, 50.0
"""A task costs the driver, the scheduler and the worker some 10 ms between them, so more threads get longer ones."""
_FIRST_TASKS = 4
_TASKS_IN_FLIGHT, _TASKS_AHEAD = 2, 64
"""For each thread. An adaptive cluster grows only by the work that its scheduler sees, so it is shown more."""
_MOST_TASKS_AHEAD, _MOST_BYTES_AHEAD = 512, 2**26
_RECOUNT_SECONDS = 0.5


class Cluster:
    """A distributed client. dask reruns the tasks of a lost worker.

    When it gives up on one, it may be blaming it for another's deed: it counts a death against every task that the
    worker held. So each call of that task is tried again with nothing beside it.
    """

    def __init__(self, client: Any, may_grow: bool = True) -> None:
        self._client, self._may_grow = client, may_grow
        self._serialized_models: dict[Model, Any] = {}
        self._run = uuid.uuid4().hex
        self._remote = _remote_call(VERSION)
        self._submitted = 0
        self._threads, self._counted = 1, -np.inf

    def capacity(self) -> tuple[float, int]:
        """If no worker is up, this waits for one. An adaptive cluster starts none until it has a task."""
        while not (workers := self._client.scheduler_info(n_workers=-1)["workers"].values()):
            self._client.submit(int, pure=False).result()
        limits = [(worker["memory_limit"], worker["nthreads"]) for worker in workers if worker["memory_limit"]]
        return min(limits, key=lambda limit: limit[0] / limit[1], default=(np.inf, 1))

    def run(self, source: Source, tick: Callable[[], None]) -> None:
        flight, withdrawn = _Flight(), deque[Task]()
        try:
            while True:
                while self._has_room(flight, source) and (task := self._next(withdrawn, source)):
                    flight.add(task, *self._submit(task))
                if not flight:
                    return
                if landed := flight.next_landed():
                    task, future = landed
                    if (returned := self._returned(future)) is None:
                        withdrawn += flight.withdraw()
                        self._run_alone(task.parts(), tick)
                    else:
                        task.deliver(returned)
                tick()
        except OSError as error:
            raise ClusterError(f"The connection to the cluster was lost: {error}.") from None
        finally:
            flight.withdraw()

    def _run_alone(self, suspects: list[Task], tick: Callable[[], None]) -> None:
        for task in suspects:
            future, _ = self._submit(task)
            task.deliver(self._returned(future))
            tick()

    def _next(self, withdrawn: deque[Task], source: Source) -> Task | None:
        if withdrawn:
            return withdrawn.popleft()
        return source.take(self._threads, float(np.clip(self._threads / _TASKS_A_SECOND, _USUAL_TASK, _LONGEST_TASK)))

    def _has_room(self, flight: "_Flight", source: Source) -> bool:
        """Tasks are tiny until it is known how long calls take, so till then their number grows only slowly."""
        now = time.monotonic()
        if now - self._counted > _RECOUNT_SECONDS:
            self._threads, self._counted = max(1, sum(self._client.nthreads().values())), now
        if source.progress().share is None:
            return len(flight) < min(_FIRST_TASKS * (1.0 + (now - flight.began) ** 3), self._threads + _FIRST_TASKS)
        if len(flight) < _TASKS_IN_FLIGHT * self._threads:
            return True
        has_room = len(flight) < min(_TASKS_AHEAD * self._threads, _MOST_TASKS_AHEAD)
        return self._may_grow and has_room and flight.bytes < _MOST_BYTES_AHEAD

    def _submit(self, task: Task) -> tuple[Any, int]:
        """The future, and the bytes that went with it."""
        packer = _Packer(content := io.BytesIO())
        packer.dump(task.calls())
        serialized_models = [self._serialized(model) for model in packer.models]
        self._submitted += 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # A cell's rows can reach a worker no other way.
            arguments = content.getvalue(), task.time_limit, *serialized_models
            future = self._client.submit(self._remote, *arguments, pure=False, priority=-self._submitted)
        return future, sum(len(each) for each in arguments if isinstance(each, bytes))

    def _serialized(self, model: Model) -> Any:
        """A model, packed once."""
        if model not in self._serialized_models:
            packed = shipped(model, self._run)
            # A large one is sent once, as a task's result, which dask can make again if a worker is lost.
            is_large = len(packed) >= _LARGE_BYTES
            self._serialized_models[model] = self._client.submit(bytes, packed) if is_large else packed
        return self._serialized_models[model]

    @staticmethod
    def _returned(future: Any) -> Returned | None:
        from distributed import KilledWorker

        try:
            result = future.result()
        except KilledWorker:
            return None
        except Exception as error:
            raise ClusterError(f"The cluster dropped a task: {type(error).__name__}: {error}.") from None
        if isinstance(result, str):
            raise SweepError(result)
        return pickle.loads(result)


class _Flight:
    """The tasks that the cluster has."""

    def __init__(self) -> None:
        self.bytes, self.began = 0, time.monotonic()
        self._tasks: dict[Any, tuple[Task, int]] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, task: Task, future: Any, size: int) -> None:
        self._tasks[future] = task, size
        self.bytes += size
        future.add_done_callback(self._landed.put)

    def next_landed(self) -> tuple[Task, Any] | None:
        """A finished task and its future, if there is one soon."""
        try:
            future = self._landed.get(timeout=_RECOUNT_SECONDS)
        except queue.Empty:
            return None
        if future not in self._tasks:
            return None
        task, size = self._tasks.pop(future)
        self.bytes -= size
        return task, future

    def withdraw(self) -> list[Task]:
        """Take them all back."""
        tasks, self._tasks, self.bytes = self._tasks, {}, 0
        for future in tasks:
            future.release()
        return [task for task, _ in tasks.values()]


class _Packer(pickle.Pickler):
    """Pickles calls with a number in place of each model, and lists those models."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.models: dict[Model, int] = {}

    def persistent_id(self, obj: Any) -> int | None:
        return self.models.setdefault(obj, len(self.models)) if isinstance(obj, Model) else None


class _Unpacker(pickle.Unpickler):
    def __init__(self, content: bytes, serialized_models: tuple[bytes, ...]) -> None:
        super().__init__(io.BytesIO(content))
        self._serialized_models = serialized_models

    def persistent_load(self, pid: Any) -> Model:
        return unpacked(self._serialized_models[pid]).model


def unpack(content: bytes, serialized_models: tuple[bytes, ...]) -> tuple[list[Call], OwnModules]:
    """On a worker: a task's calls, and the modules that their models import as they run."""
    modules = OwnModules.joined([unpacked(serialized).modules for serialized in serialized_models])
    return _Unpacker(content, serialized_models).load(), modules


def perform_and_pack(calls: list[Call], modules: OwnModules, time_limit: float) -> bytes:
    """On a worker: what a task returns, as bytes that dask need not look into."""
    with modules.in_place(), one_blas_thread():
        return pickle.dumps(perform(calls, time_limit), pickle.HIGHEST_PROTOCOL)


def _remote_call(version: str) -> Callable[..., Any]:
    """A task function that is pickled whole, so that it can speak up on a worker that lacks this package."""

    def arrayrqmc(content: bytes, time_limit: float, *serialized_models: bytes) -> bytes | str:
        import importlib
        import socket

        worker, mend = f"A worker on {socket.gethostname()}", f"Install arrayrqmc {version} on every worker."
        try:
            module = importlib.import_module("arrayrqmc.sweeps.execution.cluster")
            found = module.VERSION
        except (ImportError, AttributeError) as error:
            return f"{worker} cannot import arrayrqmc {version} ({error}). {mend}"
        if found != version:
            return f"{worker} has arrayrqmc {found}, but the driver has {version}. {mend}"
        try:
            calls, modules = module.unpack(content, serialized_models)
        except Exception as error:
            return f"{worker} cannot load the model ({error}). Give it the driver's Python and the model's imports."
        return module.perform_and_pack(calls, modules, time_limit)

    return arrayrqmc
