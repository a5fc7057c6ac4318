"""The options, facts and columns of a mean."""

from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...guides.value import FittedValue
from ...sorts.fitted import NO_FIT, SortFit
from ..job import Options
from ..problem import Facts
from ..unseen import Unseen
from .bins import Edges

T = TypeVar("T")

LAW = "law"
"""A further role for quantiles, whose chains each add up their own cost, with no control and no weights."""


class MeanOptions(Options):
    precision: Annotated[float, Field(ge=1e-15, le=0.1)] = 1e-10
    per_step: bool | Annotated[int, Field(ge=0, le=100_000)] = False
    control: Literal["none", "fitted", "auto"] = "none"


class MeanFacts(Facts):
    """What the estimates of a mean need.

    Attributes
    ----------
    independent
        Whether the chains are, and have no weights, so that each is a replication of its own.
    unseen, truncation, never_negative
        For each output: what rare jumps could add, what uniformization leaves out, and what a pilot saw of its sign.
    unseen_unguided
        What rare jumps could add for the chains of the law, which are never guided.
    precision
        The probability that uniformization leaves out, or 0 without it.
    times
        Those at which the rows have the mean cost.
    edges
        Those of each output's bins, if the law of the costs is recorded.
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
    edges: tuple[Edges, ...] = ()


@dataclass(frozen=True)
class MeanSetup:
    """How many steps get a mean of their own, the settings of a fitted sort, and fields of the `Purpose`.

    The role of the law has only `edges`.
    """

    steps: int = 0
    fitted: SortFit = NO_FIT
    guided: bool = False
    skips_loops: bool = False
    times: tuple[float, ...] = ()
    controlled: bool = False
    value: FittedValue | None = None
    edges: tuple[Edges, ...] = ()


class Columns(NamedTuple, Generic[T]):
    """Means over the chains, by output: the total cost, its square (if independent), and the cost by step and time.

    A time course has the square of the last too.
    """

    cost: T
    cost_squared: T
    step_cost: T
    time_cost: T | None = None
    time_cost_squared: T | None = None


class LawColumns(NamedTuple, Generic[T]):
    """By output, bin and moment."""

    cost_bins: T
