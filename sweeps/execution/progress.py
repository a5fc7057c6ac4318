"""Showing progress: a bar on a terminal, plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from ...pipeline.compiler.code_cache import COMPILING
from .tasks import Source, Things

_UNITS = ((120, 1, "s"), (7200, 60, "min"), (172_800, 3600, "h"))
"""Below each number of seconds, the size and the name of the unit."""


def duration(seconds: float) -> str:
    """A time span for people."""
    for limit, size, unit in _UNITS:
        if seconds < limit:
            return f"{seconds / size:.{1 if seconds < 10 else 0}f} {unit}"
    return f"{seconds / 86_400:.3g} days"


class _Report:
    """Puts a source's progress into words."""

    def __init__(self, source: Source, things: Things) -> None:
        self._source, self._things = source, things
        self.began = time.monotonic()
        self._first_share: tuple[float, float] | None = None

    def so_far(self) -> tuple[str, float]:
        """The words, and the share of the work."""
        done, due, share = self._source.progress()
        text, now = f"{done:,} of {self._things.counted(due)}", time.monotonic()
        if not share:
            return text, 0.0
        # Compiling and starting workers come before the first share is known, and say nothing of the time left.
        self._first_share = self._first_share or (now, share)
        then, earlier = self._first_share
        rate = (share - earlier) / (now - then) if share > earlier else share / (now - self.began)
        return f"{text}, {share:.0%} of the work, {duration((1.0 - share) / rate)} left", share

    def final(self) -> str:
        done, due, _ = self._source.progress()
        return f"{done:,} of {self._things.counted(due)} in {duration(time.monotonic() - self.began)}"


@contextmanager
def showing(source: Source, things: Things) -> Iterator[Callable[[], None]]:
    """Show on standard error how many `things` are done. Yields the function to call after each task."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    terminal = sys.stderr.isatty()
    report = _Report(source, things)
    columns = BarColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2, disable=not terminal)
    row = bar.add_task(report.so_far()[0], total=1.0)
    shown = report.began

    def update() -> None:
        nonlocal shown
        now = time.monotonic()
        pause = 0.5 if terminal else max(5.0, (now - report.began) / 10.0)
        if now - shown >= pause:
            shown = now
            text, share = report.so_far()
            bar.update(row, completed=share, description=text)
            if not terminal:
                _say(text)

    if not terminal:
        _say(f"{things.counted(source.progress().due)} to do")
    with bar if terminal else nullcontext(), telling_of_compiling():
        yield update
    _say(report.final())


class _Compiling(logging.Handler):
    """Says once of each part that it is being compiled."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (part := record.getMessage()) not in self._said:
            _say(f"Compiling {part}" + ("" if self._said else ". What is compiled is kept for later runs."))
            self._said.add(part)


_COMPILING = _Compiling()


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """Say on standard error what this process compiles meanwhile."""
    level = COMPILING.level
    COMPILING.setLevel(logging.INFO)
    COMPILING.addHandler(_COMPILING)
    try:
        yield
    finally:
        COMPILING.removeHandler(_COMPILING)
        COMPILING.setLevel(level)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
