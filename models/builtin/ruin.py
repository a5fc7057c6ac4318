import math

from pydantic import NonNegativeFloat, PositiveFloat

from ..base import Recurrence
from ..variates import exponential


class Ruin(Recurrence):
    """The probability that an insurer's reserve ever falls below zero, with exponential claims.

    The chain runs under exponential twisting by Lundberg's exponent θ, which makes ruin certain, and pays the
    likelihood ratio exp(θ (X_τ − X_0)). Odd steps add premiums and even steps pay a claim
    (L'Ecuyer, Lécot and Tuffin 2008, section 4.6).
    """

    premium_rate: PositiveFloat = 3.0
    claim_rate: PositiveFloat = 1.0
    mean_claim: PositiveFloat = 2.0
    reserve: NonNegativeFloat = 200.0

    outputs = ("ruin_probability",)

    def check(self) -> None:
        if self.twist <= 0.0:
            raise ValueError("ruin is certain unless premium_rate exceeds claim_rate × mean_claim.")

    @property
    def twist(self) -> float:
        return 1.0 / self.mean_claim - self.claim_rate / self.premium_rate

    def start(self) -> float:
        return self.reserve

    def step(self, reserve: float, u: tuple[float, ...], j: int) -> float:
        premiums = self.premium_rate / (self.claim_rate + self.twist * self.premium_rate)
        claim = 1.0 / (1.0 / self.mean_claim - self.twist)
        return reserve + exponential(u[0]) * (premiums if j % 2 else -claim)

    def stop(self, reserve: float, j: int) -> bool:
        return reserve < 0.0

    def cost(self, reserve: float, j: int) -> float:
        return math.exp(self.twist * (reserve - self.reserve)) if reserve < 0.0 else 0.0

    def exact(self) -> dict[str, float]:
        load = self.claim_rate * self.mean_claim / self.premium_rate
        return {"ruin_probability": load * math.exp(-self.twist * self.reserve)}
