"""Running chains through the time before their target begins to count.

Much of a rare probability may come from chains that are near the target when that time ends. So every so often, half
of the chains are shared out evenly among the levels of importance that have been reached, and their weights make up
for it (Huber and Kim 1996). The other half follow the weights, so that no weight grows above twice the mean.
"""

import numpy as np

from ...models.query import Query
from ..engines import stepper_for
from ..engines.population import CENSORED, Until
from ..engines.stepper import Record, Steering, Stepper
from ..streams import next_seed
from .resampling import systematic_copies

_STREAM = 2
"""Keeps its random numbers apart from those of the same seed's later steps."""
_SHARE_OF_TIME_LEFT, _LEAST_JUMPS = 0.15, 0.3
"""A slice takes this share of the time that is left, or as long as so many jumps take if that is more."""


class FirstPhase:
    """Chains follow their own rates here. They are resampled only if the `later` stepper has an importance function."""

    def __init__(self, query: Query, later: Stepper) -> None:
        self._stepper = stepper_for(query, later.method, Steering(), Record(weights=True))
        self._horizon, self._later, self._importance = float(query.horizon or 0.0), later, later.steering.importance

    @property
    def work(self) -> int:
        return self._stepper.work

    def run(self, seed: np.uint64, size: int) -> np.ndarray:
        """Those of so many chains that have not stopped by its end, as fresh ones of the later stepper."""
        stepper, rows, rng = self._stepper, self._stepper.rows, np.random.default_rng([int(seed), _STREAM])
        stepper.begin(next_seed(rng), size)
        chains = stepper.initial(size)
        now, length = 0.0, self._horizon * (_SHARE_OF_TIME_LEFT if self._importance else 1.0)
        while True:
            now, before = min(now + length, self._horizon), stepper.work
            chains = rows.with_status(stepper.advance(chains, Until(now)), CENSORED)
            later = self._later.fresh(chains[: rows.width])
            if now == self._horizon or self._importance is None or not chains.size:
                later[self._later.rows.weight] = chains[rows.weight]
                return later
            due = size * _shares(chains[rows.weight], self._later.log_importance(later, self._importance.settings(0)))
            chains[rows.weight] /= due
            chains = chains.repeat(systematic_copies(due, size, rng.random()), axis=1)
            jumps = max(stepper.work - before - size, 1) / size
            length = max(_SHARE_OF_TIME_LEFT * (self._horizon - now), length * min(_LEAST_JUMPS / jumps, 2.0))


def _shares(weights: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Each chain's share of the copies. Levels are a factor e apart, and those below the mean's count as one."""
    mean_level = np.floor(weights @ logs / weights.sum())
    levels, own = np.unique(np.maximum(np.floor(logs), mean_level), return_inverse=True)
    return 0.5 * weights / weights.sum() + 0.5 * weights / np.bincount(own, weights)[own] / len(levels)
