from collections.abc import Iterator

from pydantic import PositiveFloat, PositiveInt

from ..base import JumpChain


class FiniteQueue(JumpChain):
    """The probability that a single-server queue with batch arrivals is full at time `horizon`.

    A batch has 1 to `max_batch` customers, each size equally likely, and fills what room is left
    (Lécot and Tuffin 2004, sections 5.2 and 5.3).
    """

    arrival_rate: PositiveFloat = 0.97
    service_rate: PositiveFloat = 1.0
    capacity: PositiveInt = 40
    max_batch: PositiveInt = 1
    horizon: PositiveFloat = 150.0

    outputs = ("full_probability",)

    def start(self) -> int:
        return 0

    def jumps(self, customers: int) -> Iterator[tuple[int, float]]:
        if customers > 0:
            yield customers - 1, self.service_rate
        for batch in range(1, self.max_batch + 1):
            yield min(customers + batch, self.capacity), self.arrival_rate / self.max_batch

    def final_cost(self, customers: int) -> float:
        return customers == self.capacity
