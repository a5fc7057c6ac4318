"""The exact distribution of the time at which a jump chain first reaches its target."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base import JumpChain, start_of
from ..budget import Budget
from ..errors import TooManyStates
from ..graph import explore
from .elimination import DENSE_STATES, expected_rewards

_DISTRIBUTION_STATES = 1100
_EVENTS_IN_A_TICK = 40
"""More than this many events of a Poisson process of mean 1 have no probability to speak of."""
_PRODUCTS_AN_OPERATION = 16


class HittingTime:
    """The hitting time T of the target from the initial state, to which the chain moves wherever it has `returned`.

    All sums have terms of one sign, so the results hold their digits when T is 1e14 holding times long.
    """

    def __init__(self, model: JumpChain, budget: Budget | None = None) -> None:
        self._budget = budget = budget or Budget()
        start = start_of(model)
        space = explore(
            model, lambda x: model.target(x) or (x != start and model.returned(x)), DENSE_STATES, budget=budget
        )
        hit = np.array([bool(model.target(state)) for state in space.states])
        rates = space.rates[~space.ends]
        self._continuous = model.continuous
        self._hits = rates[:, hit].sum(axis=1)
        back = space.ends & ~hit
        back[0] = model.returned(start)
        self._returns = rates[:, back].sum(axis=1)
        self._within = sparse.csr_array(rates[:, ~space.ends].multiply(~back[~space.ends]))
        rewards = np.column_stack([self._hits, self._returns, np.ones(len(self._hits))])
        hits, returns, length = expected_rewards(self._within, self._hits + self._returns, rewards, budget).T
        self.probability = float(hits[0])
        """The probability of reaching the target within one cycle."""
        self.mean = float(length[0] / hits[0]) if hits[0] > 0.0 else math.nan
        self._remaining = length + returns * self.mean
        self._quantiles: dict[float, float] = {}

    def cdf(self, time: float) -> float:
        """P(T ≤ time)."""
        return float(self._distribution(time)[-1])

    def quantile(self, q: float) -> float:
        """The least t with P(T ≤ t) ≥ q."""
        if q not in self._quantiles:
            self._quantiles[q] = self._solve(q)
        return self._quantiles[q]

    def tail_expectation(self, q: float) -> float:
        """E[T | T > ξ] for the q-quantile ξ."""
        quantile = self.quantile(q)
        alive = self._distribution(quantile)[:-1]
        return quantile + float(alive @ self._remaining / alive.sum()) if alive.any() else quantile

    def _solve(self, q: float) -> float:
        from scipy import optimize

        tick, powers = self._powers
        self._budget.spend(len(powers) * powers[0].size)
        distribution, ticks = np.eye(1, len(powers[0]))[0], 0
        for exponent in reversed(range(len(powers))):
            if (later := distribution @ powers[exponent])[-1] < q:
                distribution, ticks = later, ticks + 2**exponent
        if not self._continuous:
            return ticks + 1.0
        absorbed = self._after_events(distribution)[:, -1]
        if _poisson(1.0) @ absorbed <= q:
            return (ticks + 1.0) * tick
        part = optimize.root_scalar(lambda part: _poisson(part) @ absorbed - q, bracket=(0.0, 1.0), xtol=1e-18)
        return (ticks + part.root) * tick

    @cached_property
    def _uniformized(self) -> tuple[float, np.ndarray]:
        """A tick 1 / Λ and the matrix of one event, with the target as an absorbing last state."""
        size = len(self._hits)
        if size > _DISTRIBUTION_STATES or math.isnan(self.mean):
            raise TooManyStates
        matrix = np.zeros((size + 1, size + 1))
        matrix[:size, :size] = self._within.toarray()
        matrix[:size, 0] += self._returns
        matrix[:size, -1] = self._hits
        rate = matrix.sum(axis=1).max() if self._continuous else 1.0
        matrix /= rate
        matrix += np.diag(np.maximum(1.0 - matrix.sum(axis=1), 0.0))
        return 1.0 / rate, matrix

    @cached_property
    def _powers(self) -> tuple[float, list[np.ndarray]]:
        """Transition matrices over 1, 2, 4, … ticks, until next to nothing survives."""
        tick, event = self._uniformized
        powers = [self._one_tick(event) if self._continuous else event]
        while powers[-1][0, :-1].sum() > 1e-20:
            if len(powers) * powers[0].nbytes > 2**30:
                raise TooManyStates
            self._budget.spend(len(event) ** 3 / _PRODUCTS_AN_OPERATION)
            square = powers[-1] @ powers[-1]
            # Left alone, a row's rounding error would double with each squaring and swamp the absorption.
            powers.append(square / square.sum(axis=1, keepdims=True))
        return tick, powers

    def _one_tick(self, event: np.ndarray) -> np.ndarray:
        step = sparse.csr_array(event)
        self._budget.spend(_EVENTS_IN_A_TICK * len(event) * (step.nnz / 2 + len(event)))
        total, after = np.zeros_like(event), np.eye(len(event))
        for probability in _poisson(1.0):
            total += probability * after
            after = step @ after
        return total

    def _after_events(self, distribution: np.ndarray) -> np.ndarray:
        """The distribution after 0, 1, 2, … further events."""
        event = self._uniformized[1]
        self._budget.spend(_EVENTS_IN_A_TICK * event.size / 4)
        distributions = [distribution]
        while len(distributions) < _EVENTS_IN_A_TICK:
            distributions.append(distributions[-1] @ event)
        return np.array(distributions)

    def _distribution(self, time: float) -> np.ndarray:
        tick, powers = self._powers
        ticks, part = divmod(min(max(time, 0.0) / tick, 2.0 ** (len(powers) - 1)), 1.0)
        self._budget.spend(len(powers) * powers[0].size / 4)
        distribution = np.eye(1, len(powers[0]))[0]
        for exponent, power in enumerate(powers):
            if int(ticks) >> exponent & 1:
                distribution = distribution @ power
        return _poisson(part) @ self._after_events(distribution) if self._continuous else distribution


def _poisson(mean: float) -> np.ndarray:
    """The probabilities of 0, 1, 2, … events."""
    return math.exp(-mean) * np.cumprod(np.append(1.0, mean / np.arange(1, _EVENTS_IN_A_TICK)))
