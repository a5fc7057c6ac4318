from collections.abc import Iterator

from pydantic import PositiveFloat, PositiveInt

from ..base import JumpChain


class MM1(JumpChain):
    """The time until an M/M/1 queue that starts empty holds `threshold` customers.

    Importance sampling swaps the two rates of a stable queue (Nakayama and Tuffin 2022, section 4).
    """

    arrival_rate: PositiveFloat = 1.0
    service_rate: PositiveFloat = 4.0
    threshold: PositiveInt = 10

    @property
    def score_range(self) -> tuple[float, float]:
        return 0, self.threshold

    def start(self) -> int:
        return 0

    def jumps(self, customers: int) -> Iterator[tuple[int, float]]:
        yield customers + 1, self.arrival_rate
        if customers > 0:
            yield customers - 1, self.service_rate

    def biased_jumps(self, customers: int) -> Iterator[tuple[int, float]]:
        yield customers + 1, max(self.arrival_rate, self.service_rate)
        if customers > 0:
            yield customers - 1, min(self.arrival_rate, self.service_rate)

    def target(self, customers: int) -> bool:
        return customers >= self.threshold
