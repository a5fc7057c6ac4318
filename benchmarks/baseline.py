"""The baseline: the same algorithm in plain NumPy, with `scipy.stats.qmc` and `argsort`.

Each function simulates one randomization of a built-in model at its default parameters, and returns the estimate
and the number of chain steps.
"""

import math

import numpy as np
from scipy import special
from scipy.stats import qmc


def points(rng, live):
    """A freshly scrambled Sobol' set, of the least size that serves the live chains."""
    return qmc.Sobol(1, seed=rng).random_base2(max(0, live - 1).bit_length())[:live, 0]


def lindley(k, rng):
    waits, total = np.zeros(2**k), 0.0
    for j in range(1, 199):
        waits = waits[np.argsort(waits)]
        variates = -np.log1p(-points(rng, 2**k))
        waits = waits + 0.8 * variates if j % 2 else np.maximum(0.0, waits - variates)
        total += 0.0 if j % 2 else waits.mean() / 100
    return total, 198 * 2**k


def asian(k, rng):
    rate, spacing = math.log(1.09), 1 / 365
    prices, sums = np.full(2**k, 100.0), np.zeros(2**k)
    for j in range(60):
        left = 60 - j
        order = np.argsort(sums + prices * (left * math.exp(0.5 * rate * spacing * (left + 1))))
        time = spacing if j else 181 * spacing
        normals = special.ndtri(points(rng, 2**k) + 2.0**-31)
        prices = prices[order] * np.exp((rate - 0.02) * time + 0.2 * math.sqrt(time) * normals)
        sums = sums[order] + prices
    return math.exp(-rate * 240 * spacing) * np.maximum(0.0, sums / 60 - 90).mean(), 60 * 2**k


def series(k, rng):
    first, second, total = np.zeros(2**k, int), np.zeros(2**k, int), 0.0
    for _ in range(200):
        order = np.argsort((first + second) * 256 + second)
        first, second, u = first[order], second[order], points(rng, 2**k)
        leaves, moves, arrives = (u < 0.3125) & (second > 0), (u >= 0.3125) & (u < 0.75) & (first > 0), u >= 0.75
        first, second = first + arrives - moves, second + moves - leaves
        total += (first + second).mean() / 200
    return total, 200 * 2**k


def mm1(k, rng):
    """The probability of a full queue within a cycle, by importance sampling."""
    customers, weights, total, steps = np.ones(2**k, int), np.ones(2**k), 0.0, 2**k
    while live := len(customers):
        order, up = np.argsort(customers), points(rng, live) >= 0.2
        customers, weights = customers[order] + 2 * up - 1, weights[order] * np.where(up, 0.25, 4.0)
        total, steps = total + weights[customers == 10].sum(), steps + live
        going = (customers > 0) & (customers < 10)
        customers, weights = customers[going], weights[going]
    return total / 2**k, steps


def ornstein_uhlenbeck(k, rng):
    """Fixed-effort splitting with 16 levels."""
    decay, noise = math.exp(-0.01), 0.3 * math.sqrt(-math.expm1(-0.02) / 0.2)
    x, probability, steps = np.full(2**k, 0.1), 1.0, 0
    for level in np.arange(1, 17) / 4:
        survivors = []
        while len(x):
            survivors.append(x[x >= level])
            x = x[(x < level) & (x > 0.0)]
            x = x[np.argsort(x)] * decay + noise * special.ndtri(points(rng, len(x)) + 2.0**-31)
            steps += len(x)
        reached = np.sort(np.concatenate(survivors))
        probability *= len(reached) / 2**k
        x = reached[((np.arange(2**k) + rng.random()) * len(reached) / 2**k).astype(int)]
    return probability, steps
