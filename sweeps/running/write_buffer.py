"""Finished rows, written in batches: every second or so, or as rarely as keeps writing a small part of the time."""

import time
from collections import defaultdict
from itertools import islice

from ...store.writer import NewRows, UnitArray, Writer
from ..execution.signals import Signals
from ..planning.plan import Plan, Unit
from .work_queue import SimulatedRows

_MOST_WAITING_BYTES = 2**25
_UNITS_PER_WRITE = 128
_SOONEST, _LATEST, _WRITING_SHARE = 1.0, 30.0, 0.01


class WriteBuffer:
    """What waits to be written. The driver is the only writer."""

    def __init__(self, plan: Plan, store: Writer, signals: Signals) -> None:
        self._plan, self._store, self._signals = plan, store, signals
        self._chunks: dict[str, dict[int, list[bytes]]] = defaultdict(lambda: defaultdict(list))
        self._failed = False
        self._bytes = 0
        self._due = time.monotonic() + _SOONEST

    def add(self, unit: Unit, rows: SimulatedRows) -> None:
        with self._signals.held():
            self._failed |= bool(rows.failure)
            for number, chunk in rows.chunks.items():
                self._chunks[unit.name][number].append(chunk)
                self._bytes += len(chunk)

    def flush_if_due(self) -> None:
        if time.monotonic() > self._due or self._bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> None:
        began = time.monotonic()
        with self._signals.held():
            if self._failed:  # First, so that the rows that did not fail never pass for a fair sample.
                self._plan.note_failures()
                self._store.record(self._plan.manifest.as_json())
                self._failed = False
            while self._chunks:
                units = [self._plan.units[name] for name in islice(self._chunks, _UNITS_PER_WRITE)]
                self._store.add_rows([self._rows_of(unit) for unit in units])
                for unit in units:
                    del self._chunks[unit.name]
        self._bytes = 0
        now = time.monotonic()
        self._due = now + min(max(_SOONEST, (now - began) / _WRITING_SHARE), _LATEST)

    def _rows_of(self, unit: Unit) -> NewRows:
        return NewRows(unit.name, UnitArray(unit.about, unit.count), self._chunks[unit.name])
