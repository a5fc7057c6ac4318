import math

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from ..base import Recurrence
from ..variates import normal

Prices = tuple[float, float]


class Asian(Recurrence):
    """The price of a call on the average of a geometric Brownian motion at `observations` times.

    The times lie `spacing` apart and end at `maturity` (L'Ecuyer, Lécot and Tuffin 2008, section 4.5).
    The state is the asset's price and the sum of the prices observed so far.
    """

    spot: PositiveFloat = 100.0
    strike: NonNegativeFloat = 90.0
    rate: float = math.log(1.09)
    volatility: PositiveFloat = 0.2
    maturity: PositiveFloat = 240 / 365
    observations: PositiveInt = 60
    spacing: PositiveFloat = 1 / 365

    outputs = ("price",)

    def check(self) -> None:
        if self.first_time <= 0.0:
            raise ValueError("the observations begin at or before time 0. Lower observations or spacing.")

    @property
    def horizon(self) -> int:
        return self.observations

    @property
    def first_time(self) -> float:
        return self.maturity - (self.observations - 1) * self.spacing

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.maturity)

    def start(self) -> Prices:
        return self.spot, 0.0

    def step(self, state: Prices, u: tuple[float, ...], j: int) -> Prices:
        time = self.first_time if j == 1 else self.spacing
        drift = (self.rate - 0.5 * self.volatility**2) * time
        price = state[0] * math.exp(normal(u[0], drift, self.volatility * math.sqrt(time)))
        return price, state[1] + price

    def cost(self, state: Prices, j: int) -> float:
        average = state[1] * (1.0 / self.observations)
        return self.discount * max(0.0, average - self.strike) if j == self.observations else 0.0

    def key(self, state: Prices, j: int) -> float:
        """The conditional mean of the final sum, with growth taken at the middle of the observations left."""
        left = self.observations - j
        return state[1] + state[0] * (left * math.exp(0.5 * self.rate * self.spacing * (left + 1)))

    def key_price(self, state: Prices, j: int) -> float:
        """The paper's key."""
        return state[0]
