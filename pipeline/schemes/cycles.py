"""Cycles from the start until the chain returns or hits the target, and whole paths to the target."""

from dataclasses import replace

import numpy as np

from ...models.base import declares
from ...models.graph import initial_states, outcomes
from ...models.query import Query
from ..compiler.jit import kernel
from ..engines import engine_for, stepper_for
from ..engines.bins import BIN_MOMENTS, deposit
from ..engines.method import Method
from ..engines.population import ON_TARGET, Until
from ..engines.refusals import check_fixed_start
from ..engines.stepper import Record, Steering
from ..engines.sums import NO_HISTOGRAM, CycleRuns, CycleSums, Histogram
from .attempts import Attempts

_CUMULANTS = 3
_SCALE_K, _SCALE_STEPS = 6, 8


def cycle_runs(query: Query, method: Method, steering: Steering, histogram: Histogram = NO_HISTOGRAM) -> CycleRuns:
    """No fast path has a weight window."""
    fast_path = engine_for(query, method).cycles
    return (fast_path if fast_path and not steering.importance else _SteppedCycles)(query, method, steering, histogram)


class _SteppedCycles:
    """Under an importance function, only the cycles that hit are counted."""

    def __init__(self, query: Query, method: Method, steering: Steering, histogram: Histogram) -> None:
        check_fixed_start(query)
        self.method, self._histogram = method, histogram
        record = Record(cumulants=_CUMULANTS, draws_times=histogram.binned != "none")
        self._attempts = Attempts(query, method, steering, record)
        self.engine, self.bytes_per_chain = self._attempts.stepper.engine, self._attempts.stepper.bytes_per_chain
        self.continuous = query.continuous or declares(query.model, "step_time")
        self.clock_scale = _time_of_a_step(query, method) if self.continuous else 1.0

    def cycles(self, seed: np.uint64) -> CycleSums:
        attempts, stepper, rows = self._attempts, self._attempts.stepper, self._attempts.stepper.rows
        if attempts.importance:
            chains = attempts(seed).chains
        else:
            stepper.begin(seed, self.method.chains)
            chains = stepper.advance(stepper.initial(self.method.chains), Until())
        weights, hit = chains[rows.weight], chains[rows.status] == ON_TARGET
        mean, variance, third = chains[rows.cumulants]
        moments = weights * [np.ones_like(mean), mean, variance + mean**2, third + mean * (3.0 * variance + mean**2)]
        histogram, atoms = np.zeros((self._histogram.bins, BIN_MOMENTS)), np.zeros(self._histogram.atoms)
        if self._histogram.binned != "none":
            binned = hit if self._histogram.binned == "hitting" else ~hit
            _add_lengths(histogram, atoms, chains[rows.drawn_time, binned] / self.clock_scale, weights[binned])
        return CycleSums(
            returning=moments[:, ~hit].sum(axis=1),
            hitting=moments[:, hit].sum(axis=1),
            hits=float(hit.sum()),
            hit_norm=float(np.hypot.reduce(weights[hit], initial=0.0)),
            histogram=histogram,
            atoms=atoms,
            work=stepper.work,
        )


def _time_of_a_step(query: Query, method: Method) -> float:
    """The start's mean holding time or, for a recurrence, a power of 2 near the time of the first steps."""
    if query.lists_jumps:
        (start,) = initial_states(query.jump_chain)
        return 1.0 / (sum(outcomes(query.jump_chain, start).values()) or 1.0)
    few = replace(method, point_set="mc", k=_SCALE_K, sort="key")
    stepper = stepper_for(replace(query, restarts=False), few, Steering(), Record(cumulants=_CUMULANTS, weights=True))
    stepper.begin(np.uint64(0), few.chains)
    chains = stepper.advance(stepper.initial(few.chains), Until(), steps=_SCALE_STEPS)
    return float(2.0 ** np.round(np.log2(chains[stepper.rows.cumulants[0]].sum() / stepper.work or 1.0)))


@kernel
def _add_lengths(histogram: np.ndarray, atoms: np.ndarray, lengths: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(lengths)):
        if lengths[i] < len(atoms):
            atoms[int(lengths[i])] += weights[i]
        else:
            deposit(histogram, lengths[i], weights[i])
