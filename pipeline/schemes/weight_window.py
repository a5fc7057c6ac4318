"""The weight window, which copies and drops chains by their importance.

A chain's *contribution* is its weight times its importance: what it is expected to add to the estimate. Every few
steps, a chain whose contribution has left a window about the mean is copied or put through a roulette, and its weight
makes up for that. So the estimate is unbiased whatever the importance function is.
"""

import numpy as np

from ..engines.population import Rows
from .resampling import systematic_copies

_LOW, _HIGH = 0.55, 2.0
"""No chain is left with less than the low end, so there are fewer than twice as many as began."""
_FEW_OUTSIDE, _MANY_OUTSIDE, _MOST_STRIDE = 0.15, 0.4, 64
_LEAST_ROOM = 16


class WeightWindow:
    """For one randomization that begins with so many chains.

    Attributes
    ----------
    room
        The most chains that it leaves.
    stride
        The steps to take before it is next applied. They are fewer when many chains had left the window.
    """

    def __init__(self, chains: int, rows: Rows, seed: np.uint64) -> None:
        self._chains, self._weight, self._log = chains, rows.weight, rows.log_importance
        self._rng = np.random.default_rng([int(seed), 1])
        self.room, self.stride = max(2 * chains, _LEAST_ROOM), 1

    def contributions(self, chains: np.ndarray) -> np.ndarray:
        return chains[self._weight] * np.exp(chains[self._log])

    def applied(self, chains: np.ndarray, of_others: float, adapts: bool = True) -> np.ndarray:
        """The chains that go on. The others are those that wait, and those that have reached the target."""
        contributions = self.contributions(chains)
        if not contributions.any():
            return chains[:, :0]
        due = contributions / (contributions.sum() + of_others) * self._chains
        outside = np.flatnonzero((due < _LOW) | (due > _HIGH))
        if adapts and len(outside) > _MANY_OUTSIDE * len(due):
            self.stride = max(self.stride * 2 // 3, 1)
        elif adapts and len(outside) < _FEW_OUTSIDE * len(due):
            self.stride = min(self.stride * 3 // 2 + 1, _MOST_STRIDE)
        due_outside = due[outside]
        if not due_outside.any():
            return chains.compress(due > 0.0, axis=1)
        copies = np.ones(len(due), int)
        copies[outside] = systematic_copies(due_outside, due_outside.sum(), self._rng.random())
        kept = outside[copies[outside] > 0]
        chains[self._weight][kept] /= due[kept]
        return chains.repeat(copies, axis=1)
