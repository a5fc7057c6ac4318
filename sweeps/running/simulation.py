"""Simulating what a store lacks, in rounds if the sweep has a target for its intervals."""

import math

import numpy as np

from ...pipeline.analysis.cell import CellAnalysis
from ...store.writer import Writer
from ..execution.runner import Runner
from ..execution.tasks import Things
from ..planning.plan import Plan, PlannedCell
from ..results.analysis import Analyst
from .work_queue import WorkQueue
from .write_buffer import WriteBuffer

_LEAST_GROWTH, _MOST_GROWTH = 1.1, 8.0


def simulate_missing(plan: Plan, store: Writer, buffer: WriteBuffer, runner: Runner, batch: int | None) -> None:
    """Run the missing randomizations, and save them as they arrive."""
    settings = plan.sweep.settings
    aiming = [(cell, settings.replications) for cell in plan.cells] if settings.relative_half_width else []
    while True:
        try:
            queue = WorkQueue(plan.missing(store), batch, buffer.add)
            runner.work_off(queue, Things("randomization", "randomizations"))
        finally:
            buffer.flush()
        aiming = _next_round(plan, store, runner, aiming)
        for cell, count in aiming:
            plan.raise_to(cell, count)
        if settings.relative_half_width:
            store.record(plan.manifest.as_json())
        if not aiming:
            return


def _next_round(
    plan: Plan, store: Writer, runner: Runner, aiming: list[tuple[PlannedCell, int]]
) -> list[tuple[PlannedCell, int]]:
    """The cells that need more than their count of replications, each with its next count.

    That depends on the first `count` replications alone, so a resumed run takes the same rounds.
    """
    settings = plan.sweep.settings
    aiming = [(cell, count) for cell, count in aiming if not cell.record.failure and not cell.facts.deterministic]
    if not aiming or (target := settings.relative_half_width) is None:
        return []
    records = [cell.record.model_copy(update={"roles": plan.roles_for(cell, count)}) for cell, count in aiming]
    analyses = Analyst(store, plan.manifest, runner).analyses(records, interim=True)
    further = []
    for (cell, count), analysis in zip(aiming, analyses, strict=True):
        excess = _relative_half_width(analysis) / target
        if excess <= 1.0:
            continue
        if count >= settings.max_replications:
            cell.record.short_of_target = True
            continue
        growth = min(_MOST_GROWTH, _LEAST_GROWTH * excess**2) if np.isfinite(excess) else _MOST_GROWTH
        further.append((cell, min(settings.max_replications, math.ceil(count * growth))))
    return further


def _relative_half_width(analysis: CellAnalysis) -> float:
    """That of a cell's widest interval."""
    estimate, low, high = (analysis.values[name][1] for name in ("estimate", "ci_low", "ci_high"))
    with np.errstate(all="ignore"):
        relative = np.maximum(high - estimate, estimate - low) / np.abs(estimate)
    return float(np.max(relative))
