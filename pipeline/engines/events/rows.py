"""What the rows of the matrix of chains hold, and what a step reads besides."""

from itertools import count
from typing import NamedTuple

import numpy as np

from ....models.events.formulas import setting, variable

GOING, PARKED, ENDED, AT_LEVEL, ON_TARGET, STUCK, FAULT = range(7)
"""A chain's status. It is parked at the end of a slice, or below a floor of the roulette. STUCK has no jump."""

CHOICE, EXPONENTIAL = variable(-1), variable(-2)
"""A step's draws: a uniform for the event and, where chains have clocks, an exponential of mean 1 for the time."""

SLICE_END, LEVEL, FLOOR = setting(0), setting(1), setting(2)
OWN_SETTINGS = 3
"""The settings after these are the coefficients of a fitted function."""


class Rows(NamedTuple):
    """The state comes first. The rows before `status` move with a chain when it is sorted; the rest are made anew.

    Attributes
    ----------
    weight, clock, origin
        The likelihood ratio, the time so far, and the chain's own point. Each is None if it is not needed.
    sums
        For costs, each output's so far. For a cycle, the first cumulants of its length, given the states on its path.
    """

    width: int
    weight: int | None
    clock: int | None
    origin: int | None
    sums: range
    status: int
    keys: range

    @classmethod
    def of(cls, width: int, weighted: bool, clocked: bool, classical: bool, sums: int, keys: int) -> "Rows":
        free = count(width)
        weight, clock, origin = (next(free) if needed else None for needed in (weighted, clocked, classical))
        first = next(free)
        status = first + sums
        return cls(width, weight, clock, origin, range(first, status), status, range(status + 1, status + 1 + keys))

    @property
    def total(self) -> int:
        return self.keys.stop


def with_status(chains: np.ndarray, status_row: int, status: int) -> np.ndarray:
    """A copy of the chains that have that status. `compress` is quicker than a mask as an index."""
    return chains.compress(chains[status_row] == status, axis=1)
