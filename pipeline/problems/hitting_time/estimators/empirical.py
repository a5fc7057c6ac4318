"""The distribution of hitting times that were simulated outright."""

from functools import cached_property

import numpy as np

from ....engines.bins import ATOMS
from .distribution import Distribution
from .lattice import FirstSteps, Lattice


class EmpiricalDistribution(Distribution):
    """The distribution of hitting times that were simulated outright, with no use of cycles."""

    clocks = False
    direct = True
    asymptotic = False

    @property
    def in_steps(self) -> bool:
        return isinstance(self.cycles.direct, Lattice)

    def cdf(self, t: float) -> np.ndarray:
        if self.in_steps and t < ATOMS - 1:
            return self._first_steps.cdf(t)
        return np.clip(self.cycles.direct.up_to(t)[1].sum(axis=1), 0.0, 1.0)

    def excess(self, t: float) -> np.ndarray:
        nodes, weights = self.cycles.direct.up_to(t)
        return self.cycles.direct.mean - t + weights @ (t - nodes)

    @cached_property
    def _first_steps(self) -> FirstSteps:
        assert isinstance(self.cycles.direct, Lattice)
        return FirstSteps(self.cycles.direct.atoms)
