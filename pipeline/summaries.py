"""What passes from simulation to estimation: a row of numbers for each randomization.

Every row begins with its work, in chain steps, and its CPU seconds. The work is NaN in a row that is not done.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

COMMON_FIELDS = {"work": 1, "seconds": 1}
WORK, SECONDS = range(len(COMMON_FIELDS))
MOST_GROUPS = 400
"""Beyond this many randomizations, a jackknife leaves them out in groups: number i joins group i mod this."""

Columns = TypeVar("Columns")


@dataclass(frozen=True)
class Summaries:
    """The finished randomizations of one role, field by field.

    Attributes
    ----------
    indices
        Which randomizations they are, in rising order.
    fields
        For each field, a matrix with a row for each randomization. A field that is `pooled` has one for each group
        instead, which holds the group's sum. So wide fields take no more room as the randomizations grow.
    """

    indices: np.ndarray
    fields: dict[str, np.ndarray]
    pooled: frozenset[str]
    groups: int

    @classmethod
    def of(
        cls, rows: np.ndarray, widths: Mapping[str, int], pooled: Collection[str], first: int = 0, count: int = 0
    ) -> "Summaries":
        """From stored rows, which may be those from `first` on of `count` in all."""
        groups = min(MOST_GROUPS, count or len(rows))
        done = ~np.isnan(rows[:, WORK])
        indices = first + np.flatnonzero(done)
        rows = rows if done.all() else rows[done]
        fields, start = {}, 0
        for name, width in widths.items():
            values = rows[:, start : start + width]
            fields[name] = _group_sums(values, indices, groups) if name in pooled else values.copy()
            start += width
        return cls(indices, fields, frozenset(pooled), groups)

    @classmethod
    def joined(cls, parts: list["Summaries"]) -> "Summaries":
        """One from consecutive parts of the same rows."""
        first, fields = parts[0], {}
        for name in first.fields:
            values = [part.fields[name] for part in parts]
            fields[name] = sum(values[1:], values[0]) if name in first.pooled else np.concatenate(values)
        return cls(np.concatenate([part.indices for part in parts]), fields, first.pooled, first.groups)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def work(self) -> np.ndarray:
        return self.fields["work"].ravel()

    @property
    def seconds(self) -> np.ndarray:
        return self.fields["seconds"].ravel()

    def read(self, columns: Callable[..., Columns]) -> Columns:
        """A problem's own fields, as its named tuple."""
        return columns(**{name: values for name, values in self.fields.items() if name not in COMMON_FIELDS})

    def by_group(self, columns: Callable[..., Columns]) -> tuple[np.ndarray, np.ndarray, Columns]:
        """The groups that are not empty, their sizes, and the sums of a problem's own fields over each."""
        sizes = np.bincount(self.indices % self.groups, minlength=self.groups)
        used = np.flatnonzero(sizes)
        sums = {
            name: (values if name in self.pooled else _group_sums(values, self.indices, self.groups))[used]
            for name, values in self.fields.items()
            if name not in COMMON_FIELDS
        }
        return used, sizes[used], columns(**sums)


def _group_sums(values: np.ndarray, indices: np.ndarray, groups: int) -> np.ndarray:
    sums = np.zeros((groups, values.shape[1]))
    if not len(indices):
        return sums
    rounds = np.flatnonzero(np.diff(indices // groups)) + 1
    for start, stop in zip((0, *rounds), (*rounds, len(indices)), strict=True):
        sums[indices[start:stop] % groups] += values[start:stop]
    return sums


class Influence(NamedTuple):
    """How far each group of a role's randomizations moves an estimate. The squares add up to the role's variance."""

    groups: np.ndarray
    influences: np.ndarray


def influence_on_mean(summaries: Summaries, values: np.ndarray) -> Influence:
    """The influence on the mean of `values`, a matrix with a row for each randomization."""
    used = np.unique(summaries.indices % summaries.groups)
    residuals = _group_sums(values - values.mean(axis=0), summaries.indices, summaries.groups)[used]
    correction = np.sqrt(len(used) / (len(used) - 1)) if len(used) > 1 else np.nan
    return Influence(used, residuals / len(values) * correction)
