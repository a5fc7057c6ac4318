"""What a sweep would cost, for --dry-run."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...store.reader import Reader
from ..planning.plan import Plan, Unit, task_bytes
from .work_queue import Order, SimulatedRows, batch_size, simulate

_TRIAL_K, _TRIAL_RUNS = 14, 3


class _Row(NamedTuple):
    cell: str
    randomizations: int
    tasks: int
    cpu_seconds: float
    task_bytes: float
    failure: str


def forecast(plan: Plan, store: Reader | None, batch: int | None) -> xr.Dataset:
    """The work left in each cell. A unit that cells share counts in the first of them."""
    missing = {unit.name: len(indices) for unit, indices in plan.missing(store)}
    trials: dict[str, SimulatedRows] = {}
    rows = []
    for cell in plan.cells:
        randomizations, tasks, seconds = 0, 0, 0.0
        failure = cell.record.failure
        for unit in cell.units.values():
            if left := missing.pop(unit.name, 0):
                each, fault = _trial(unit, trials)
                randomizations += left
                tasks += math.ceil(left / (batch or batch_size(each, unit.role.columns)))
                seconds += left * each
                failure = fault or failure
        label = ", ".join(f"{key} = {value}" for key, value in cell.record.at.items())
        rows.append(_Row(label, randomizations, tasks, seconds, task_bytes(cell), failure))
    return xr.Dataset({name: ("cell", [getattr(row, name) for row in rows]) for name in _Row._fields})


def _trial(unit: Unit, trials: dict[str, SimulatedRows]) -> tuple[float, str]:
    """A randomization's seconds and its failure, if any: from a small one, scaled, unless the chains are counted."""
    job = unit.job
    counted = job.options.engine != "chains" and job.method.family.count and not unit.role.bytes_per_chain
    small = job if counted else replace(job, k=min(job.k, _TRIAL_K))
    key = repr(unit.about | {"k": small.k})
    if key not in trials:
        trials[key] = simulate(Order.of(unit)._replace(job=small), np.arange(_TRIAL_RUNS))
    outcome = trials[key]
    return outcome.seconds * job.method.chains / small.method.chains if outcome.done else 0.0, outcome.failure
