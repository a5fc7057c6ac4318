"""The options, facts and columns of splitting."""

from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, TypeVar

from pydantic import Field

from ...engines.stepper import Measure, Steering
from ...job import Options
from ..problem import PlanFacts
from ..unseen import Unseen

T = TypeVar("T")

LENGTH = "length"
"""A further role, of plain cycles for their length, where the splitting runs cannot give that."""


class SplittingOptions(Options):
    levels: Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)] | tuple[float, ...] = "auto"
    policy: Literal["fixed-assignment", "random-assignment", "fixed-splitting"] = "fixed-assignment"
    splitting_factor: Literal["auto"] | Annotated[float, Field(ge=1)] = "auto"
    population_cap: Annotated[float, Field(ge=1, le=1024)] = 4.0
    roulette: bool = False


class SplittingFacts(PlanFacts):
    """The levels, and what rare jumps could add to the probability and to the length of a cycle.

    Where importance sampling stands in for splitting, `flaw` is that of its measure.
    """

    thresholds: tuple[float, ...]
    unseen_chance: Unseen = Unseen()
    unseen_length: Unseen = Unseen()
    flaw: float = 0.0


@dataclass(frozen=True)
class SplittingSetup:
    """The thresholds before the last stage, which runs to the target, and for fixed splitting the copies at each.

    With a `measure`, chains are importance-sampled. With `cycles`, they are not split, and give only their length.
    """

    levels: tuple[float, ...]
    factors: tuple[float, ...] = ()
    measure: Measure = "none"
    cycles: bool = False
    guided: bool = False
    skips_loops: bool = False

    @property
    def steering(self) -> Steering:
        return Steering(self.measure, self.guided, skips_loops=self.skips_loops)


class SplittingColumns(NamedTuple, Generic[T]):
    """E[min(τ_A, τ_B)] and, for each stage, the probability of passing it and those before it, and its steps."""

    time: T
    reached: T
    stage_work: T
