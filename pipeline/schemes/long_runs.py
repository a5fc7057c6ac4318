"""A steady state by long runs: chains are warmed up, and then their costs are averaged over time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.base import Model
from ...models.query import long_run_query
from ..engines.method import Method
from ..guides.steady_value import SteadyValue
from ..keeping import Reals
from ..streams import next_seed
from .totals import TotalRuns

EARLY_SHARE = 0.25
"""So much of a long run is also recorded by itself, to be compared with the rest."""


@dataclass(frozen=True)
class LongRunSetup:
    """Chains begin in the columns of `pool`, or in the initial distribution if there is none."""

    pool: Reals | None
    warm_up: float
    length: float
    control: SteadyValue | None = None


class LongRunMeans(NamedTuple):
    """The means over the chains of each output's cost and then of the time: in a run, and in its early part."""

    totals: np.ndarray
    early: np.ndarray
    work: int


class LongRuns:
    """In discrete time the warm-up is drawn out at random, so that a period's phase makes noise, and no bias."""

    def __init__(self, model: Model, method: Method, setup: LongRunSetup) -> None:
        self._method, self._setup, self._runs = method, setup, TotalRuns(long_run_query(model), method, setup.control)
        self.engines, self.bytes_per_chain = (self._runs.stepper.engine,), self._runs.stepper.bytes_per_chain

    def __call__(self, seed: np.uint64) -> LongRunMeans:
        setup, rng = self._setup, np.random.default_rng(seed)
        states = None
        if setup.pool is not None:
            states = setup.pool[:, np.resize(rng.permutation(setup.pool.shape[1]), self._method.chains)]
        warm_up, early = setup.warm_up, EARLY_SHARE * setup.length
        if not self._runs.query.continuous:
            early, delay = np.ceil(early), rng.integers(int(min(warm_up, setup.length)) + 1)
            warm_up = np.ceil(warm_up) + (delay if self._method.family.random else 0)
        work, means = 0, []
        for duration in (warm_up, early, setup.length - early):
            states, totals, steps = self._runs.totals(next_seed(rng), states, duration)
            work += steps
            means.append(totals.mean(axis=1))
        _, early_means, late_means = means
        return LongRunMeans(early_means + late_means, early_means, work)
