"""Planning a steady state by cycles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....models.asking import InPython
from ....models.base import output_names
from ....models.query import excursion_query, regeneration_query
from ...engines.sums import CostSetup
from ...job import Job
from ...keeping import Reals
from ...schemes.regenerative import RegenerativeCycles, RegenerativeSetup
from ...schemes.totals import TotalRuns
from ..costs import diagnose_costs
from ..importance.choice import choose
from .classes import RARE_SHARE, classes_of
from .lengths import steps_wanted

_SAMPLE_K, _TRIAL_K, _TRIALS = 12, 7, 16
_MOST_ROUNDS = 128


@dataclass(frozen=True)
class CyclePlan:
    """`unseen` and `complete` are those of the `RareJumps`, if they are known. `steps` is for one cycle."""

    setup: RegenerativeSetup
    steps: float
    unseen: Reals | None = None
    complete: bool = False
    notes: tuple[str, ...] = ()


def plan_cycles(job: Job[Any], state: tuple[float, ...]) -> CyclePlan:
    """A small chain's rare costs are left to guiding, and a large one's get an importance function."""
    known = classes_of(job.model)
    baseline, rare = (known.baseline, []) if known.regeneration_state else _rare_costs(job, state)
    setup = RegenerativeSetup(state, baseline)
    query, plan = setup.query(job.model), CyclePlan(setup, steps=0.0)
    if query.lists_jumps:
        diagnosis = diagnose_costs(job, setup.costs_query(job.model), CostSetup.precision)
        setup = replace(setup, costs=CostSetup(guided=diagnosis.guided, skips_loops=True))
        plan = replace(plan, notes=diagnosis.notes)
        if diagnosis.rare_jumps:
            plan = replace(plan, unseen=diagnosis.rare_jumps.unseen, complete=diagnosis.rare_jumps.complete)
    steps, variance = _trial(job, setup, rare)
    rounds = int(np.clip(round(steps_wanted(variance * steps) / steps), 1, _MOST_ROUNDS))
    trying = replace(job, point_set="sobol-lms")
    ways = tuple((output, choose(trying, excursion_query(query, output), "auto").setup) for output in rare)
    return replace(plan, setup=replace(setup, rounds=rounds, rare=ways), steps=steps)


def has_rare_cost(job: Job[Any], state: tuple[float, ...]) -> bool:
    return bool(_rare_costs(job, state)[1])


def _rare_costs(job: Job[Any], state: tuple[float, ...]) -> tuple[tuple[float, ...], list[int]]:
    """The baseline, and the outputs for which few cycles have any other cost than that of the regeneration state."""
    query = regeneration_query(job.model, state, (0.0,) * len(output_names(job.model)))
    if query.lists_jumps:
        (start,) = InPython(query).initial()
        query = replace(query, baseline=tuple(map(float, InPython(query).costs(start))))
    costs = TotalRuns(query, replace(job, k=_SAMPLE_K).method).totals(job.seeds(role="cost pilot")[0]).totals[:-1]
    is_rare = (costs != 0.0).mean(axis=1) < RARE_SHARE
    return tuple(np.where(is_rare, query.baseline, 0.0).tolist()), np.flatnonzero(is_rare).tolist()


def _trial(job: Job[Any], setup: RegenerativeSetup, rare: list[int]) -> tuple[float, float]:
    """For one cycle: the steps, and the largest relative variance of an output that is not rare."""
    runs, seeds = RegenerativeCycles(job.model, replace(job, k=_TRIAL_K).method, setup), job.seeds(role="cycle pilot")
    rows = [runs(seeds[index]) for index in range(_TRIALS)]
    totals = np.array([row.totals for row in rows])
    with np.errstate(all="ignore"):
        shares = totals / totals.mean(axis=0)
    variances = np.nan_to_num((shares[:, :-1] - shares[:, -1:]).var(axis=0)) * 2**_TRIAL_K
    steps = float(np.mean([row.work for row in rows])) / 2**_TRIAL_K
    return max(steps, 1.0), float(np.delete(variances, rare).max(initial=0.0))
