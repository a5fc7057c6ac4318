"""A population of chains is a matrix with a column for each. This says what its rows hold."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...models.formulas.formula import setting

GOING, CENSORED, ENDED, AT_LEVEL, BELOW_FLOOR, ON_TARGET, STUCK, FAULT = range(8)
"""A chain's status. It is CENSORED at the time that it was advanced to, ENDED by a stop or a return, and STUCK in an
absorbing state."""

ABSENT = 2**30
"""In place of a row that a population does not have."""

DISTANCE, SCORE, FIRST_VARIABLE = range(3)
"""A state's *features*: minus its distance from the target (0 if that is not known), its score, and its variables.

After those come the distances that the first one hides, also with a minus.
"""

UNTIL, LEVEL, FLOOR = setting(0), setting(1), setting(2)
"""How a step's formulas read its `Until`."""
OWN_SETTINGS = 3
"""The settings after these are the caller's: those of an importance function, a control or an exploration."""


class Until(NamedTuple):
    """How far chains advance: to a time or a number of steps, up to a level of the score, or down to below a floor."""

    time: float = np.inf
    level: float = np.inf
    floor: float = -np.inf


class Rows(NamedTuple):
    """The state has the first `width` rows. Those from `status` on are made anew in each step.

    Attributes
    ----------
    costs
        Each output's so far.
    martingales
        Those of the terms that a value function is fitted on.
    cumulants, drawn_time
        The time that a path has taken: its first cumulants, given the states on the path; and as it was drawn.
    weight
        The likelihood ratio, times what makes up for copies and roulettes.
    clock
        The time that counts towards the horizon.
    origin
        The chain's first place in the population. Under a classical point set, it keeps the point of that place.
    own
        The engine's, such as the sort keys.
    """

    width: int
    costs: range
    martingales: range
    cumulants: range
    drawn_time: int
    weight: int
    clock: int
    origin: int
    log_importance: int
    status: int
    own: range

    @classmethod
    def of(cls, width: int, sums: tuple[int, int, int], singles: tuple[bool, bool, bool, bool, bool]) -> "Rows":
        """From the lengths of the three ranges, and whether each of the five rows after them is there."""
        ends = accumulate([width, *sums, *singles])
        costs, martingales, cumulants, *others = (range(first, end) for first, end in pairwise(ends))
        drawn_time, weight, clock, origin, log_importance = (each.start if each else ABSENT for each in others)
        status = others[-1].stop
        own = range(status + 1, status + 1)
        return cls(width, costs, martingales, cumulants, drawn_time, weight, clock, origin, log_importance, status, own)

    def with_own(self, count: int) -> "Rows":
        return self._replace(own=range(self.own.start, self.own.start + count))

    @property
    def total(self) -> int:
        return self.own.stop

    def weights(self, chains: np.ndarray) -> np.ndarray:
        return np.ones(chains.shape[1]) if self.weight == ABSENT else chains[self.weight]

    def with_status(self, chains: np.ndarray, status: int) -> np.ndarray:
        """A copy of the chains that have that status. `compress` is quicker than a mask as an index."""
        return chains.compress(chains[self.status] == status, axis=1)

    def unfinished(self, chains: np.ndarray) -> np.ndarray:
        """Which chains could go on."""
        return (chains[self.status] == GOING) | (chains[self.status] == CENSORED)


def holding_cumulants(mean: Any, continuous: bool) -> list[Any]:
    """The first three of a holding time that is exponential, or in discrete time geometric. Formulas will do too."""
    if continuous:
        return [mean, mean * mean, 2.0 * mean * mean * mean]
    return [mean, mean * (mean - 1.0), mean * (mean - 1.0) * (2.0 * mean - 1.0)]
