"""The pilot runs of expected costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.query import Query
from ...models.uniformization import schedule
from ..engines.sums import CostSetup
from ..guides.likely_states import TOLERATED_TRAP, RareJumps, likely_states_of
from ..job import Job
from ..schemes.horizon import cost_runs

_SIGN_RUNS, _MOST_SIGN_STEPS = 8, 1e6


@dataclass(frozen=True)
class CostDiagnosis:
    """What the likeliest states say, if they can be solved. `precision` is 0 unless the chain is uniformized."""

    rare_jumps: RareJumps | None = None
    skips_loops: bool = False
    truncation: tuple[float, ...] = ()
    precision: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def guided(self) -> bool:
        return bool(self.rare_jumps and self.rare_jumps.guided)


def diagnose_costs(job: Job[Any], query: Query, precision: float) -> CostDiagnosis:
    """Look for rare jumps that matter, and for closed classes."""
    if (likely := likely_states_of(query.model, cycles=False)) is None:
        return CostDiagnosis()
    notes = likely.check_for_traps(TOLERATED_TRAP, "Make stop(state) true there, or give a horizon.")
    if job.compiled:
        return CostDiagnosis(likely.costs(likely.censoring_rate()), notes=notes)
    plan = schedule(likely.model, precision)
    step_rate = None if plan.horizon is None else plan.rate or 1.0
    truncation = tuple(likely.uniformization_loss(precision).tolist())
    rare_jumps = likely.costs(step_rate)
    skips_loops = plan.horizon is None and (rare_jumps.guided or likely.lingers())
    return CostDiagnosis(rare_jumps, skips_loops, truncation, precision if plan.rate else 0.0, notes)


def path_length(job: Job[Any], query: Query, setup: CostSetup) -> float:
    """Also a check that chains stop: a few reach the step limit in moments, where a million would take hours."""
    return cost_runs(query, job.method, setup).costs(job.seeds(role="stop pilot")[0]).work / job.method.chains


def never_negative(job: Job[Any], query: Query, setup: CostSetup) -> tuple[bool, ...]:
    """For each output, whether no run of a few chains had a negative total."""
    runs, seeds = cost_runs(query, job.method, setup), job.seeds(role="sign pilot")
    sums = [runs.costs(seeds[0])]
    while len(sums) < _SIGN_RUNS and sum(each.work for each in sums) < _MOST_SIGN_STEPS:
        sums.append(runs.costs(seeds[len(sums)]))
    return tuple(np.all([each.totals >= 0.0 for each in sums], axis=0).tolist())
