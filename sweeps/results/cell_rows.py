"""A stored cell, as the analysis takes it: what is asked of it, and its rows in parts of a bounded size."""

import math
from functools import reduce
from typing import Protocol

from ...pipeline.analysis.cell import Condensed, Inquiry, Labelled, condense
from ...store.chunks import PackedRows
from ..execution.tasks import MOST_TASK_VALUES
from ..planning.manifest import CellRecord, Manifest

Part = dict[str, PackedRows]


class RowSource(Protocol):
    """Where rows are read from."""

    def rows(self, unit: str, columns: int, start: int, stop: int) -> PackedRows: ...


class CellRows:
    """A cell that has been planned. Its parts are cut by its size alone, so every run adds them up alike."""

    def __init__(
        self, store: RowSource, manifest: Manifest, record: CellRecord, exact: Labelled, repeats: bool
    ) -> None:
        """Without `repeats`, the rows are not told apart by experiment."""
        self._store, self._roles = store, record.roles
        self.inquiry = Inquiry(
            problem_name=manifest.identity["problem"],
            facts=manifest.facts_of(record),
            request=manifest.request,
            widths={name: role.fields for name, role in record.roles.items()},
            counts={name: role.count for name, role in record.roles.items()},
            experiments=record.experiments if repeats else 1,
            exact=exact,
        )
        values = sum(role.count * role.columns for role in record.roles.values())
        # Parts hold whole experiments or, without those, any share of the rows.
        self._shares = record.experiments if record.experiments > 1 else max(self.inquiry.counts.values())
        self.parts = min(self._shares, math.ceil(values / MOST_TASK_VALUES))
        self.values_per_part = values // self.parts

    def part(self, number: int) -> Part:
        """Read one part."""
        first, last = (self._shares * n // self.parts for n in (number, number + 1))
        return {
            name: self._store.rows(
                role.unit, role.columns, role.count * first // self._shares, role.count * last // self._shares
            )
            for name, role in self._roles.items()
        }

    def condensed(self) -> Condensed:
        """All the rows, read here and now."""
        parts = (condense_part(self.inquiry, self.part(number)) for number in range(self.parts))
        return reduce(Condensed.followed_by, parts)


def condense_part(inquiry: Inquiry, part: Part) -> Condensed:
    """Unpack a part, and condense it."""
    rows = {role: packed.unpack() for role, packed in part.items()}
    return condense(inquiry, rows, firsts={role: packed.start for role, packed in part.items()})
