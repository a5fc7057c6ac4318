from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from ..base import JumpChain

Queues = tuple[int, ...]


class Series(JumpChain):
    """Markovian queues in series, uniformized, averaged over steps 1 to `steps`.

    The outputs are the number of customers, and the share of steps at which the last queue exceeds `threshold`
    (L'Ecuyer, Lécot and Tuffin 2008, section 4.4).
    """

    arrival_rate: PositiveFloat = 1.0
    service_rates: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = (1.75, 1.25)
    steps: PositiveInt = 200
    threshold: NonNegativeInt = 4

    continuous = False
    outputs = ("customers", "above_threshold")

    @property
    def horizon(self) -> int:
        return self.steps

    def start(self) -> Queues:
        return (0,) * len(self.service_rates)

    def jumps(self, queues: Queues) -> Iterator[tuple[Queues, float]]:
        total = self.arrival_rate + sum(self.service_rates)
        yield (queues[0] + 1, *queues[1:]), self.arrival_rate / total
        for i, rate in enumerate(self.service_rates):
            after = list(queues)
            if queues[i]:
                after[i] -= 1
                if i + 1 < len(queues):
                    after[i + 1] += 1
            yield tuple(after), rate / total

    def cost(self, queues: Queues) -> tuple[float, float]:
        return sum(queues) / self.steps, (queues[-1] > self.threshold) / self.steps

    def key(self, queues: Queues) -> Queues:
        """The total, then the last queue, the one before it, and so on."""
        return sum(queues), *queues[:0:-1]
