import math

import numpy as np
from pydantic import PositiveFloat
from scipy import sparse, special

from ..base import Recurrence
from ..exact.elimination import DENSE_STATES, expected_rewards
from ..variates import normal


class OrnsteinUhlenbeck(Recurrence):
    """An Ornstein-Uhlenbeck process seen every `spacing` time units, until it reaches `threshold` or falls to 0.

    X_j = X_{j-1} e^{−aδ} + σ √((1 − e^{−2aδ}) / 2a) Φ⁻¹(U_j) (Demers, L'Ecuyer and Tuffin 2005, section 4.1).
    """

    reversion: PositiveFloat = 0.1
    volatility: PositiveFloat = 0.3
    spacing: PositiveFloat = 0.1
    start: PositiveFloat = 0.1
    threshold: PositiveFloat = 4.0

    def check(self) -> None:
        if self.start >= self.threshold:
            raise ValueError("start must lie below threshold.")

    @property
    def decay(self) -> float:
        return math.exp(-self.reversion * self.spacing)

    @property
    def noise(self) -> float:
        return self.volatility * math.sqrt(-math.expm1(-2.0 * self.reversion * self.spacing) / (2.0 * self.reversion))

    @property
    def score_range(self) -> tuple[float, float]:
        return 0.0, self.threshold

    def step(self, x: float, u: tuple[float, ...], j: int) -> float:
        return normal(u[0], x * self.decay, self.noise)

    def target(self, x: float) -> bool:
        return x >= self.threshold

    def returned(self, x: float) -> bool:
        return x <= 0.0

    def exact(self) -> dict[str, float]:
        """Nyström's method: Gauss-Legendre nodes stand for the states between 0 and the threshold."""
        panels = math.ceil(self.threshold / self.noise)
        if 8 * panels >= DENSE_STATES:
            return {}
        nodes, weights = special.roots_legendre(8)
        width = self.threshold / panels
        states = np.append(self.start, (np.arange(panels)[:, None] + 0.5 * (nodes + 1.0)) * width)
        shares = np.append(0.0, np.tile(0.5 * width * weights, panels)) / (self.noise * math.sqrt(2.0 * math.pi))
        means = states * self.decay
        moves = shares * np.exp(-0.5 * ((states - means[:, None]) / self.noise) ** 2)
        hits = special.ndtr((means - self.threshold) / self.noise)
        exits = hits + special.ndtr(-means / self.noise)
        rewards = np.column_stack([hits, np.ones_like(hits)])
        probability, steps = expected_rewards(sparse.csr_array(moves), exits, rewards)[0]
        return {"probability": probability, "mean_time": steps / probability} if probability > 0.0 else {}
