"""What every stage runs its calls with."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from ...pipeline.keeping import digest, from_text, methods_digest
from ...store.task_results import TaskResults
from .progress import showing
from .schedulers import THIS_THREAD, Scheduler
from .tasks import Source, Things


@dataclass
class Runner:
    """A scheduler, which is opened only if there is work, and the results that earlier runs have kept.

    The `ticks` are called after each task, and about once a second in between.
    """

    kept: TaskResults
    scheduler: Callable[[], Scheduler] = lambda: THIS_THREAD
    progress: bool = False
    ticks: list[Callable[[], None]] = field(default_factory=list)

    def work_off(self, source: Source, things: Things) -> None:
        """Run a source's tasks. `things` is what its progress counts."""
        if not source.progress().due:
            return
        with showing(source, things) if self.progress else nullcontext(lambda: None) as update:

            def tick() -> None:
                for each in (*self.ticks, update):
                    each()

            self.scheduler().run(source, tick)


class Slot:
    """The place of one kept result: what it is `for_what`, and all else that it `depends_on`."""

    def __init__(self, kept: TaskResults, kind: Any, for_what: Any, depends_on: Any) -> None:
        self._kept, self._kind = kept, kind
        self._name, self._version = digest(for_what), digest([methods_digest(), depends_on])

    def get(self) -> Any:
        """The result, or None if it must be worked out."""
        text = self._kept.get(self._name, self._version)
        try:
            return None if text is None else from_text(self._kind, text)
        except ValueError:
            return None

    def put(self, text: str) -> Any:
        """Keep a result that has come as text, and return it as a value."""
        self._kept.put(self._name, self._version, text)
        return from_text(self._kind, text)
