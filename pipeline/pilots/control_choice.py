"""The pilot run that decides on a control, by trying each fit on paths of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.query import Query
from ..engines.sums import Control, CostSetup
from ..errors import MethodError
from ..guides.solved_value import solved_value
from ..job import Job
from ..schemes.horizon import cost_runs
from .value_fit import fit_values

_TRIALS, _LEAST_TRIAL_K, _MOST_TRIAL_K, _TRIAL_STEPS = 12, 5, 9, 1e7
GAIN_NEEDED = {"fitted": 0.7, "auto": 3.0}
"""How many times as efficient a control must seem. The trials are rough, so one that is asked for gets the benefit."""
_MOST_LOSS, _MOST_LOG_GAIN = 4.0, 700.0
_ROUNDING = 1e-12


def wants_control(job: Job[Any], query: Query) -> bool:
    """Monte Carlo never has one, so that it stays the baseline."""
    if job.options.control == "fitted" and not query.lists_jumps:
        raise MethodError('control = "fitted" needs a JumpChain, whose outcomes are listed. Try sort = "auto".')
    return job.options.control != "none" and job.point_set != "mc" and query.lists_jumps


def choose_control(job: Job[Any], query: Query, plain: CostSetup, wanted: str, steps: float) -> CostSetup:
    """The setup with the fit that is most efficient over all outputs, if it gains enough and no output loses much."""
    fits: list[Control] = []
    if job.compiled:
        fits += fit_values(query, job.method, plain.guided, job.seeds(role="value pilot")[0])
    elif solved_value(query.jump_chain, plain.precision):
        fits.append("solved")
    if not fits:
        return plain
    k = int(np.clip(np.log2(_TRIAL_STEPS / _TRIALS / (steps + 1.0)), _LEAST_TRIAL_K, _MOST_TRIAL_K))
    trial = replace(job, point_set="sobol-lms", k=k)
    errors, operations = _trial(trial, query, plain)
    best, best_gain = plain, GAIN_NEEDED[wanted]
    for setup in (replace(plain, control=fit) for fit in fits):
        own_errors, own_operations = _trial(trial, query, setup)
        # Where the trials did not vary, the cost is rare, and they say nothing.
        log_ratios = np.nan_to_num(2.0 * (np.log(errors) - np.log(own_errors)))
        gain = np.exp(min(log_ratios.mean(), _MOST_LOG_GAIN)) * operations / own_operations
        if gain > best_gain and log_ratios.min() > -np.log(_MOST_LOSS):
            best, best_gain = setup, gain
    return best


def _trial(job: Job[Any], query: Query, setup: CostSetup) -> tuple[np.ndarray, float]:
    """The standard deviation of each output, NaN if the cost never showed; and the operations in a step."""
    runs, seeds = cost_runs(query, job.method, setup), job.seeds(role="control pilot")
    with np.errstate(all="ignore"):
        totals = np.array([runs.costs(seeds[index]).totals for index in range(_TRIALS)])
        errors = np.hypot(totals.std(axis=0), _ROUNDING * totals.mean(axis=0))
    errors = np.where(np.isfinite(errors), errors, np.finfo(float).max)
    return np.where(errors > 0.0, errors, np.nan), runs.operations_a_step
