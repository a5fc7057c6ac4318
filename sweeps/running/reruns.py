"""Running stored randomizations again. This finds edits that no fingerprint can, as to a file that a method reads."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...models.base import Model, parameter_values
from ...models.identity import plain
from ...pipeline.errors import failure_text
from ...pipeline.job import Job, Request
from ...pipeline.pilots.memo import Pilots
from ...pipeline.problems import PROBLEMS
from ...pipeline.problems.problem import settled
from ...store.chunks import PackedRows
from ...store.reader import Reader
from ..errors import ClusterError
from ..execution.runner import Runner
from ..execution.tasks import DIED, Call, CallQueue, PendingCall, Things
from ..planning.manifest import CellRecord, Manifest, RoleRecord, place_key
from ..planning.plan import Plan, Unit
from .work_queue import Order, simulate

_TOLERANCE = 1e-7
"""Relative. Rounding errors of 1e-9 pass, also where a row holds their cubes."""
_CANCELLATION = 1e-14
"""A number that is this much smaller than the largest in its field may be all rounding error."""


class _StoredRow(NamedTuple):
    """A randomization's number in its unit, its row, and the names and widths of the row's fields."""

    number: int
    row: PackedRows
    fields: dict[str, int]


def rerun_difference(plan: Plan, models: set[Model], stored: Manifest, store: Reader, runner: Runner) -> str | None:
    """How these models differ from the one that made the stored rows, or None if they do not."""
    reruns = _Reruns(plan, stored, store)
    for model in dict.fromkeys(cell.job.model for cell in plan.cells):
        if model in models:
            reruns.add_own(model)
    if not reruns.pending_calls.progress().due:
        reruns.add_any()
    runner.work_off(reruns.pending_calls, Things("check of stored rows", "checks of stored rows"))
    return min(reruns.differences, default=None)


class _Reruns:
    """Chooses the randomizations to run again: for each role of a model, one with the fewest chains."""

    def __init__(self, plan: Plan, stored: Manifest, store: Reader) -> None:
        self._plan, self._store = plan, store
        self._max_steps = stored.sweep.get("max_steps", 0)
        self.pending_calls = CallQueue()
        self.differences: list[str] = []
        written = store.units()
        self._units: dict[Model, list[Unit]] = defaultdict(list)
        for unit in sorted(plan.units.values(), key=lambda unit: unit.job.k):
            if unit.name in written:
                self._units[unit.job.model].append(unit)
        begun = [cell for cell in stored.cells if any(role.unit in written for role in cell.roles.values())]
        self._cells = [cell.model_copy(update={"at": stored.fixed | cell.at}) for cell in begun]
        self._cells.sort(key=lambda cell: cell.at["k"])
        models = {place_key(plan.manifest.point_of(cell.record)): cell.job.model for cell in plan.cells}
        self._cells_of: dict[Model | None, list[CellRecord]] = defaultdict(list)
        for cell in self._cells:
            self._cells_of[models.get(place_key(plan.manifest.point_of(cell)))].append(cell)

    def add_own(self, model: Model) -> bool:
        """Rerun rows of this model, if it has any."""
        roles: set[str] = set()
        for unit in self._units[model]:
            if unit.role_name in roles:
                continue
            if stored := self._first_row(unit.record(unit.count)):
                roles.add(unit.role_name)
                self._add(Call(_rerun, (Order.of(unit)._replace(job=self._as_stored(unit.job)), stored)))
        return bool(roles) or any(self._add_cell(cell, model) for cell in self._cells_of[model])

    def add_any(self) -> bool:
        """Rerun rows of another grid point, which at least has the same code."""
        return any(self.add_own(model) for model in list(self._units)) or any(map(self._add_cell, self._cells))

    def _add_cell(self, cell: CellRecord, model: Model | None = None) -> bool:
        """Rerun rows that this sweep does not ask for. Their cell must be planned again."""
        rows = {name: row for name, role in cell.roles.items() if (row := self._first_row(role))}
        job = self._job_of(cell, model)
        if job is None or not rows:
            return False
        plan = self._plan
        facts = plan.manifest.facts_of(cell)
        job, needs = settled(job, facts), plan.problem.needs(Request(), facts)
        abouts = {name: self._store.about(cell.roles[name].unit) for name in rows}
        self._add(Call(_plan_and_rerun, (plan.sweep.settings.problem, job, needs, rows, abouts)))
        return True

    def _job_of(self, cell: CellRecord, model: Model | None) -> Job[Any] | None:
        """A stored cell's job, if its model is at hand or can be made."""
        like = self._plan.cells[0]
        point = self._plan.manifest.point_of(cell)
        changes = {key: value for key, value in point.items() if value != like.point.values[key]}
        parameters = {key: changes.pop(key) for key in parameter_values(like.job.model) if key in changes}
        model = model or _rebuilt(like.job.model, parameters)
        if model is None:
            return None
        options = self._plan.problem.options.model_validate(dict(like.job.options) | changes)
        job = replace(like.job, model=model, options=options, point_set=cell.at["point_set"], k=cell.at["k"])
        return self._as_stored(job)

    def _as_stored(self, job: Job[Any]) -> Job[Any]:
        """A lower limit on the steps is no change of the model, so it must not fail a rerun."""
        return replace(job, max_steps=max(job.max_steps, self._max_steps))

    def _first_row(self, role: RoleRecord) -> _StoredRow | None:
        for count in (1, role.count):  # The first is nearly always there, and asking for it reads one chunk.
            done = np.flatnonzero(self._store.finished(role.unit, role.columns, count))
            if len(done):
                number = int(done[0])
                return _StoredRow(number, self._store.rows(role.unit, role.columns, number, number + 1), role.fields)
        return None

    def _add(self, call: Call) -> None:
        self.pending_calls.add(PendingCall(lambda: call, self.differences.extend, _lost))


def _rebuilt(like: Model, labels: dict[str, Any]) -> Model | None:
    """A model with other parameters, unless their labels do not tell their values, as that of a file does not."""
    if "sha256:" in repr(labels):
        return None
    try:
        model = type(like)(**parameter_values(like) | labels)
    except Exception:  # The model's own checks may raise anything.
        return None
    same_types = all(type(getattr(model, name)) is type(getattr(like, name)) for name in labels)
    return model if same_types else None


def _lost() -> None:
    raise ClusterError(f"A stored randomization could not be run again. {DIED}")


def _plan_and_rerun(
    problem: str, job: Job[Any], needs: Request, rows: dict[str, _StoredRow], abouts: dict[str, dict[str, Any]]
) -> list[str]:
    """On a worker: how a cell's roles differ from the stored ones, each of which its `about` describes."""
    try:
        roles = PROBLEMS[problem].planned(job, needs, Pilots(None)).roles
    except Exception as error:
        return [f"a stored cell now fails with {failure_text(error)}"]
    differences = []
    for name in sorted(roles.keys() & rows.keys()):
        role, stored = roles[name], abouts[name]
        about = plain(role.about)
        is_revised = about.get("revisions") != stored.get("revisions")
        if is_revised or about.keys() != stored.keys() - {"parameters"}:  # Other rows are to be expected.
            continue
        if changed := [key for key in about if about[key] != stored[key]]:
            differences.append(f"the pilot runs now choose other {changed[0]}")
        else:
            differences += _rerun(Order(problem, job, role.setup, job.seeds(**role.draws), role.columns), rows[name])
    return differences


def _rerun(order: Order, stored: _StoredRow) -> list[str]:
    """On a worker: how a randomization differs from its stored row, if it does."""
    outcome = simulate(order, np.array([stored.number]))
    if outcome.failure:
        return [f"a stored randomization now fails with {outcome.failure}"]
    old_row, new_row = stored.row.unpack()[0], replace(stored.row, chunks=outcome.chunks).unpack()[0]
    ends = np.cumsum(list(stored.fields.values()))[:-1]
    for name, old, new in zip(stored.fields, np.split(old_row, ends), np.split(new_row, ends), strict=True):
        largest = np.max(np.abs(old), initial=0.0, where=np.isfinite(old))
        differs = ~np.isclose(new, old, rtol=_TOLERANCE, atol=_CANCELLATION * largest, equal_nan=True)
        if name != "seconds" and differs.any():
            return [f"a stored randomization now gives {name} = {new[differs][0]:.9g}, not {old[differs][0]:.9g}"]
    return []
