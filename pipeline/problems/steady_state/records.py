"""The options, facts and columns of a steady state."""

from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...job import Job, Options
from ...schemes.long_runs import LongRunSetup
from ...schemes.regenerative import RegenerativeSetup
from ..problem import PlanFacts
from ..unseen import Unseen

T = TypeVar("T")


class SteadyOptions(Options):
    method: Literal["auto", "cycles", "long-runs"] = "auto"
    warm_up: Literal["auto"] | Annotated[float, Field(ge=0)] = "auto"
    control: Literal["none", "fitted", "auto"] = "auto"


SteadyJob = Job[SteadyOptions]


class SteadyFacts(PlanFacts):
    """What the estimates of a steady state need.

    Attributes
    ----------
    usual
        What was taken from each output's cost.
    unseen
        For each output and then the time, what jumps too rare to have been met could add to a row.
    rare
        The outputs whose cost is reached by importance sampling or splitting.
    """

    outputs: tuple[str, ...]
    regenerative: bool
    usual: tuple[float, ...] = ()
    unseen: tuple[Unseen, ...] = ()
    rare: tuple[int, ...] = ()
    warm_up: float = 0.0
    controlled: bool = False
    split: bool = False


@dataclass(frozen=True)
class SteadySetup:
    """One of the two."""

    cycles: RegenerativeSetup | None = None
    long_runs: LongRunSetup | None = None


class SteadyColumns(NamedTuple, Generic[T]):
    """Means for a cycle or a long run, by output and then for the time; and for the early part of a long run.

    `hits` counts, by output, the chains that came to a rare cost.
    """

    totals: T
    early: T
    hits: T
