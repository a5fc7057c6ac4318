"""The geometric sum of cycles itself."""

from functools import cached_property

import numpy as np
from scipy import special

from ....engines.bins import ATOMS
from .distribution import Distribution
from .lattice import FirstSteps, Lattice

# Abate and Whitt's (1995) Euler inversion: f(t) ≈ Σ_k weight_k Re f*(node_k / t) / t, good to about 1e-10.
_DAMPING, _TERMS, _AVERAGED = 24.0, 24, 14
_K = np.arange(_TERMS + _AVERAGED + 1)
_NODES = _DAMPING / 2.0 + 1j * np.pi * _K
_TAPER = np.append(np.ones(_TERMS), np.cumsum(special.comb(_AVERAGED, np.arange(_AVERAGED + 1)))[::-1] / 2**_AVERAGED)
_WEIGHTS = np.exp(_DAMPING / 2.0) * (-1.0) ** _K * np.where(_K, 1.0, 0.5) * _TAPER


class Bootstrap(Distribution):
    """The limit of infinitely many resamples (Glynn, Nakayama and Tuffin 2020, Estimator 5), at a cost free of p.

    A resample is a geometric number of draws from K and one from H, so its Laplace transform is
    p H*(s) / (p + (1 − p)(1 − K*(s))). A term that vanishes as the sample grows moves K's mean onto the one from
    mean holding times, which is much less noisy. It is left out where rare, slow cycles make that mean, since their
    noise would then be spread over all the others, and in discrete time, which has no such noise.

    In discrete time the first steps have their own probabilities, from the renewal equation.
    """

    asymptotic = False

    @property
    def in_steps(self) -> bool:
        return isinstance(self.cycles.hits, Lattice)

    def cdf(self, t: float) -> np.ndarray:
        if self.in_steps and t < ATOMS - 1:
            return self._first_steps.cdf(t)
        # The inversion smooths a step function, and so agrees with it halfway along each step.
        return np.clip(self._invert(t + 0.5 if self.in_steps else t, power=1), 0.0, 1.0)

    def excess(self, t: float) -> np.ndarray:
        shortfall = self._first_steps.shortfall(t) if self.in_steps and t < ATOMS else self._invert(t, power=2)
        return self.cycles.hits.mean + self._returning_length / self.cycles.probability - t + shortfall

    @cached_property
    def _p(self) -> np.ndarray:
        return np.minimum(self.cycles.probability, 1.0)

    @cached_property
    def _returning_length(self) -> np.ndarray:
        if self.cycles.guided or self.in_steps or self.cycles.returns.is_empty:
            return (1.0 - self._p) * self.cycles.returns.mean
        return self.cycles.returning_length

    def _invert(self, t: float, power: int) -> np.ndarray:
        """The inverse of the transform over s^power, which is the distribution integrated that many times."""
        cycles, s = self.cycles, _NODES / t
        line = _DAMPING / 2.0 / t, np.pi / t, len(s)
        p, mean = self._p[:, None], cycles.returns.mean[:, None]
        shift = (self._returning_length[:, None] - (1.0 - p) * mean) * s / (1.0 + s * mean)
        transform = p * (1.0 - cycles.hits.deficit(*line)) / (p + (1.0 - p) * cycles.returns.deficit(*line) + shift)
        return (transform @ (_WEIGHTS / _NODES**power)).real * t ** (power - 1)

    @cached_property
    def _first_steps(self) -> FirstSteps:
        """P(T = n) = p H(n) + (1 − p) Σ_j K(j) P(T = n − j)."""
        hits, returns = self.cycles.hits, self.cycles.returns
        assert isinstance(hits, Lattice) and isinstance(returns, Lattice)
        longest = int(returns.support.max(initial=0))
        backwards = (1.0 - self._p)[:, None] * returns.atoms[:, longest:0:-1]
        # So many zeros stand before step 0 that every sum has the same length.
        distribution = np.pad(self._p[:, None] * hits.atoms, ((0, 0), (longest, 0)))
        for n in range(longest, distribution.shape[1]):
            distribution[:, n] += np.vecdot(backwards, distribution[:, n - longest : n])
        return FirstSteps(distribution[:, longest:])
