"""The pilot run that detects the end of the warm-up.

Independent chains are observed at equal intervals, over an *epoch*. The interval doubles from epoch to epoch. One is
stationary if no variable and no cost drifts, and the autocorrelation time of each is below two observations. The
interval at which that begins for good is the *relaxation time*.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....models.base import JumpChain
from ....models.graph import outcomes
from ....models.query import Query, long_run_query
from ....models.samples import sample_states, state_of
from ...job import Job
from ...keeping import Reals
from ...schemes.totals import TotalRuns
from ...streams import next_seed

_K, _OBSERVATIONS = 7, 32
_LEAST_STEPS, _MOST_STEPS, _MOST_EPOCHS = 2**15, 2**20, 120
"""The steps are those of each chain, for a small compiled model."""
_MOST_AUTOCORRELATION_TIME, _DRIFT = 2.0, 0.15
"""The limits in a stationary epoch: in observations, and in standard deviations between its halves."""
_APART, _GROWTH, _HUGE = 0.6 * _OBSERVATIONS, 1.2, 1e60
_POOL_OBSERVATIONS, _POOL_CHAINS = 16, 32
_CANDIDATES, _LEAST_SIGHTINGS = 8, 8


@dataclass(frozen=True)
class WarmUpEstimate:
    """What the pilot saw. `trouble` is empty if the chain settled.

    Attributes
    ----------
    pool
        States from the steady state, or nearer to it than the start. There are none if the chain has no single one.
    pace
        The steps in a unit of time.
    variance
        The largest of the outputs' relative variances, times the duration that it is for.
    extremes
        For each output, how far the cost of an interval was from its mean at most, for each unit of time.
    regeneration_state, cycle_steps
        The state that is entered most often, if any was seen again and again; and the steps of a cycle from it.
    """

    trouble: str
    pool: Reals | None
    relaxation: float
    duration: float
    pace: float
    variance: float
    extremes: tuple[float, ...]
    regeneration_state: tuple[float, ...] = ()
    cycle_steps: float = np.inf


class _Epoch(NamedTuple):
    """The states, and the totals since the last, by row, observation and chain. `steps` is for each chain."""

    interval: float
    states: np.ndarray
    totals: np.ndarray
    steps: float

    @property
    def autocorrelation_times(self) -> np.ndarray:
        """For each variable and cost: 1 if the observations are independent, and their number if they never change."""
        values = self._standard
        return _OBSERVATIONS * values.mean(axis=1).var(axis=1)

    @property
    def is_stationary(self) -> bool:
        early, late = np.split(self._standard, 2, axis=1)
        drifts = np.abs((late - early).mean(axis=(1, 2)))
        return bool((self.autocorrelation_times < _MOST_AUTOCORRELATION_TIME).all() and (drifts < _DRIFT).all())

    @property
    def residuals(self) -> np.ndarray:
        """The costs, less what they would be at their mean rate."""
        costs, times = self.totals[:-1], self.totals[-1]
        return costs - costs.mean(axis=(1, 2), keepdims=True) / (times.mean() or 1.0) * times

    @property
    def _standard(self) -> np.ndarray:
        """With mean 0 and variance 1, or all 0 where they differ by rounding alone."""
        values = np.concatenate([self.states, self.totals[:-1]])
        centred = values - values.mean(axis=(1, 2), keepdims=True)
        spreads, sizes = centred.std(axis=(1, 2), keepdims=True), np.abs(values).max(axis=(1, 2), keepdims=True)
        return np.divide(centred, spreads, out=np.zeros_like(centred), where=spreads > 1e-11 * sizes)


def detect_warm_up(job: Job[Any]) -> WarmUpEstimate:
    """Run until the chain has settled, or until it is plain that it does not."""
    runs = TotalRuns(query := long_run_query(job.model), replace(job, k=_K).method)
    rng = np.random.default_rng(job.seeds(role="settling pilot")[0])
    slowness = max(runs.slowness, 1.0)
    most_steps = _MOST_STEPS / slowness
    epoch = before = _epoch(runs, None, _first_interval(query), most_steps, rng)
    relaxation, steps = epoch.interval, epoch.steps
    for _ in range(_MOST_EPOCHS):
        is_enough = epoch.is_stationary and before.is_stationary and steps > _LEAST_STEPS / slowness
        if is_enough or steps > most_steps / 2.0 or not np.abs(epoch.states).max() < _HUGE**0.5:
            break
        if epoch.interval > _HUGE and epoch.is_stationary:
            break
        later = _epoch(runs, epoch.states[:, -1], 2.0 * epoch.interval, most_steps, rng)
        if later.states.shape[1] < _OBSERVATIONS:
            break
        before, epoch, steps = epoch, later, steps + later.steps
        if not (epoch.is_stationary and before.is_stationary):
            relaxation = epoch.interval
    trouble, is_ergodic = ("", True) if epoch.is_stationary else _trouble(query.name, before, epoch)
    pace, duration = epoch.steps / _OBSERVATIONS / epoch.interval, _OBSERVATIONS * epoch.interval
    means = np.abs(epoch.totals[:-1].mean(axis=(1, 2)))
    spreads = np.divide(epoch.residuals.mean(axis=1).std(axis=1), means, out=np.zeros_like(means), where=means > 0.0)
    extremes = np.abs(epoch.residuals).max(axis=(1, 2)) / epoch.interval
    pool = _pool(runs, epoch.states[:, -1], relaxation, rng) if is_ergodic else None
    variance = spreads.max() ** 2 * duration
    found = WarmUpEstimate(trouble, pool, relaxation, duration, pace, variance, tuple(extremes.tolist()))
    return found if trouble else _with_regeneration_state(found, query, epoch.states.reshape(len(epoch.states), -1))


def observations(
    runs: TotalRuns, states: np.ndarray | None, intervals: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The states after each of the intervals in turn, by row, observation and chain."""
    seen = []
    for interval in intervals:
        states = runs.totals(next_seed(rng), states, interval).states
        seen.append(states)
    return np.stack(seen, axis=1)


def _epoch(
    runs: TotalRuns, states: np.ndarray | None, interval: float, most_steps: float, rng: np.random.Generator
) -> _Epoch:
    """It is cut short if the chains take too many steps, or are about to overflow."""
    found, steps = [], 0.0
    for _ in range(_OBSERVATIONS):
        found.append(runs.totals(next_seed(rng), states, interval))
        states, steps = found[-1].states, steps + found[-1].work / 2**_K
        if len(found) % 2 == 0 and (steps > most_steps or not np.abs(states).max() < _HUGE):
            break
    seen, totals = (np.stack(parts, axis=1) for parts in zip(*((run.states, run.totals) for run in found), strict=True))
    return _Epoch(interval, seen, totals, steps)


def _first_interval(query: Query) -> float:
    """A step, or about the shortest holding time."""
    if not query.continuous:
        return 1.0
    model = query.jump_chain
    return 1.0 / (max(_exit_rate(model, state) for state in sample_states(model)) or 1.0)


def _exit_rate(model: JumpChain, state: object) -> float:
    try:
        return sum(rate for successor, rate in outcomes(model, state).items() if successor != state)
    except Exception:  # If a chain ever comes here, the simulation reports it.
        return 0.0


def _trouble(name: str, before: _Epoch, last: _Epoch) -> tuple[str, bool]:
    """Why the chain has not settled, and whether it may yet have one steady state."""
    width = len(last.states)
    earlier, later = (np.sqrt((epoch.states**2).mean(axis=(1, 2))) for epoch in (before, last))
    growing = np.flatnonzero((later > _GROWTH * earlier) & (earlier > 0.0))
    if len(growing):
        part = "its state" if width == 1 else f"part {growing[0]} of its state"
        return (
            f"{name} looks unstable: {part} kept growing over a pilot run. Unless the costs do not depend on it, there "
            "is no steady state, and the estimate depends on the length of the run. Check that the load is below 1."
        ), False
    if last.autocorrelation_times.max() > _APART:
        return (
            f"The chains of {name} kept apart over a pilot run, so it has several closed classes or mixes very slowly. "
            "The estimate is a mean over chains from the start. Compare it with that for a longer warm_up."
        ), False
    return (
        f"{name} had not settled by the end of a pilot run, so the warm-up looks too short. Give a longer warm_up."
    ), True


def _pool(runs: TotalRuns, states: np.ndarray, relaxation: float, rng: np.random.Generator) -> np.ndarray:
    """From observations at uneven intervals, so that a periodic chain is there in every phase."""
    intervals = relaxation * rng.uniform(0.25, 0.75, _POOL_OBSERVATIONS)
    if not runs.query.continuous:
        intervals = np.floor(intervals) + rng.integers(1, 3, _POOL_OBSERVATIONS)
    seen = observations(runs, states, intervals, rng)
    chains = (np.arange(_POOL_OBSERVATIONS * _POOL_CHAINS) % seen.shape[2]).reshape(_POOL_OBSERVATIONS, -1)
    return seen[:, np.arange(_POOL_OBSERVATIONS)[:, None], chains].reshape(len(seen), -1)


def _with_regeneration_state(found: WarmUpEstimate, query: Query, states: np.ndarray) -> WarmUpEstimate:
    distinct, counts = np.unique(states, axis=1, return_counts=True)
    for number in np.argsort(-counts, kind="stable")[:_CANDIDATES]:
        state = tuple(distinct[:, number].tolist())
        exit_rate = _exit_rate(query.jump_chain, state_of(query.jump_chain, state)) if query.lists_jumps else 1.0
        returns_a_time = counts[number] / states.shape[1] * exit_rate
        steps = float(found.pace / returns_a_time) if returns_a_time else np.inf
        if counts[number] >= _LEAST_SIGHTINGS and steps < found.cycle_steps:
            found = replace(found, regeneration_state=state, cycle_steps=steps)
    return found
