"""What an estimator of the hitting time's law provides, and the quantiles that follow from it."""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from .cycles import Cycles

_NUDGE = 1e-4
"""The relative step over which the density at a quantile is measured."""


class Distribution(ABC):
    """An estimate of the distribution of T, for each version of the cycle means.

    Attributes
    ----------
    clocks
        Whether it needs the distribution of a cycle's length, and so true holding times for each chain.
    direct
        Whether it needs whole paths to the target, beside the cycles.
    asymptotic
        Whether it rests on a limit as p → 0, and so keeps a bias however long the simulation.
    """

    clocks: ClassVar[bool] = True
    direct: ClassVar[bool] = False
    asymptotic: ClassVar[bool] = True

    def __init__(self, cycles: Cycles) -> None:
        self.cycles = cycles
        self._quantiles: dict[float, np.ndarray] = {}

    @property
    def in_steps(self) -> bool:
        """Whether it is the distribution of an integer. Its `cdf` is then right at whole t, and only joins those."""
        return False

    @abstractmethod
    def cdf(self, t: float) -> np.ndarray:
        """P(T ≤ t)."""

    @abstractmethod
    def excess(self, t: float) -> np.ndarray:
        """E[(T − t)⁺]."""

    def quantile(self, q: float) -> np.ndarray:
        """The root of the whole sample's cdf, and one Newton step from it for each other version."""
        if q not in self._quantiles:
            root = self.solve(q)
            rise = self._whole.cdf(root * (1.0 + _NUDGE))[0] - self._whole.cdf(root * (1.0 - _NUDGE))[0]
            cdf = self.cdf(root)
            self._quantiles[q] = root * (1.0 - 2.0 * _NUDGE * (cdf - cdf[0]) / rise)
        return self._quantiles[q]

    def tail_expectation(self, q: float) -> np.ndarray:
        """E[T | T > ξ] = ξ + E[(T − ξ)⁺] / (1 − q), which to first order does not move with ξ."""
        root = self.quantile(q)[0]
        return root + self.excess(root) / (1.0 - q)

    @cached_property
    def _whole(self) -> "Distribution":
        return type(self)(self.cycles.whole())

    def solve(self, q: float) -> float:
        """Where the whole sample's cdf passes q."""
        from scipy import optimize

        @cache
        def miss(t: float) -> float:
            """On the scale of the cumulative hazard, which is nearly a straight line."""
            return np.log1p(-q) - np.log1p(-min(self._whole.cdf(t)[0], 1.0 - 1e-16))

        t = -np.log1p(-q) * self.cycles.mean[0]
        below = miss(t) < 0.0
        for turn in range(60):
            factor = 1.5 ** (1 + turn // 4)  # Where rare cycles make the mean, the quantile is far from it.
            t, before = t * factor if below else t / factor, t
            if not np.isfinite(miss(t)):
                break
            if (miss(t) < 0.0) != below:
                return optimize.root_scalar(miss, bracket=(t, before), xtol=1e-11 * min(t, before), rtol=1e-11).root
        return np.nan
