"""The options, facts and columns of the probability of reaching the target."""

from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from ...guides.importance.function import Importance
from ..job import Job, Options
from ..problem import Facts

T = TypeVar("T")


class ReachOptions(Options):
    method: Literal["auto", "plain", "splitting", "importance-sampling"] = "auto"


ReachJob = Job[ReachOptions]


class ReachFacts(Facts):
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


@dataclass(frozen=True)
class ReachSetup:
    """Plain simulation has no importance function. One `by_states` is large, so each worker solves for it again.

    It is solved finely if given the `steps` of a path.
    """

    importance: Importance | None = None
    by_states: bool = False
    tilted: bool = False
    steps: float | None = None

    @property
    def is_plain(self) -> bool:
        return self.importance is None and not self.by_states

    @property
    def used(self) -> str:
        """The name of its method."""
        return "plain" if self.is_plain else "importance-sampling" if self.tilted else "splitting"


class Columns(NamedTuple, Generic[T]):
    """The weight that reached the target, for each chain that began; and how many chains brought it."""

    reached: T
    hits: T
