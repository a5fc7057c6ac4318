"""The distribution of a binned time, as the piecewise quadratic density that has each bin's three moments.

The error in E[f(X)] is the product of how far f and the true density each lie from a quadratic within a bin.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ....engines.bins import BIN_MOMENTS, EDGES
from .transform import NEGLIGIBLE, TAYLOR_BASIS, TAYLOR_TERMS, bin_deficits

_NODES, _WEIGHTS = legendre.leggauss(4)
_TO_LEGENDRE = np.array([[1.0, 0.0, -2.5], [0.0, 3.0, 0.0], [0.0, 0.0, 7.5]])
_MASS, _SLOPE = 0, 1
"""The Legendre coefficients of degree 0 and 1."""


@dataclass(frozen=True)
class Density:
    """Legendre coefficients by version, bin and degree, over the `bins` that hold anything, in units of `scale`."""

    coefficients: np.ndarray
    bins: np.ndarray
    scale: float

    @classmethod
    def from_moments(cls, histogram: np.ndarray, scale: float, total: np.ndarray | None = None) -> "Density":
        """`total` is the weight, by version, that counts as 1; by default that of the histogram."""
        moments = histogram.reshape(len(histogram), histogram.shape[1] // BIN_MOMENTS, BIN_MOMENTS)
        bins = np.flatnonzero(moments[0, :, _MASS])
        if total is None:
            total = np.asarray(moments[:, :, _MASS].sum(axis=1))
        normalized = moments[:, bins] / np.where(total > 0.0, total, 1.0)[:, None, None]
        coefficients = normalized.reshape(-1, BIN_MOMENTS) @ _TO_LEGENDRE
        return cls(coefficients.reshape(normalized.shape), bins, scale)

    def __getitem__(self, versions: slice) -> "Density":
        return replace(self, coefficients=self.coefficients[versions])

    @cached_property
    def low(self) -> np.ndarray:
        return self.scale * EDGES[self.bins]

    @cached_property
    def high(self) -> np.ndarray:
        return self.scale * EDGES[self.bins + 1]

    @property
    def is_empty(self) -> bool:
        return not len(self.bins)

    @property
    def masses(self) -> np.ndarray:
        """By version and bin."""
        return self.coefficients[:, :, _MASS]

    @property
    def mass(self) -> np.ndarray:
        return self.masses.sum(axis=1)

    @cached_property
    def mean(self) -> np.ndarray:
        centre, half = (self.high + self.low) / 2.0, (self.high - self.low) / 2.0
        return self.coefficients[:, :, _MASS] @ centre + self.coefficients[:, :, _SLOPE] @ half / 3.0

    def up_to(self, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """Gauss nodes below the limit and each version's weights, to integrate a function that is smooth there."""
        whole = int(self.high.searchsorted(limit, "right"))
        nodes, weights = self._gauss_rule
        nodes, weights = nodes[: len(_NODES) * whole], weights[:, : len(_NODES) * whole]
        if whole == len(self.bins) or not self.low[whole] < limit:
            return nodes, weights
        low, width = self.low[whole], self.high[whole] - self.low[whole]
        share = (limit - low) / width
        y = share * (_NODES + 1.0) - 1.0
        last_weights = self.coefficients[:, whole] @ _legendre(y) * (share * _WEIGHTS / 2.0)
        return np.concatenate([nodes, low + width * (y + 1.0) / 2.0]), np.concatenate([weights, last_weights], axis=1)

    def deficit(self, real: float, spacing: float, count: int) -> np.ndarray:
        """E[1 − exp(−s X)] by version, at s = real + i · n · spacing for n below `count`."""
        points = real + 1j * spacing * np.arange(count)
        early = int(self.high.searchsorted(1.0 / abs(points[-1]), "right"))
        late = int(self.low.searchsorted(NEGLIGIBLE / real))
        powers = np.cumprod(np.broadcast_to(points * self.scale, (TAYLOR_TERMS, count)), axis=0)
        # Complex numbers are taken as pairs of reals, which halves the work of each product.
        deficits = self._flat(0, early) @ self._taylor_basis[: BIN_MOMENTS * early] @ powers.view(float)
        if early < late:
            terms = np.empty((late - early, BIN_MOMENTS, count), complex)
            bin_deficits(self.low[early:late], self.high[early:late], real, spacing, terms)
            deficits += self._flat(early, late) @ terms.view(float).reshape(-1, 2 * count)
        return deficits.view(complex) + self.coefficients[:, late:, _MASS].sum(axis=1, keepdims=True)

    def _flat(self, start: int, stop: int) -> np.ndarray:
        return self.coefficients.reshape(len(self.coefficients), -1)[:, BIN_MOMENTS * start : BIN_MOMENTS * stop]

    @cached_property
    def _taylor_basis(self) -> np.ndarray:
        return TAYLOR_BASIS[self.bins].reshape(-1, TAYLOR_TERMS)

    @cached_property
    def _gauss_rule(self) -> tuple[np.ndarray, np.ndarray]:
        nodes = self.low[:, None] + (self.high - self.low)[:, None] * (_NODES + 1.0) / 2.0
        weights = self.coefficients.reshape(-1, BIN_MOMENTS) @ (_legendre(_NODES) * _WEIGHTS / 2.0)
        return nodes.ravel(), weights.reshape(len(self.coefficients), -1)


def _legendre(y: np.ndarray) -> np.ndarray:
    return np.array([np.ones_like(y), y, 1.5 * y * y - 0.5])
