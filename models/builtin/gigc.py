import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from ..base import Recurrence
from ..variates import exponential, gamma

_SERVICE, _GAP = range(2)


def _duration(u: float, mean: float, variation: float) -> float:
    if variation == 0.0:
        return mean
    return mean * exponential(u) if variation == 1.0 else gamma(u, 1.0 / variation**2, mean * variation**2)


class GIGc(Recurrence):
    """A queue with several servers, first come first served, whose times have gamma distributions.

    A distribution's `variation` is its standard deviation over its mean: 1 for an exponential, 0 for a constant. A step
    is a customer. The state is the work that an arrival finds at each server, in rising order (Kiefer and Wolfowitz
    1955). The target is an arrival that would wait for `patience` or more. In the steady state, the outputs are the
    mean numbers of customers waiting and in the system; over the arrival rate, they are the mean times (Little 1961).
    """

    servers: PositiveInt = 2
    arrival_rate: PositiveFloat = 1.4
    service_rate: PositiveFloat = 1.0
    arrival_variation: NonNegativeFloat = 1.0
    service_variation: NonNegativeFloat = 0.5
    patience: PositiveFloat = 10.0

    outputs = ("waiting", "in_system")
    uniforms_per_step = 2

    def start(self) -> np.ndarray:
        return np.zeros(self.servers)

    def _service(self, u: tuple[float, ...]) -> float:
        return _duration(u[_SERVICE], 1.0 / self.service_rate, self.service_variation)

    def step(self, work: np.ndarray, u: tuple[float, ...], j: int) -> np.ndarray:
        work[0] += self._service(u)
        return np.sort(np.maximum(work - self.step_time(work, u, j), 0.0))

    def step_time(self, work: np.ndarray, u: tuple[float, ...], j: int) -> float:
        return _duration(u[_GAP], 1.0 / self.arrival_rate, self.arrival_variation)

    def step_cost(self, work: np.ndarray, u: tuple[float, ...], j: int) -> tuple[float, float]:
        return work[0], work[0] + self._service(u)

    def target(self, work: np.ndarray) -> bool:
        return work[0] >= self.patience

    def returned(self, work: np.ndarray) -> bool:
        return work[-1] == 0.0

    def score(self, work: np.ndarray) -> float:
        return work.sum()

    def exact(self) -> dict[str, float]:
        """Erlang's C formula for M/M/c, and that of Pollaczek and Khinchine for M/G/1."""
        busy, servers = self.arrival_rate / self.service_rate, self.servers
        if busy >= servers or self.arrival_variation != 1.0 or (servers > 1 and self.service_variation != 1.0):
            return {}
        blocked = 1.0
        for count in range(1, servers + 1):
            blocked = busy * blocked / (count + busy * blocked)
        load = busy / servers
        waits = blocked / (1.0 - load * (1.0 - blocked))
        waiting = waits * load / (1.0 - load) * (1.0 + self.service_variation**2) / 2.0
        return {"long_run_waiting": waiting, "long_run_in_system": waiting + busy}
