"""From a store's manifest and rows to the labelled results. Each cell is analysed on a worker, and only once."""

import json
import platform
from collections.abc import Callable, Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from ...pipeline.analysis.assemble import METHOD_AXES, Cell, assemble
from ...pipeline.analysis.cell import CellAnalysis, Condensed, Inquiry, Labelled, analyse, count
from ...pipeline.analysis.comparison import reduction_factors, slopes
from ...pipeline.analysis.doubts import disagreements
from ...pipeline.analysis.names import EXACT_NOTE, free_name
from ...pipeline.keeping import from_text, to_text
from ...store.reader import FORMAT, FORMAT_KEY, Reader
from ...store.variables import with_fixed_width_text
from ..errors import ClusterError
from ..execution.runner import Runner, Slot
from ..execution.tasks import Call, CallQueue, PendingCall, Things
from ..planning.manifest import CellRecord, ExactRecord, Manifest, axis_labels, place_key, places
from .cell_rows import CellRows, Part, condense_part

_PACKAGES = ("arrayrqmc", "numpy", "scipy", "numba", "dask", "xarray", "zarr")
_SHORT = "max_replications was reached before relative_half_width. Raise it, or raise k."
_DISAGREE = (
    "Methods that estimate the same thing disagree by more than chance can explain, so at least one interval is wrong. "
    "Use more chains."
)
_GAVE_UP = (
    "The exact solver gave up, since the chain is too large for it or for its budget, so some exact values are NaN. "
    "exact = 10 gives it ten times the budget, and exact = false skips it."
)


class Analyst:
    """Analyses the cells of a store."""

    def __init__(self, store: Reader, manifest: Manifest, runner: Runner) -> None:
        self._store, self._manifest, self._runner = store, manifest, runner
        self._exact = {place_key(record.at): record for record in manifest.exact}

    def results(self) -> xr.Dataset:
        """Estimates, intervals, reduction factors and slopes."""
        manifest, records = self._manifest, self._manifest.cells
        cells = list(map(self._cell, records, places(manifest), self.analyses(records)))
        results = assemble(manifest.problem, axis_labels(manifest), cells, manifest.request)
        results = self._with_disagreements(results).assign_attrs(attributes_of(manifest))
        results = self._with_notes(slopes(reduction_factors(results)))
        warnings = dict.fromkeys(line for text in results["warning"].values.flat for line in text.splitlines())
        return with_fixed_width_text(results.assign_attrs(status=_status(results), warnings="\n".join(warnings)))

    def analyses(self, records: Sequence[CellRecord], interim: bool = False) -> list[CellAnalysis]:
        """Each cell's analysis. An `interim` one, of fewer rows than the cell may end with, is kept apart."""
        found = [CellAnalysis()] * len(records)
        pending_calls = CallQueue()
        for number, record in enumerate(records):
            if not record.roles:
                continue
            rows = CellRows(self._store, self._manifest, record, self._known(record), repeats=not record.failure)
            if record.failure:  # What finished before a failure is no fair sample: it leaves out the paths that fail.
                found[number] = count(rows.inquiry, rows.condensed().roles)
                continue
            slot = self._slot(record, interim)
            if (kept := slot.get()) is not None:
                found[number] = kept
                continue

            def deliver(answer: tuple[str, bool], number: int = number, slot: Slot = slot) -> None:
                text, is_whole = answer
                found[number] = slot.put(text) if is_whole else from_text(CellAnalysis, text)

            _Gathering(rows, pending_calls, deliver).begin()
        self._runner.work_off(pending_calls, Things("analysis", "analyses"))
        return found

    def _exact_record(self, record: CellRecord) -> ExactRecord | None:
        return self._exact.get(place_key(self._manifest.point_of(record)))

    def _known(self, record: CellRecord) -> Labelled:
        exact = self._exact_record(record)
        return exact.known(self._manifest.request) if exact else {}

    def _slot(self, record: CellRecord, interim: bool) -> Slot:
        manifest, exact = self._manifest, self._exact_record(record)
        roles = {name: [role.unit, role.count] for name, role in record.roles.items()}
        for_what = ["analysis", manifest.fixed | record.at, roles if interim else None]
        known = [exact.q, exact.t, exact.values] if exact else None
        depends_on = [roles, record.experiments, record.facts, vars(manifest.request), known]
        return Slot(self._runner.kept, CellAnalysis, for_what, depends_on)

    def _cell(self, record: CellRecord, place: tuple[int, ...], analysis: CellAnalysis) -> Cell:
        notes = tuple(record.facts.get("notes", ()))
        if record.short_of_target:
            notes += (_SHORT,)
        sort = record.facts.get("sort", "")
        return Cell(place, record.outputs, analysis, self._known(record), record.failure, notes, sort)

    def _with_disagreements(self, results: xr.Dataset) -> xr.Dataset:
        """Cells that differ only in their method estimate the same thing."""
        methods = [*self._manifest.sweep.get("swept_options", ()), *METHOD_AXES]
        names = [name for name in ("estimate", "mean_time") if name in results.data_vars]
        marked = disagreements(results, methods, names).values
        warnings = results["warning"].values.copy()
        warnings[marked] = [f"{text}\n{_DISAGREE}".lstrip() for text in warnings[marked]]
        return results.assign(warning=results["warning"].copy(data=warnings))

    def _with_notes(self, results: xr.Dataset) -> xr.Dataset:
        """Say where the exact solver gave up, if anywhere."""
        manifest = self._manifest
        notes = np.full([results.sizes[key] for key in manifest.swept], "", object)
        for record, place in zip(manifest.cells, places(manifest), strict=True):
            exact = self._exact_record(record)
            if exact and exact.gave_up_at is not None:
                notes[place[: notes.ndim]] = _GAVE_UP
        if not (notes != "").any():
            return results
        noted = results.assign({free_name(EXACT_NOTE, manifest.axes): (manifest.swept, notes)})
        return noted.assign_attrs(notes=_GAVE_UP)


def attributes_of(manifest: Manifest) -> dict[str, Any]:
    """What the results say of their own making."""
    versions = _versions()
    return {
        FORMAT_KEY: FORMAT,
        "arrayrqmc_version": versions["arrayrqmc"],
        "problem": manifest.identity["problem"],
        "model": manifest.identity["model"],
        "confidence": manifest.request.confidence,
        "sweep": json.dumps(manifest.sweep, ensure_ascii=False),
        "versions": json.dumps(versions),
    }


@cache
def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def _status(results: xr.Dataset) -> str:
    if (results["failure"] != "").any():
        return "failed"
    return "partial" if (results["missing"] > 0).any() else "complete"


class _Gathering:
    """The calls for one cell: one if its rows are a single part, and else one for each part and a last for them all."""

    def __init__(self, rows: CellRows, pending_calls: CallQueue, deliver: Callable[[tuple[str, bool]], None]) -> None:
        self._rows, self._calls, self._deliver = rows, pending_calls, deliver
        self._so_far: Condensed | None = None
        self._joined = 0
        self._early: dict[int, Condensed] = {}

    def begin(self) -> None:
        rows = self._rows
        if rows.parts == 1:
            self._add(lambda: Call(_analyse_part, (rows.inquiry, rows.part(0))), self._deliver)
            return
        for number in range(rows.parts):
            self._add(
                lambda number=number: Call(condense_part, (rows.inquiry, rows.part(number))),
                lambda condensed, number=number: self._join(number, condensed),
            )

    def _join(self, number: int, condensed: Condensed) -> None:
        """Parts are added up in their order, whichever comes first."""
        self._early[number] = condensed
        while (part := self._early.pop(self._joined, None)) is not None:
            self._so_far = part if self._so_far is None else self._so_far.followed_by(part)
            self._joined += 1
        if self._joined == self._rows.parts:
            self._add(lambda: Call(_analyse, (self._rows.inquiry, self._so_far)), self._deliver)

    def _add(self, call: Callable[[], Call], deliver: Callable[[Any], None]) -> None:
        self._calls.add(PendingCall(call, deliver, _lost, self._rows.values_per_part))


def _lost() -> None:
    raise ClusterError("Every worker that took a cell's analysis died. Is there memory for its replications?")


def _analyse(inquiry: Inquiry, condensed: Condensed) -> tuple[str, bool]:
    """On a worker: a cell's analysis as text, and whether it has all its rows."""
    analysis = analyse(inquiry, condensed)
    return to_text(CellAnalysis, analysis), not analysis.missing


def _analyse_part(inquiry: Inquiry, part: Part) -> tuple[str, bool]:
    return _analyse(inquiry, condense_part(inquiry, part))
