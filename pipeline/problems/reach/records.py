"""The options, facts and columns of the probability of reaching the target."""

from typing import Generic, Literal, NamedTuple, TypeVar

from ...job import Job, Options
from ..problem import PlanFacts

T = TypeVar("T")


class ReachOptions(Options):
    method: Literal["auto", "plain", "splitting", "importance-sampling"] = "auto"


ReachJob = Job[ReachOptions]


class ReachFacts(PlanFacts):
    """`guided` means importance sampling.

    Attributes
    ----------
    split
        Whether chains were copied and dropped by their importance, with no tilt.
    expected
        What the importance function's own small chain gave for the probability, if that is worth a check.
    at_least
        What the pilot's trials showed the probability to be above.
    complement
        Whether the rows and the answer are the probability that the target is missed.
    """

    split: bool = False
    expected: float | None = None
    at_least: float = 0.0
    complement: bool = False

    @property
    def is_steered(self) -> bool:
        return self.guided or self.split


class ReachColumns(NamedTuple, Generic[T]):
    """The weight that reached the target, for each chain that began; and how many chains brought it."""

    reached: T
    hits: T
