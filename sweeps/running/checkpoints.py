"""Saving pilot runs, exact solutions and analyses as they finish, also before the store has a plan."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ...store import StoreError
from ...store.task_results import TaskResults
from ...store.writer import Writer
from ..errors import ClusterError
from ..execution.signals import Signals

_SECONDS_APART = 2.0
"""A killed run loses so much of this work at most. A run that is refused sooner leaves no trace."""


class Checkpoints:
    """Nothing is written unless `signals.kept`. `claim` is called first, and makes the store this run's."""

    def __init__(self, kept: TaskResults, store: Writer, signals: Signals, claim: Callable[[], None]) -> None:
        self._kept, self._store, self._signals, self._claim = kept, store, signals, claim
        self._due = time.monotonic() + _SECONDS_APART

    def save_if_due(self) -> None:
        if time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        if self._signals.kept and self._kept.has_unsaved:
            with self._signals.held():
                self._claim()
                self._kept.save(self._store.location)
            self._due = time.monotonic() + _SECONDS_APART

    @contextmanager
    def saved_when_cut_off(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, ClusterError):
            self.save()
            raise

    @contextmanager
    def taken_back_on_refusal(self) -> Iterator[None]:
        """A refusal may mean that the model has changed unseen, so what was found for it must not serve later runs."""
        try:
            yield
        except ValueError:
            with suppress(StoreError):
                self._kept.take_back(self._store.location)
            raise
