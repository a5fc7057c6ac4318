"""The pilot run behind the fitted sorts: a fit of the first output's expected remaining cost, step by step."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.query import Query
from ..engines.sums import CostSetup, Snapshot
from ..errors import MethodError
from ..job import Job
from ..schemes.horizon import cost_runs
from ..sorts.fitted import NO_FIT, SortFit, fit

LEAST_PATHS = 2**10
_PATHS, _MOST_STATES = 2**15, 2**24
_ASSUMED_STEPS = 512
_LEAST_PATHS_TO_FIT = 500
MOST_KEPT_NUMBERS = 2**26
"""Half a gigabyte. Less would thin the paths of ordinary models too, whose value changes from step to step."""
_NUMBERS_A_SNAPSHOT = 2**7
"""The memory of a snapshot's own objects."""


def fit_key(job: Job[Any], query: Query, precision: float) -> SortFit:
    """Going backwards, a snapshot's states are regressed on the cost up to the next one plus the fitted value there.

    That has the noise of one stride, where the remaining cost itself has that of the whole path.
    """
    runs, seed = cost_runs(query, job.method, CostSetup(precision)), job.seeds(role="key pilot")[0]
    size = int(np.clip(_MOST_STATES // (runs.horizon or _ASSUMED_STEPS), LEAST_PATHS, _PATHS))
    snapshots, stride = thinned(runs.snapshots(np.random.default_rng(seed), size), MOST_KEPT_NUMBERS)
    components = len(snapshots[0].states)
    degree = 3 if components <= 3 else 2 if components <= 8 else 1
    rows, values = [], np.zeros(0)
    for following, now in pairwise(reversed(snapshots)):
        remaining = following.costs.copy()
        remaining[following.live] += values
        if not (np.isfinite(now.states).all() and np.isfinite(remaining).all()):
            raise MethodError("A sort cannot be fitted to infinite states or costs. Give the model a key.")
        values = remaining
        if len(remaining) >= _LEAST_PATHS_TO_FIT:
            settings, values = fit(now.states, remaining, degree)
            rows.append(settings)
    return SortFit(np.array(rows[::-1]), stride) if rows else NO_FIT


def thinned(snapshots: Iterable[Snapshot], most_numbers: int) -> tuple[list[Snapshot], int]:
    """The snapshots at every so many steps, and that stride. It doubles whenever they hold too many numbers."""
    kept: list[Snapshot] = []
    stride, numbers = 1, 0
    for step, snapshot in enumerate(snapshots):
        if step > 0 and (step - 1) % stride:
            numbers -= _numbers_in(kept[-1])
            snapshot = _joined(kept.pop(), snapshot)
        kept.append(snapshot)
        numbers += _numbers_in(snapshot)
        if numbers > most_numbers and step > 0 and step % (2 * stride) == 0:
            kept = [kept[0], *map(_joined, kept[1::2], kept[2::2])]
            stride, numbers = 2 * stride, sum(map(_numbers_in, kept))
    return kept, stride


def _numbers_in(snapshot: Snapshot) -> int:
    return snapshot.states.size + snapshot.costs.size + _NUMBERS_A_SNAPSHOT


def _joined(first: Snapshot, second: Snapshot) -> Snapshot:
    """Two stretches of the paths as one."""
    costs, live = first.costs.copy(), first.live.copy()
    costs[first.live] += second.costs
    live[first.live] = second.live
    return Snapshot(costs, live, second.states)
