"""Ctrl-C and SIGTERM, which stop a run between its writes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM arrived."""

    def __init__(self, number: int, kept: bool) -> None:
        advice = " Finished work is saved: run the same sweep into the same store to go on." if kept else ""
        super().__init__(f"Interrupted.{advice}")
        self.number = number


class Signals:
    """Turns Ctrl-C and SIGTERM into `Interrupted`, but never in the middle of a write. `kept` says if work is saved."""

    def __init__(self) -> None:
        self.kept, self._holding, self._waiting = False, False, 0

    @contextmanager
    def caught(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        if number := self._waiting:
            self._waiting = 0
            raise Interrupted(number, self.kept)

    def _handle(self, number: int, frame: Any) -> None:
        if not self._holding:
            raise Interrupted(number, self.kept)
        self._waiting = number
