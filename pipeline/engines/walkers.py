"""Chains on their way to the target, moved a few steps at a time, so that the caller can copy or drop them between.

The chains are the columns of a matrix. Each has a weight and a clock, which counts steps in discrete time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..guides.importance.function import Importance
from .events.rows import ENDED, GOING, ON_TARGET, PARKED, with_status
from .method import Method

__all__ = ["ENDED", "GOING", "ON_TARGET", "PARKED", "Course", "Outcome", "WalkerRows", "Walkers", "with_status"]

NEARNESS, SCORE, FIRST_VARIABLE = range(3)
"""A state's *measures*: minus its distance from the target (0 if that is not known), its score, and its variables.

After those come the distances that the first one hides, also with a minus.
"""

EXPLORING_SHARE = 0.25
"""In an exploration, the jumps that raise the coordinate get this share of the total rate at least."""

MOST_LOG_TILT = 200.0


@dataclass(frozen=True)
class Course:
    """How chains are steered. Each call of `advance` has the slice's end as its first setting.

    Attributes
    ----------
    importance
        It orders the chains. Its settings follow the slice's end.
    tilted
        Whether a jump chain's rates are multiplied by the ratio of importance after and before each jump.
    defence
        The share of the steps that follow the true rates even so.
    exploring
        Whether the jumps that raise a coordinate are kept from being rare. Its weights follow the slice's end.
    traced
        Whether each chain keeps its first place in the row `origin`.
    """

    importance: Importance | None = None
    tilted: bool = False
    defence: float = 0.0
    exploring: bool = False
    traced: bool = False


class WalkerRows(NamedTuple):
    """The state has the first `width` rows. `log` is the logarithm of the importance.

    A recurrence has a `total`: its time so far or, on its way to a rare cost, that cost.
    """

    width: int
    weight: int
    clock: int
    origin: int
    log: int
    status: int
    total: int | None = None


class Outcome(NamedTuple):
    """One way on from each of some states: its rate, and the measures and the status that it leads to."""

    rates: np.ndarray
    measures: np.ndarray
    status: np.ndarray


class Walkers(Protocol):
    """Simulates one randomization at a time, of one model by one method. Each thread makes its own."""

    rows: WalkerRows
    operations_a_step: float
    bytes_per_chain: int

    def __init__(self, model: Any, method: Method, course: Course) -> None: ...

    @property
    def continuous(self) -> bool:
        """Whether the clocks are in continuous time."""
        ...

    @property
    def work(self) -> int:
        """The steps of all chains since `begin`."""
        ...

    def begin(self, key: np.uint64, room: int) -> None:
        """Start a randomization in which no more than `room` chains advance at once."""

    def fresh(self, states: np.ndarray) -> np.ndarray:
        """Chains of weight 1 in these states, at time 0."""
        ...

    def initial(self, size: int) -> np.ndarray:
        """Fresh chains from the initial law. Those that end at once have their status."""
        ...

    def advance(self, chains: np.ndarray, settings: Sequence[float], steps: int | None) -> np.ndarray:
        """The chains after so many steps, or at the slice's end, in any order. It is good until the next call."""
        ...

    def logs(self, chains: np.ndarray, settings: Sequence[float]) -> np.ndarray:
        """The logarithm of each chain's importance under these settings."""
        ...

    def measures(self, states: np.ndarray) -> np.ndarray:
        """A row for each measure. Rows beyond the state's are ignored."""
        ...

    def outcomes(self, states: np.ndarray, clocks: np.ndarray, rng: np.random.Generator) -> Iterator[Outcome]:
        """Every way on or, for a recurrence, a few that are drawn at random."""
        ...
