"""Solving the grid points exactly, within a budget that keeps this from ruling a run."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...models.budget import Budget
from ...models.errors import ModelError
from ...pipeline.job import Job, Request
from ...pipeline.keeping import to_text
from ...pipeline.problems import PROBLEMS
from ...pipeline.problems.problem import Exact
from ..errors import SweepError
from ..execution.runner import Runner, Slot
from ..execution.tasks import Call, CallQueue, PendingCall, Things
from .manifest import ExactRecord, place_key, without_nan
from .plan import Plan, PlannedCell

_SHARED_OPERATIONS = 2e9
"""What the solvers may spend on a sweep however little it simulates: about two seconds."""
_MOST_SHARES = 8
"""A grid of more points than this still gives each an eighth of it."""
_MOST_CHAINS = 2**20
"""Counting makes further chains next to free, so they earn the solver nothing."""


def add_exact_values(plan: Plan, runner: Runner) -> None:
    """Solve each grid point that has not been, or that a smaller budget gave up on."""
    if not plan.sweep.settings.exact:
        return
    manifest = plan.manifest
    records = {place_key(record.at): record for record in manifest.exact}
    alike: dict[Any, list[PlannedCell]] = defaultdict(list)
    for cell in plan.cells:
        options = [getattr(cell.job.options, name) for name in plan.problem.exact_options]
        alike[cell.job.model, repr(options)].append(cell)
    pending_calls = CallQueue()
    for cells in alike.values():
        budget = plan.sweep.settings.exact * (_SHARED_OPERATIONS / min(len(alike), _MOST_SHARES) + _steps(cells))
        points = {place_key(at): at for at in (manifest.point_of(cell.record) for cell in cells)}
        if not any(_is_due(records.get(key), manifest.request, budget) for key in points):
            continue
        job = cells[0].job
        enter = partial(_enter, records, list(points.values()), manifest.request)
        depends_on = [plan.version(job.model), vars(manifest.request), job.compiled, budget]
        slot = Slot(runner.kept, ExactRecord, ["exact", cells[0].point.values], depends_on)
        if (kept := slot.get()) is None:
            pending_calls.add(_pending_call(plan, job, budget, slot, enter))
        else:
            enter(kept)
    runner.work_off(pending_calls, Things("exact solution", "exact solutions"))
    manifest.exact = [records[key] for key in sorted(records)]


def _steps(cells: list[PlannedCell]) -> float:
    """About how many chain steps these cells simulate. Each earns the solver one operation."""
    units = {unit.name: (unit, cell.facts.chains) for cell in cells for unit in cell.units.values()}
    return sum(unit.count * min(chains, _MOST_CHAINS) * unit.role.steps_per_chain for unit, chains in units.values())


def _is_due(record: ExactRecord | None, request: Request, budget: float) -> bool:
    if record is None or (record.q, record.t) != (request.q, request.t):
        return True
    return record.gave_up_at is not None and record.gave_up_at < budget


def _pending_call(
    plan: Plan, job: Job[Any], budget: float, slot: Slot, enter: Callable[[ExactRecord], None]
) -> PendingCall:
    request = plan.manifest.request

    def record_of(answer: Exact) -> ExactRecord:
        values = {name: (dims, without_nan(value)) for name, (dims, value) in answer.values.items()}
        gave_up_at = budget if answer.gave_up else None
        return ExactRecord(at={}, q=request.q, t=request.t, values=values, gave_up_at=gave_up_at)

    def deliver(answer: Exact | str | None) -> None:
        if isinstance(answer, str):
            raise SweepError(answer)
        if answer is not None:
            enter(slot.put(to_text(ExactRecord, record_of(answer))))

    call = Call(_solve, (plan.sweep.settings.problem, job, request, budget))
    return PendingCall(lambda: call, deliver, lost=lambda: enter(record_of(Exact({}, gave_up=True))))


def _enter(records: dict[str, ExactRecord], points: list[dict[str, Any]], request: Request, new: ExactRecord) -> None:
    """Give these grid points a solution. Where the solver gave up, what a larger budget found still holds."""
    for at in points:
        values = dict(new.values)
        if new.gave_up_at is not None and (earlier := records.get(place_key(at))):
            for name, (dims, old) in earlier.known(request).items():
                if not np.isnan(old).all():
                    values[name] = dims, without_nan(old)
        records[place_key(at)] = new.model_copy(update={"at": at, "values": values})


def _solve(problem: str, job: Job[Any], request: Request, budget: float) -> Exact | str | None:
    """On a worker: the exact values, or what is wrong with the model's declaration."""
    try:
        return PROBLEMS[problem].exact(job, request, Budget(budget))
    except ModelError as error:
        return str(error)
    except Exception:  # The simulation meets the same exception, and reports it with its cell.
        return None
