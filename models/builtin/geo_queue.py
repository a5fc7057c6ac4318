import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field, PositiveInt

from ..base import JumpChain

Probability = Annotated[float, Field(ge=0, le=1)]


class GeoQueue(JumpChain):
    """The final and the average number of customers in a Geo/Geo/c queue that starts empty.

    In each slot the departures come first, then at most one arrival (Lécot and Tuffin 2004, section 4.1).
    """

    arrival_probability: Probability = 0.6
    service_probability: Probability = 0.5
    servers: PositiveInt = 15
    steps: PositiveInt = 10

    continuous = False
    outputs = ("final", "average")

    @property
    def horizon(self) -> int:
        return self.steps

    def start(self) -> int:
        return 0

    def jumps(self, customers: int) -> Iterator[tuple[int, float]]:
        busy, service = min(customers, self.servers), self.service_probability
        for done in range(busy + 1):
            probability = math.comb(busy, done) * service**done * (1.0 - service) ** (busy - done)
            yield customers - done, probability * (1.0 - self.arrival_probability)
            yield customers - done + 1, probability * self.arrival_probability

    def cost(self, customers: int) -> tuple[float, float]:
        return 0.0, customers / self.steps

    def final_cost(self, customers: int) -> tuple[float, float]:
        return customers, 0.0
