import math
from typing import Annotated

from pydantic import Field, NonNegativeFloat

from ..base import Recurrence
from ..variates import exponential


class LindleyCycle(Recurrence):
    """The total wait, and the number of waits above `c`, in one regenerative cycle of an M/M/1 queue.

    Odd steps add a service time and even steps take off an interarrival time, until a customer finds the queue
    empty (L'Ecuyer, Lécot and Tuffin 2008, section 4.3).
    """

    rho: Annotated[float, Field(gt=0, lt=1)] = 0.8
    c: NonNegativeFloat = 1.0

    outputs = ("total_wait", "long_waits")

    def start(self) -> float:
        return 0.0

    def step(self, wait: float, u: tuple[float, ...], j: int) -> float:
        return max(0.0, wait + exponential(u[0]) * (self.rho if j % 2 else -1.0))

    def cost(self, wait: float, j: int) -> tuple[float, float]:
        return (0.0, 0.0) if j % 2 else (wait, 1.0 if wait > self.c else 0.0)

    def stop(self, wait: float, j: int) -> bool:
        return j > 0 and wait == 0.0

    def exact(self) -> dict[str, float]:
        ratio = self.rho / (1.0 - self.rho)
        return {"total_wait": ratio**2, "long_waits": ratio * math.exp(-self.c / ratio)}
