"""What the schemes that have fast paths are given, and what they give back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from ..guides.value import FittedValue
from ..sorts.fitted import NO_FIT, SortFit
from .method import Method

TOTAL_WEIGHT, FIRST_MOMENT, SECOND_MOMENT, THIRD_MOMENT = range(4)
"""The entries of `CycleSums.returning` and `CycleSums.hitting`."""

Control = FittedValue | Literal["solved"] | None
"""The value function of a martingale control: as a pilot run has fitted it, or as the table solves for it."""


@dataclass(frozen=True)
class CostSetup:
    """How expected costs are simulated.

    Attributes
    ----------
    precision
        In continuous time, the Poisson probability that uniformization may leave out.
    guided, skips_loops
        As for a `Steering`.
    times
        In continuous time, those at which the mean cost is wanted too.
    """

    precision: float = 1e-10
    guided: bool = False
    skips_loops: bool = False
    times: tuple[float, ...] = ()
    control: Control = None
    fitted: SortFit = NO_FIT


class Histogram(NamedTuple):
    """The cycles whose lengths are binned, and the bins. In discrete time, the first `atoms` lengths are counted."""

    binned: Literal["none", "returning", "hitting"] = "none"
    bins: int = 0
    atoms: int = 0


NO_HISTOGRAM = Histogram()


class CostSums(NamedTuple):
    """Sums over the chains, by output: of their total costs and those squared, and of the cost by step and by time."""

    totals: np.ndarray
    squares: np.ndarray
    by_step: np.ndarray
    by_time: np.ndarray
    work: int
    squares_by_time: np.ndarray = np.empty(0)


class CycleSums(NamedTuple):
    """Sums over the chains, each of which has run one cycle of length τ with likelihood ratio L.

    Attributes
    ----------
    returning, hitting
        Σ L τ^r for r = 0 to 3, over the cycles that ended so.
    hits, hit_norm
        How many cycles reached the target, and √(Σ L²) over them.
    histogram, atoms
        The lengths of the cycles that the `Histogram` names, in units of `CycleRuns.clock_scale`. Each is in one.
    """

    returning: np.ndarray
    hitting: np.ndarray
    hits: float
    hit_norm: float
    histogram: np.ndarray
    atoms: np.ndarray
    work: int


class StageEnd(NamedTuple):
    """Where a splitting stage ends, and its Russian roulette.

    A chain whose score falls below `floors[i]` either takes the weight `weights[i]` or dies. Floors fall.
    """

    level: float = math.inf
    floors: np.ndarray = np.empty(0)
    weights: np.ndarray = np.empty(0)


NO_STAGE_END = StageEnd()


@dataclass(frozen=True)
class Stage:
    """The end of a splitting stage whose chains each began with weight 1.

    The survivors come in an order that depends on their states alone. An entry may stand for many chains.
    Only the engine that made them can read the `states`.
    """

    states: np.ndarray
    weights: np.ndarray
    scores: np.ndarray
    on_target: np.ndarray
    time: float
    work: int


class Snapshot(NamedTuple):
    """Independent paths after one step: the first output's cost for each, which go on, and the states of those."""

    costs: np.ndarray
    live: np.ndarray
    states: np.ndarray


class Runs(Protocol):
    """Simulates randomizations of one query by one method. `engine` and the rest are as for a `Stepper`."""

    method: Method
    bytes_per_chain: int

    @property
    def engine(self) -> str: ...


class CostRuns(Runs, Protocol):
    """`horizon` is the number of steps after which every chain has stopped, if there is one."""

    horizon: int | None
    operations_a_step: float

    def costs(self, seed: np.uint64, squares: bool = False, steps: int = 0) -> CostSums:
        """Run until every chain has stopped. `steps` is how many steps, from step 0 on, get a sum of their own."""
        ...

    def snapshots(self, rng: np.random.Generator, size: int) -> Iterator[Snapshot]:
        """Independent paths with their costs, seen after each step."""
        ...


class CycleRuns(Runs, Protocol):
    """`continuous` says whether a cycle's length is, and `clock_scale` is the unit in which lengths are binned."""

    continuous: bool
    clock_scale: float

    def cycles(self, seed: np.uint64) -> CycleSums:
        """Run each chain from the initial state until it returns or reaches the target."""
        ...


class StageRuns(Runs, Protocol):
    """The stages of multilevel splitting."""

    def stage(self, states: np.ndarray | None, copies: np.ndarray, seed: np.uint64, stage_end: StageEnd) -> Stage:
        """Run copies of the given states, or else of the initial one, until each returns or reaches the level."""
        ...
