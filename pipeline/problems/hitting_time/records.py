"""The options, facts and columns of a hitting time."""

from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...engines.stepper import Measure
from ...guides.importance.function import Importance
from ...job import Options
from ..problem import PlanFacts
from ..unseen import Unseen

T = TypeVar("T")

CRUDE, IMPORTANCE, DIRECT = "crude", "importance", "direct"
"""The roles: cycles for their length, cycles for the chance of a hit, and whole paths to the target."""

HIT_COUNT, HIT_NORM = range(2)
"""The entries of `CycleColumns.hits`."""


class HittingOptions(Options):
    importance_sampling: Literal["auto", "model", "zero-variance", "failure-biasing", "fitted", "none"] = "auto"
    crude_share: Literal["auto"] | Annotated[float, Field(gt=0, lt=1)] = "auto"


class HittingFacts(PlanFacts):
    """What the estimates of a hitting time need.

    Attributes
    ----------
    clock_scale
        The unit of time in the histograms.
    estimators
        Those that the rows can serve.
    rough_mean
        A pilot run's mean time, if it saw a hit.
    unseen_length
        What rare jumps could add to the length of a cycle.
    flaw
        The share of the importance-sampled chains that may differ from the rest.
    """

    crude_share: float
    clock_scale: float
    continuous: bool
    estimators: tuple[str, ...]
    rough_mean: float | None
    unseen_length: Unseen = Unseen()
    flaw: float = 0.0


@dataclass(frozen=True)
class HittingSetup:
    """A role, and how its chains are steered. It keeps clocks if it has `bins`."""

    role: str
    measure: Measure
    guided: bool = False
    skips_loops: bool = False
    bins: int = 0
    atoms: int = 0
    importance: Importance | None = None


class CycleColumns(NamedTuple, Generic[T]):
    """The fields of `CycleSums`, each but `hits` divided by the number of chains. Only discrete time has `atoms`."""

    returning: T
    hitting: T
    hits: T
    histogram: T
    atoms: T | None = None
