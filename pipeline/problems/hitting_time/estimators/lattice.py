"""The distribution of a whole number of steps: the first values one by one, and the later ones in bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....engines.bins import BIN_MOMENTS, EDGES
from .density import Density


@dataclass(frozen=True)
class Lattice:
    """Stands in for a `Density`.

    Attributes
    ----------
    atoms
        The probability of 0, 1, 2, … steps, by version.
    later
        For the other values, the density of the steps plus a uniform, whose mass is what the atoms leave.
    """

    atoms: np.ndarray
    later: Density

    @classmethod
    def from_moments(cls, histogram: np.ndarray, atoms: np.ndarray) -> "Lattice":
        mass, first, second = np.moveaxis(histogram.reshape(len(histogram), -1, BIN_MOMENTS), -1, 0)
        step = 2.0 / np.diff(EDGES)[: mass.shape[1]]  # How far one step moves y.
        spread = np.stack([mass, first + mass * step / 2.0, second + first * step + mass * step**2 / 3.0], axis=-1)
        total = atoms.sum(axis=1) + mass.sum(axis=1)
        total = np.where(total > 0.0, total, 1.0)
        later = Density.from_moments(spread.reshape(len(spread), -1), scale=1.0, total=total)
        return cls(atoms / total[:, None], later)

    def __getitem__(self, versions: slice) -> "Lattice":
        return replace(self, atoms=self.atoms[versions], later=self.later[versions])

    @cached_property
    def support(self) -> np.ndarray:
        """The first values that have been seen."""
        return np.flatnonzero(self.atoms[0])

    @cached_property
    def _seen_atoms(self) -> np.ndarray:
        return self.atoms[:, self.support]

    @property
    def is_empty(self) -> bool:
        return self.later.is_empty and not len(self.support)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._seen_atoms @ self.support + self.later.mean - self.later.mass / 2.0

    def up_to(self, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """Values up to the limit and each version's weights, to sum a function that is smooth there."""
        early = int(self.support.searchsorted(limit, "right"))
        nodes, weights = self.later.up_to(limit + 1.0)
        return np.append(self.support[:early], nodes - 0.5), np.hstack([self._seen_atoms[:, :early], weights])

    def deficit(self, real: float, spacing: float, count: int) -> np.ndarray:
        """As for a density. It is for times so late that s is small, where the uniform is as good as its mean."""
        s = real + 1j * spacing * np.arange(count)
        deficit = self.later.deficit(real, spacing, count)
        later = deficit * np.exp(s / 2.0) - np.outer(self.later.mass, np.expm1(s / 2.0))
        return later - self._seen_atoms @ np.expm1(-np.outer(self.support, s))


class FirstSteps:
    """The cdf of an integer where its probabilities are known, as straight lines between the integers."""

    def __init__(self, probabilities: np.ndarray) -> None:
        self._cdf = np.minimum(np.cumsum(probabilities, axis=1), 1.0)

    def cdf(self, t: float) -> np.ndarray:
        whole, part = divmod(t, 1.0)
        before, after = self._cdf[:, int(whole)], self._cdf[:, int(whole) + 1]
        return before + part * (after - before)

    def shortfall(self, t: float) -> np.ndarray:
        """E[(t − T)⁺], for a whole t."""
        return self._cdf[:, : int(t)].sum(axis=1)
