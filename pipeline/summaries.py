"""What passes from simulation to estimation: a row of numbers for each randomization."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

_BLOCK_VALUES = 2**21


class Estimate(NamedTuple):
    """A value or an array of them, with standard errors and their degrees of freedom."""

    value: Any
    error: Any
    freedom: Any


@dataclass(frozen=True)
class Summaries:
    """Rows `start` to `stop` of an array, which may lie on disk. `fields` gives the columns' names and widths.

    The first column is the work in chain steps. It is NaN in the row of a randomization that is not done.
    """

    fields: dict[str, int]
    array: Any
    start: int
    stop: int

    def part(self, number: int, parts: int) -> "Summaries":
        """One of several equal parts."""
        size = (self.stop - self.start) // parts
        return replace(self, start=self.start + number * size, stop=self.start + (number + 1) * size)

    def split(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of some rows, by name."""
        return dict(zip(self.fields, np.hsplit(rows, np.cumsum(list(self.fields.values()))[:-1]), strict=True))

    def load(self, *names: str) -> list[np.ndarray]:
        """Some fields of the finished rows."""
        kept = [[fields[name].copy() for name in names] for fields in map(self.split, self._blocks())]
        return [np.concatenate(parts) for parts in zip(*kept, strict=True)]

    def group_sums(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Deal the finished rows into at most `most` groups. Returns each group's size and sum."""
        sums, seen = np.zeros((min(most, self.stop - self.start), sum(self.fields.values()))), 0
        for rows in self._blocks():
            while len(rows):
                group = seen % len(sums)
                size = min(len(rows), len(sums) - group)
                sums[group : group + size] += rows[:size]
                rows, seen = rows[size:], seen + size
        return np.bincount(np.arange(seen) % len(sums)), sums[:seen]

    def _blocks(self) -> Iterator[np.ndarray]:
        size = max(1, _BLOCK_VALUES // sum(self.fields.values()))
        for start in range(self.start, max(self.stop, self.start + 1), size):
            rows = np.asarray(self.array[start : min(start + size, self.stop)])
            yield rows[~np.isnan(rows[:, 0])]


def sample_mean(values: np.ndarray) -> Estimate:
    """The mean along the first axis. Scaling first keeps the squares of rare-event estimates from underflowing."""
    n, scale = len(values), np.abs(values).max(axis=0)
    scale = np.where(scale > 0.0, scale, 1.0)
    error = scale * np.std(values / scale, axis=0, ddof=1) / np.sqrt(n) if n > 1 else np.full_like(scale, np.nan)
    return Estimate(values.mean(axis=0), error, np.full_like(scale, n - 1.0))
