"""Planning a steady state by long runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....models.query import long_run_query
from ...guides.steady_value import SteadyValue
from ...job import Job
from ...schemes.long_runs import LongRunSetup
from ...schemes.totals import TotalRuns
from ...streams import next_seed
from ..control_choice import GAIN_NEEDED
from .lengths import steps_wanted
from .poisson_fit import candidates
from .warm_up import WarmUpEstimate, observations

_WARM_UP, _WARM_UP_A_DOUBLING, _LENGTH = 1.5, 0.25, 4.0
"""In relaxation times. More chains show a smaller bias, so they are warmed up for longer."""
_UNSTATIONARY_STEPS, _LEAST_LENGTH = 4096.0, 8.0
_SAMPLE_OBSERVATIONS, _MOST_CONTROLLED = 24, 8


def long_runs(job: Job[Any], seen: WarmUpEstimate, from_start: bool) -> LongRunSetup:
    """A warm-up that is given begins at the start. So does that of a chain with no single steady state."""
    warm_up = (_WARM_UP + _WARM_UP_A_DOUBLING * job.k) * seen.relaxation
    length = max(_LENGTH * seen.relaxation, steps_wanted(seen.variance * seen.pace) / seen.pace)
    if seen.trouble or from_start:
        warm_up = length = min(_UNSTATIONARY_STEPS / seen.pace, seen.duration / 2.0)
    pool = None if from_start else seen.pool
    if job.options.warm_up != "auto":
        pool, warm_up, length = None, job.options.warm_up, max(length, job.options.warm_up)
    if not long_run_query(job.model).continuous:
        warm_up, length = float(np.ceil(warm_up)), float(max(np.ceil(length), _LEAST_LENGTH))
    return LongRunSetup(pool, warm_up, length)


@dataclass(frozen=True)
class RunControl:
    """The value function if there is one, and the most that a jump was seen to change it by, for each output."""

    value: SteadyValue | None = None
    changes: tuple[float, ...] = ()


def run_control(job: Job[Any], wanted: str, seen: WarmUpEstimate) -> RunControl:
    """The best mixture of the fits, on chains of its own, if it gains enough on yet others."""
    query = long_run_query(job.model)
    model, rng = query.jump_chain, np.random.default_rng(job.seeds(role="value pilot")[0])
    assert seen.pool is not None
    if len(seen.extremes) > _MOST_CONTROLLED:
        return RunControl()
    plain = TotalRuns(query, job.method)
    duration = seen.relaxation if query.continuous else np.ceil(seen.relaxation)
    interval = duration / 4.0 if query.continuous else np.ceil(duration / 4.0)
    states = observations(plain, seen.pool, np.full(_SAMPLE_OBSERVATIONS, interval), rng)
    sample, last = states.reshape(len(states), -1), states[:, -1]
    if (fits := candidates(model, sample, seen.relaxation)) is None:
        return RunControl()

    def trial(value: SteadyValue) -> tuple[np.ndarray, float]:
        runs = TotalRuns(query, job.method, value)
        return runs.totals(next_seed(rng), last, _LENGTH * duration).totals[:-1], runs.slowness

    outputs, terms = len(seen.extremes), len(fits.terms)
    totals = trial(fits)[0].reshape(outputs, -1, last.shape[1])
    mixtures = list(map(_mixture, totals, fits.coefficients.reshape(outputs, -1, terms)))
    value = replace(fits, coefficients=np.array(mixtures), outputs=tuple(range(outputs)))
    controlled, slowness = trial(value)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(totals[:, 0].var(axis=1) / controlled.var(axis=1), nan=1.0, posinf=1e12)
    gain = np.exp(np.log(ratios).mean()) * plain.slowness / slowness
    if not gain > GAIN_NEEDED[wanted]:
        return RunControl()
    return RunControl(value, tuple(value.largest_changes(model, sample).tolist()))


def _mixture(totals: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The sum of the fits that leaves the least variance. The first row of each is for no control."""
    centred = totals - totals.mean(axis=1, keepdims=True)
    drifts = centred[1:] - centred[0]
    sizes = np.linalg.norm(drifts, axis=1) + np.finfo(float).tiny
    weights = np.linalg.lstsq((drifts / sizes[:, None]).T, -centred[0], rcond=1e-6)[0] / sizes
    return weights @ coefficients[1:]
