"""Copying and dropping chains by their importance.

A chain's *worth* is its weight times its importance: what it is expected to add to the estimate. Every few steps, a
chain whose worth has left a window about the mean is copied or put through a roulette, and its weight makes up for
that. So the estimate is unbiased whatever the importance function is.
"""

import numpy as np

from .resampling import clone

DEFENCE = 0.1
"""The share of the steps that follow the true rates, where the importance function that tilts them may be poor."""

_LOW, _HIGH = 0.55, 2.0
"""No chain is left worth less than the low end, so there are fewer than twice as many as began."""
_FEW_OUTSIDE, _MANY_OUTSIDE, _MOST_STRIDE = 0.15, 0.4, 64
_LEAST_ROOM = 16


class Window:
    """For one randomization that begins with so many chains. `weight` and `log` are rows of their matrix.

    Attributes
    ----------
    room
        The most chains that it leaves.
    stride
        The steps to take before the next look. They are fewer when many chains had left the window.
    """

    def __init__(self, chains: int, weight: int, log: int, key: np.uint64) -> None:
        self._chains, self._weight, self._log = chains, weight, log
        self._rng = np.random.default_rng([int(key), 1])
        self.room, self.stride = max(2 * chains, _LEAST_ROOM), 1

    def worth(self, chains: np.ndarray) -> np.ndarray:
        return chains[self._weight] * np.exp(chains[self._log])

    def applied(self, chains: np.ndarray, worth_of_others: float, adapts: bool = True) -> np.ndarray:
        """The chains that go on. The others are those that wait, and those that have reached the target."""
        worth = self.worth(chains)
        if not worth.any():
            return chains[:, :0]
        due = worth / (worth.sum() + worth_of_others) * self._chains
        outside = np.flatnonzero((due < _LOW) | (due > _HIGH))
        if adapts and len(outside) > _MANY_OUTSIDE * len(due):
            self.stride = max(self.stride * 2 // 3, 1)
        elif adapts and len(outside) < _FEW_OUTSIDE * len(due):
            self.stride = min(self.stride * 3 // 2 + 1, _MOST_STRIDE)
        due_outside = due[outside]
        if not due_outside.any():
            return chains.compress(due > 0.0, axis=1)
        copies = np.ones(len(due), int)
        copies[outside] = clone(due_outside, due_outside.sum(), self._rng.random())
        kept = outside[copies[outside] > 0]
        chains[self._weight][kept] /= due[kept]
        return chains.repeat(copies, axis=1)
