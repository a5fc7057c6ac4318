"""The link from a Dataset of results to the rows that it was worked out from.

It lies in the Dataset's `encoding`, which selections keep and which is never written to a file.
"""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from ...store.chunks import PackedRows, chunk_numbers
from ...store.reader import Reader
from ..planning.manifest import Manifest
from .cell_rows import RowSource

_KEY = "arrayrqmc_origin"
MOST_BYTES_IN_MEMORY = 2**28


@dataclass(frozen=True)
class RowOrigin:
    """What was planned, and where its rows are. `rows` is None if they were too many to keep without a store."""

    manifest: Manifest
    rows: RowSource | None

    def __deepcopy__(self, memo: Any) -> "RowOrigin":
        return self


@dataclass(frozen=True)
class _InMemory:
    """The chunks of each unit."""

    chunks: dict[str, dict[int, bytes]]

    def rows(self, unit: str, columns: int, start: int, stop: int) -> PackedRows:
        chunks = self.chunks[unit]
        wanted = {number: chunks[number] for number in chunk_numbers(columns, start, stop) if number in chunks}
        return PackedRows(columns, start, stop, wanted)


def with_origin(results: xr.Dataset, store: Reader, manifest: Manifest, lasting: bool = True) -> xr.Dataset:
    """Link results to their store or, if that is not `lasting`, to a copy of its rows."""
    results.encoding[_KEY] = RowOrigin(manifest, store if lasting else _copied(store, manifest))
    return results


def origin_of(results: xr.Dataset) -> RowOrigin | None:
    """Where these results came from, if they still know."""
    return results.encoding.get(_KEY)


def _copied(store: Reader, manifest: Manifest) -> _InMemory | None:
    if store.size() > MOST_BYTES_IN_MEMORY:
        return None
    chunks: dict[str, dict[int, bytes]] = {}
    for record in manifest.cells:
        for role in record.roles.values():
            chunks.setdefault(role.unit, {}).update(store.rows(role.unit, role.columns, 0, role.count).chunks)
    return _InMemory(chunks)
