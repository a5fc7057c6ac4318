"""Nanoseconds for a draw in a compiled step, beside scipy's inverse on an array of uniforms.

python benchmarks/variates.py
"""

import time
from typing import Any

import numpy as np
from scipy import stats

from arrayrqmc.models import Empirical, Recurrence, binomial, gamma, poisson
from arrayrqmc.models.query import costs_query
from arrayrqmc.pipeline.engines.method import Method
from arrayrqmc.pipeline.engines.sums import CostSetup
from arrayrqmc.pipeline.schemes.horizon import cost_runs

UNIFORMS = np.random.default_rng(0).random(2000)


class Uniform(Recurrence):
    """The cost of a step without a variate, which is taken from the others'."""

    horizon = 50
    start = 0.0

    def step(self, x, u, j):
        return x + u[0]

    def cost(self, x, j):
        return x


class FromLaw(Uniform):
    law: Any = None

    def step(self, x, u, j):
        return x + self.law.ppf(u[0])


class Poisson(Uniform):
    mean: float = 1.0

    def step(self, x, u, j):
        return x + poisson(u[0], self.mean + 1e-20 * x)  # The state keeps the compiler from working ahead.


class Binomial(Uniform):
    trials: int = 1

    def step(self, x, u, j):
        return x + binomial(u[0], self.trials, 0.3 + 1e-20 * x)


class SharedGamma(Uniform):
    shape: float = 1.0

    def step(self, x, u, j):
        return x + gamma(u[0], self.shape)


class Gamma(SharedGamma):
    def step(self, x, u, j):
        return x + gamma(u[0], self.shape + 1e-20 * x)


def least_time(run, rounds=5):
    times = []
    for _ in range(rounds):
        began = time.process_time()
        count = run()
        times.append((time.process_time() - began) / count * 1e9)
    return min(times)


def step_time(model):
    engine = cost_runs(costs_query(model), Method("mc", 13), CostSetup())
    return least_time(lambda: engine.costs(np.uint64(1)).work)


LAWS = {
    "`stats.beta(2, 5)`": stats.beta(2, 5),
    "`stats.t(3)`": stats.t(3),
    "`stats.nbinom(3, 0.2)`": stats.nbinom(3, 0.2),
    "`Empirical`, 1,000 values": Empirical(np.random.default_rng(1).lognormal(size=1000)),
    "`Empirical`, 100,000 values": Empirical(np.random.default_rng(1).lognormal(size=100_000)),
}
CASES = {
    **{f"`poisson`, mean {m:g}": (Poisson(mean=m), stats.poisson(m)) for m in (1, 7, 10, 100, 1e9)},
    **{f"`binomial`, {n:g} trials at 0.3": (Binomial(trials=n), stats.binom(n, 0.3)) for n in (30, 50, 10**6)},
    "`gamma`, a shared shape of 0.2": (SharedGamma(shape=0.2), stats.gamma(0.2)),
    **{f"`gamma`, each chain's own shape, {a:g}": (Gamma(shape=a), stats.gamma(a)) for a in (0.2, 0.8, 2, 20, 1000)},
    **{name: (FromLaw(law=law), law) for name, law in LAWS.items()},
}

if __name__ == "__main__":
    print("| Draw | ns | In Python, on an array |\n|---|---|---|")
    empty = step_time(Uniform())
    for name, (model, law) in CASES.items():
        theirs = least_time(lambda law=law: len(law.ppf(UNIFORMS)))
        print(f"| {name} | {step_time(model) - empty:.1f} | {theirs:,.0f} |", flush=True)
