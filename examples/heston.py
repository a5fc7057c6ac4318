"""A European call under Heston's stochastic volatility, by Euler steps with full truncation."""

import math

from arrayrqmc.models import Recurrence, normal


class Heston(Recurrence):
    spot: float = 100.0
    strike: float = 100.0
    rate: float = 0.05
    maturity: float = 1.0
    variance: float = 0.04
    long_run_variance: float = 0.04
    reversion: float = 2.0
    volatility_of_variance: float = 0.4
    correlation: float = -0.5
    horizon: int = 16

    outputs = ("price",)
    uniforms_per_step = 2

    def start(self):
        return math.log(self.spot), self.variance

    def step(self, state, u, j):
        log_price, variance = state
        dt, positive = self.maturity / self.horizon, max(variance, 0.0)
        spread, shock = math.sqrt(positive * dt), normal(u[0])
        variance_shock = self.correlation * shock + math.sqrt(1.0 - self.correlation**2) * normal(u[1])
        drift = self.reversion * (self.long_run_variance - positive) * dt
        return (
            log_price + (self.rate - 0.5 * positive) * dt + spread * shock,
            variance + drift + self.volatility_of_variance * spread * variance_shock,
        )

    def cost(self, state, j):
        if j < self.horizon:
            return 0.0
        return math.exp(-self.rate * self.maturity) * max(0.0, math.exp(state[0]) - self.strike)

    def key_price(self, state, j):
        return state[0]
