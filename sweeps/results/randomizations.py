"""Going back from results, or from a selection of them, to the randomizations behind them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ...pipeline.analysis.assemble import Collector
from ...pipeline.analysis.cell import Inquiry, count
from ...pipeline.estimates import Estimate
from ...pipeline.problems.problem import Roles
from ..errors import SweepError
from ..planning.manifest import CellRecord, axis_labels, places
from .cell_rows import CellRows
from .opening import Results, open_results, opened
from .origin import MOST_BYTES_IN_MEMORY, RowOrigin, origin_of


@dataclass(frozen=True)
class SimulatedCell:
    """A cell that has not failed, with its finished randomizations."""

    place: tuple[int, ...]
    record: CellRecord
    inquiry: Inquiry
    roles: Roles
    estimate: Estimate


class Selection:
    """Some results, and the cells of their sweep that they cover."""

    def __init__(self, results: Results) -> None:
        self.results = opened(results)
        origin = _origin(self.results)
        if origin.rows is None:
            raise SweepError(
                f"These results have more than {MOST_BYTES_IN_MEMORY >> 20} MiB of randomizations, which is too many "
                "to keep without a store. Give run an out."
            )
        self.manifest, self._rows = origin.manifest, origin.rows
        self.axes = axis_labels(self.manifest)
        for dim, labels in (self.axes | self.collector().labels).items():
            if dim in self._dims and dim not in self.results.coords and len(labels) > 1:
                raise _changed(f"they no longer say which {dim} they are for")

    @property
    def _dims(self) -> tuple[str, ...]:
        return (*self.axes, *self.manifest.problem.dimensions)

    def collector(self) -> Collector:
        """A collector over the whole sweep."""
        return Collector(self.axes, self.manifest.request, [record.outputs for record in self.manifest.cells])

    def cells(self) -> Iterator[SimulatedCell]:
        """Read the selected cells, one at a time."""
        wanted = [self._positions(dim) for dim in self.axes]
        estimates = self.collector()
        for place, record in zip(places(self.manifest), self.manifest.cells, strict=True):
            selected = all(position in positions for position, positions in zip(place, wanted, strict=True))
            if selected and record.roles and not record.failure:
                rows = CellRows(self._rows, self.manifest, record, exact={}, repeats=False)
                roles = rows.condensed().roles
                self._check_none_lost(place, count(rows.inquiry, roles).missing)
                if all(map(len, roles.values())):
                    own = self._estimate(rows.inquiry, roles)
                    values = self.manifest.problem.dimensions, np.asarray(own.value)
                    estimates.add(place, record.outputs, {"estimate": values})
                    yield SimulatedCell(place, record, rows.inquiry, roles, own)
        self._check_agrees(estimates.dataset())

    def _check_none_lost(self, place: tuple[int, ...], missing: int) -> None:
        """With fewer rows than its estimate has, a cell would get an interval that is not that estimate's."""
        if not missing:
            return
        at = {dim: labels[position] for (dim, labels), position in zip(self.axes.items(), place, strict=True)}
        stated = self.results.get("missing", xr.DataArray(0))
        if (stated.sel({dim: label for dim, label in at.items() if dim in stated.indexes}) < missing).all():
            raise SweepError(
                f"The store lacks {missing:,} randomizations of the cell {at}, which these results do not allow for. "
                "Run the sweep into it again, which simulates them."
            )

    @staticmethod
    def _estimate(inquiry: Inquiry, roles: Roles) -> Estimate:
        with np.errstate(all="ignore"):
            results = inquiry.problem.estimate(roles, inquiry.facts, replace(inquiry.request, t=()), brief=True)
        return results.estimates["estimate"][1]

    def narrowed(self, whole: xr.Dataset) -> xr.Dataset:
        """Make the selection from a Dataset over the whole sweep."""
        for dim in [str(dim) for dim in whole.dims if dim in self._dims]:
            if dim in self.results.coords:
                try:
                    whole = whole.sel({dim: self.results[dim].variable})
                except KeyError:
                    raise _changed(f"they have values of {dim} that their run did not have") from None
            else:
                whole = whole.squeeze(dim, drop=True)
        return whole

    def _positions(self, dim: str) -> set[int]:
        labels = self.axes[dim]
        chosen = self.results[dim].values.ravel().tolist() if dim in self.results.coords else labels
        return {position for position, label in enumerate(labels) if label in chosen}

    def _check_agrees(self, estimates: xr.Dataset) -> None:
        """Results that were joined from several runs keep the link of the first, which fits only its own cells."""
        if "estimate" in estimates and "estimate" in self.results:
            found, stated = self.narrowed(estimates)["estimate"], self.results["estimate"]
            if (abs(found - stated) > 1e-6 * abs(stated)).any():
                raise _changed("they were joined from several runs, or changed, or analysed by an earlier version")


def _origin(results: xr.Dataset) -> RowOrigin:
    origin = origin_of(results)
    if origin is None and "source" in results.encoding:  # Opened by xarray itself.
        origin = origin_of(open_results(results.encoding["source"]))
    if origin is None:
        raise _changed("they do not say where their randomizations are")
    return origin


def _changed(reason: str) -> SweepError:
    return SweepError(
        f"These results cannot be traced to their randomizations: {reason}. Pass a store, or what run or open_results "
        "returned, or a selection from that by sel or isel."
    )
