"""The options, facts and columns of a mean."""

from dataclasses import dataclass, field
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...engines.sums import CostSetup
from ...job import Job, Options
from ..problem import PlanFacts
from ..unseen import Unseen
from .bins import BinEdges

T = TypeVar("T")

QUANTILES = "law"
"""A further role for quantiles, whose chains each add up their own cost, with no control and no weights."""


class MeanOptions(Options):
    precision: Annotated[float, Field(ge=1e-15, le=0.1)] = 1e-10
    per_step: bool | Annotated[int, Field(ge=0, le=100_000)] = False
    control: Literal["none", "fitted", "auto"] = "none"


MeanJob = Job[MeanOptions]


class MeanFacts(PlanFacts):
    """What the estimates of a mean need.

    Attributes
    ----------
    independent
        Whether the chains are, and have no weights, so that each is a replication of its own.
    unseen, truncation, never_negative
        For each output: what rare jumps could add, what uniformization leaves out, and what a pilot saw of its sign.
    unseen_unguided
        What rare jumps could add for the chains of the distribution, which are never guided.
    precision
        The probability that uniformization leaves out, or 0 without it.
    times
        Those at which the rows have the mean cost.
    edges
        Those of each output's bins, if the distribution of the costs is recorded.
    """

    independent: bool
    outputs: tuple[str, ...]
    unseen: tuple[Unseen, ...] = ()
    unseen_unguided: tuple[Unseen, ...] = ()
    truncation: tuple[float, ...] = ()
    never_negative: tuple[bool, ...] = ()
    precision: float = 0.0
    times: tuple[float, ...] = ()
    controlled: bool = False
    edges: tuple[BinEdges, ...] = ()


@dataclass(frozen=True)
class MeanSetup:
    """`steps` is how many get a mean of their own. The role for quantiles has only `edges`."""

    costs: CostSetup = field(default_factory=CostSetup)
    steps: int = 0
    edges: tuple[BinEdges, ...] = ()


class MeanColumns(NamedTuple, Generic[T]):
    """Means over the chains, by output: the total cost, its square (if independent), and the cost by step and time.

    A time course has the square of the last too.
    """

    cost: T
    cost_squared: T
    step_cost: T
    time_cost: T | None = None
    time_cost_squared: T | None = None


class QuantileColumns(NamedTuple, Generic[T]):
    """By output, bin and moment."""

    cost_bins: T
