"""From a sweep's cells to units of work. A unit is the sequence of randomizations of one role, method and model."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.base import Model
from ...models.identity import plain
from ...pipeline.errors import MethodError
from ...pipeline.job import Job, Seeds
from ...pipeline.keeping import digest
from ...pipeline.problems.problem import CellPlan, Role, settled
from ...pipeline.revisions import raised, revised
from ...store.reader import Reader
from ..errors import SweepError
from ..reading.sweep import Point, Sweep
from .manifest import CellRecord, Manifest, RoleRecord, place_key


@dataclass
class Unit:
    """Randomizations 0 to `count` − 1 of one kind. `about` says which, and its hash is the unit's name."""

    name: str
    about: dict[str, Any]
    problem: str
    job: Job[Any]
    role_name: str
    role: Role[Any]
    seeds: Seeds
    count: int = 0
    failure: str = ""

    def record(self, count: int) -> RoleRecord:
        """Its first so many rows."""
        return RoleRecord(unit=self.name, count=count, fields=self.role.layout, revisions=raised(self.role.methods))


@dataclass
class PlannedCell:
    """A cell that this run is asked for. It has typed facts and units once its plan is entered."""

    record: CellRecord
    point: Point
    job: Job[Any]
    facts: Any = None
    units: dict[str, Unit] = field(default_factory=dict)


class Plan:
    """The cells of a sweep, entered into the manifest, and the units that they share.

    `superseded` has the stored units that a revision has replaced, each with the methods that were revised.
    """

    def __init__(self, sweep: Sweep, manifest: Manifest) -> None:
        self.sweep, self.manifest, self.problem = sweep, manifest, sweep.problem
        self.units: dict[str, Unit] = {}
        self.cells: list[PlannedCell] = []
        self.superseded: dict[str, list[str]] = {}
        settings = sweep.settings
        records = {place_key(record.at): record for record in manifest.cells}
        for point, point_set, k in itertools.product(sweep.points, settings.point_sets, settings.k):
            at = {key: point.values[key] for key in manifest.swept} | {"point_set": point_set, "k": k}
            record = records.setdefault(place_key(at), CellRecord(at=at))
            self.cells.append(PlannedCell(record, point, self._job(point, point_set, k)))
        # A failed cell that is no longer asked for should not fail every later run.
        asked = {id(cell.record) for cell in self.cells}
        manifest.cells = [record for record in records.values() if id(record) in asked or not record.failure]

    def _job(self, point: Point, point_set: str, k: int) -> Job[Any]:
        settings = self.sweep.settings
        return Job(
            point.model,
            point_set,
            k,
            point.options,
            seed=settings.seed,
            max_steps=settings.max_steps,
            debug=settings.debug,
            common_random_numbers=settings.common_random_numbers,
            unnamed=self.manifest.gained,
        )

    def version(self, model: Model) -> list[Any]:
        """What the kept pilot runs and exact solutions of one of its models depend on."""
        settings = self.sweep.settings
        return [self.manifest.identity, self.sweep.fingerprints.version(model), settings.max_steps, settings.debug]

    def enter(self, cell: PlannedCell, planned: CellPlan[Any, Any]) -> None:
        """Give a cell its facts and its units."""
        settings, record = self.sweep.settings, cell.record
        try:
            self.problem.check_size(cell.job, planned, settings.replications, settings.experiments)
        except MethodError as error:
            raise SweepError(str(error)) from None
        cell.facts = planned.facts
        cell.job = settled(cell.job, planned.facts)
        record.facts = planned.facts.model_dump(mode="json")
        record.failure, record.short_of_target = "", False
        if settings.experiments > 1:  # An experiment's errors are those of the size asked for, not of a larger one.
            record.replications = 0
        record.experiments = 1 if planned.facts.deterministic else settings.experiments
        cell.units = {name: self._unit(cell.job, name, role) for name, role in planned.roles.items()}
        for name in record.roles.keys() & planned.roles.keys():
            if methods := revised(record.roles[name].revisions, planned.roles[name].methods):
                self.superseded[record.roles[name].unit] = methods
        self.raise_to(cell, settings.replications)

    def enter_failure(self, cell: PlannedCell, failure: str) -> None:
        """Record why a cell could not be planned."""
        cell.record.failure = failure
        if outputs := self.problem.outputs(cell.job):
            cell.record.facts = cell.record.facts | {"outputs": list(outputs)}

    def _unit(self, job: Job[Any], role_name: str, role: Role[Any]) -> Unit:
        about = plain({"parameters": job.parameters, **role.about})
        name = digest([self.manifest.identity, about])
        if name not in self.units:
            problem = self.sweep.settings.problem
            self.units[name] = Unit(name, about, problem, job, role_name, role, job.seeds(**role.draws))
        return self.units[name]

    def roles_for(self, cell: PlannedCell, replications: int) -> dict[str, RoleRecord]:
        """The rows that a cell uses for a number of replications."""
        counts = self.problem.counts(cell.facts, replications)
        return {name: cell.units[name].record(count * cell.record.experiments) for name, count in counts.items()}

    def raise_to(self, cell: PlannedCell, replications: int) -> None:
        """Ask for at least this many replications of a cell."""
        record = cell.record
        record.replications = max(record.replications, replications)
        record.roles = self.roles_for(cell, record.replications)
        for name, role in record.roles.items():
            cell.units[name].count = max(cell.units[name].count, role.count)

    def missing(self, store: Reader | None) -> list[tuple[Unit, np.ndarray]]:
        """The units that have not failed and lack randomizations, each with their indices."""
        stored, found = store.units() if store else set(), []
        for unit in self.units.values():
            indices = np.arange(unit.count)
            if store and unit.name in stored:
                indices = indices[~store.finished(unit.name, unit.role.columns, unit.count)]
            if len(indices) and not unit.failure:
                found.append((unit, indices))
        return found

    def note_failures(self) -> None:
        """Enter the units' failures into the records of the cells that use them."""
        for cell in self.cells:
            failures = (unit.failure for unit in cell.units.values() if unit.failure)
            cell.record.failure = next(failures, cell.record.failure)

    def check_memory(self, available: float, workers: int) -> None:
        """Refuse chains that would not fit."""
        for cell in self.cells:
            need = task_bytes(cell)
            if need * workers > available:
                fewer = f", or use --workers {int(available // need)}" if need <= available else ""
                raise SweepError(
                    f"A task at k = {cell.job.k} needs {need / 2**30:.1f} GiB, {workers} would run at once, and there "
                    f"are {available / 2**30:.1f} GiB of memory. Lower k{fewer}."
                )


def task_bytes(cell: PlannedCell) -> float:
    """The memory of a cell's largest randomization."""
    return max((unit.role.bytes_per_chain * cell.facts.chains for unit in cell.units.values()), default=0.0)
