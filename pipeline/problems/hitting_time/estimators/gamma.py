"""A gamma distribution with the hitting time's mean and variance."""

import numpy as np
from scipy import special

from .cycles import Cycles
from .distribution import Distribution


class Gamma(Distribution):
    """The gamma distribution with T's mean and variance (Glynn, Nakayama and Tuffin 2020, Estimator 4)."""

    clocks = False

    def __init__(self, cycles: Cycles) -> None:
        super().__init__(cycles)
        self._shape = 1.0 / (1.0 - cycles.variance_deficit / cycles.mean / cycles.mean)
        self._rate = self._shape / cycles.mean

    def cdf(self, t: float) -> np.ndarray:
        return special.gammainc(self._shape, self._rate * t)

    def excess(self, t: float) -> np.ndarray:
        x = self._rate * t
        return self.cycles.mean * special.gammaincc(self._shape + 1.0, x) - t * special.gammaincc(self._shape, x)
