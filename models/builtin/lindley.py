from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt
from scipy import special

from ..base import Recurrence
from ..variates import exponential


class Lindley(Recurrence):
    """The mean wait of the first `customers` customers of an M/M/1 queue with arrival rate 1 and load `rho`.

    W_0 = 0 and W_n = max(0, W_{n-1} + S_{n-1} − A_n). A step draws `d` of the variates S_0, A_1, S_1, …
    (L'Ecuyer, Lécot and Tuffin 2008, sections 4.1 and 4.2).
    """

    rho: PositiveFloat = 0.8
    customers: PositiveInt = 100
    d: Literal[1, 2, 4, 8] = 1

    outputs = ("mean_wait",)

    @property
    def uniforms_per_step(self) -> int:
        return self.d

    @property
    def horizon(self) -> int:
        return -(-2 * (self.customers - 1) // self.d)

    def start(self) -> float:
        return 0.0

    def draw(self, wait: float, u: tuple[float, ...], j: int) -> tuple[float, float]:
        """The state after step j, and the sum of the waits that the step determines."""
        waits = 0.0
        for i in range(len(u)):
            drawn = (j - 1) * len(u) + i
            variate = exponential(u[i])
            wait = max(0.0, wait + variate * (-1.0 if drawn % 2 else self.rho))
            waits += wait * (drawn % 2 == 1 and drawn < 2 * (self.customers - 1))
        return wait, waits

    def step(self, wait: float, u: tuple[float, ...], j: int) -> float:
        return self.draw(wait, u, j)[0]

    def step_cost(self, wait: float, u: tuple[float, ...], j: int) -> float:
        return self.draw(wait, u, j)[1] * (1.0 / self.customers)

    def exact(self) -> dict[str, float]:
        """Spitzer's identity E[W_n] = Σ_{i ≤ n} E[Z_i⁺] / i, with Z_i a difference of two gamma variates."""
        i = np.arange(1.0, self.customers)
        x = self.rho / (1.0 + self.rho)
        terms = self.rho * special.betainc(i, i + 1, x) - special.betainc(i + 1, i, x)
        return {"mean_wait": float(terms @ (self.customers - i)) / self.customers}
