"""Planning the cells of a sweep. Each model's cells are one call, since they share its tables and pilot runs."""

from collections import defaultdict
from typing import Any, NamedTuple

from ...models.base import Model, parameter_values
from ...models.errors import ModelError
from ...models.identity import plain
from ...pipeline.errors import MethodError, failure_text
from ...pipeline.job import Job, Request
from ...pipeline.keeping import to_text
from ...pipeline.pilots.memo import Pilots
from ...pipeline.problems import PROBLEMS, AnyProblem
from ...pipeline.problems.problem import CellPlan, settled
from ..errors import SweepError
from ..execution.runner import Runner, Slot
from ..execution.tasks import DIED, Call, CallQueue, PendingCall, Things
from ..reading.sweep import Sweep
from .manifest import Manifest
from .plan import Plan, PlannedCell

_PilotTexts = dict[str, str]


class _Failure(NamedTuple):
    """Why a cell has no plan."""

    text: str


class _Planned(NamedTuple):
    """Each cell's plan as text and the model's pilot results as text, unless the whole sweep must be refused."""

    cells: list[str | _Failure]
    pilots: str
    refusal: str = ""


def planned(sweep: Sweep, manifest: Manifest, runner: Runner) -> Plan:
    """The plan for running a sweep on top of what a manifest has, which it extends."""
    plan = Plan(sweep, manifest)
    planner = _Planner(plan, runner)
    runner.work_off(CallQueue(planner.pending_calls()), Things("pilot run", "pilot runs"))
    for cell in plan.cells:
        found = planner.found[id(cell)]
        if isinstance(found, _Failure):
            plan.enter_failure(cell, found.text)
        else:
            plan.enter(cell, found)
    facts = [found for record in manifest.cells if (found := manifest.facts_of(record))]
    manifest.request = plan.problem.completed(sweep.settings.request, facts)
    return plan


class _Wanted(NamedTuple):
    cell: PlannedCell
    needs: Request
    slot: Slot


class _Planner:
    def __init__(self, plan: Plan, runner: Runner) -> None:
        self._plan, self._kept = plan, runner.kept
        self.found: dict[int, CellPlan[Any, Any] | _Failure] = {}

    def pending_calls(self) -> list[PendingCall]:
        """Take the plans that are kept, and return the calls for the others."""
        plan, problem = self._plan, self._plan.problem
        request, kind = plan.sweep.settings.request, _plan_type(problem)
        wanted: dict[Model, list[_Wanted]] = defaultdict(list)
        for cell in plan.cells:
            stored = plan.manifest.facts_of(cell.record)
            needs = problem.needs(request, stored)
            cell.job = settled(cell.job, stored)
            for_what = ["plan", cell.point.values, cell.job.options.model_dump(), cell.job.point_set, cell.job.k]
            slot = Slot(self._kept, kind, for_what, [plan.version(cell.job.model), vars(needs)])
            if (kept := slot.get()) is None:
                wanted[cell.job.model].append(_Wanted(cell, needs, slot))
            else:
                self.found[id(cell)] = kept
        return [self._pending_call(model, cells) for model, cells in wanted.items()]

    def _pending_call(self, model: Model, wanted: list[_Wanted]) -> PendingCall:
        pilots = Slot(self._kept, _PilotTexts, ["pilots", plain(parameter_values(model))], self._plan.version(model))

        def call() -> Call:
            jobs = [(cell.job, needs) for cell, needs, _ in wanted]
            return Call(_plan_cells, (self._plan.sweep.settings.problem, jobs, pilots.get()))

        def deliver(answer: _Planned) -> None:
            if answer.refusal:
                raise SweepError(answer.refusal)
            pilots.put(answer.pilots)
            for (cell, _, slot), text in zip(wanted, answer.cells, strict=True):
                self.found[id(cell)] = text if isinstance(text, _Failure) else slot.put(text)

        def lost() -> None:
            self.found |= {id(cell): _Failure(DIED) for cell, _, _ in wanted}

        return PendingCall(call, deliver, lost)


def _plan_type(problem: AnyProblem) -> Any:
    return CellPlan[problem.facts, problem.setup]


def _plan_cells(name: str, jobs: list[tuple[Job[Any], Request]], kept: _PilotTexts | None) -> _Planned:
    """On a worker: plan some cells of one model."""
    problem, pilots = PROBLEMS[name], Pilots(kept)
    cells: list[str | _Failure] = []
    for job, needs in jobs:
        try:
            plan = problem.planned(job, needs, pilots)
        except (ModelError, MethodError) as error:
            return _Planned([], "", refusal=str(error))
        except Exception as error:
            cells.append(_Failure(failure_text(error)))
        else:
            cells.append(to_text(_plan_type(problem), plan))
    return _Planned(cells, to_text(_PilotTexts, pilots.kept))
