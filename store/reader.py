"""Opening a store. Nothing in it is ever imported or unpickled: it holds JSON and arrays of numbers and text.

Any file may be damaged or gone, as after a power cut. The root has a copy of all other metadata, and the manifest and
the rows suffice for a new root, so each stands in for the other.
"""

import json
import os
import re
import zlib
from typing import Any

import numpy as np
import xarray as xr

from .chunks import PackedRows, chunk_numbers, chunk_rows, is_done, unpacked
from .errors import StoreError
from .folder import DRAFT_SUFFIX
from .location import Location
from .lock import LEASE
from .variables import decoded

FORMAT = 1
FORMAT_KEY = "arrayrqmc_format"
REPLICATIONS = "replications"
ROOT, MANIFEST = "zarr.json", f"{REPLICATIONS}/zarr.json"
CHECKSUMS = "result_checksums"
"""In the root's copy of the manifest's group: the CRC-32 of each chunk of the results."""

_UNIT = re.compile(r"[0-9a-f]{24}")


class Reader:
    """A store, or a place for one. `damaged_chunks` has the files of rows that were found to be unreadable."""

    def __init__(self, url: str | os.PathLike[str], lasting: bool = True) -> None:
        self.location = Location(url, lasting)
        self.damaged_chunks: set[str] = set()

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes, or None if nothing is there yet. Refuses what is not a store of a known format."""
        location = self.location
        entries = [name for name in location.entries() if not name.endswith(DRAFT_SUFFIX) and name != LEASE]
        if not entries and not location.is_file():
            return None
        if entries == [ROOT] and self._is_blank(ROOT):  # The first write was cut off.
            return None
        root = location.read(ROOT)
        attributes = root.get("attributes", {}) if root else self._attributes_without_root()
        if FORMAT_KEY not in attributes:
            raise StoreError(f"{location.name} is not an arrayrqmc store, so it is left alone. Choose another path.")
        if attributes[FORMAT_KEY] != FORMAT:
            raise StoreError(
                f"{location.name} has store format {attributes[FORMAT_KEY]}, from a newer arrayrqmc; this one reads "
                f"format {FORMAT}. Upgrade arrayrqmc."
            )
        return attributes

    def _attributes_without_root(self) -> dict[str, Any]:
        """Those of a store without results, if the other files show that this is a store."""
        group = (self.location.read(MANIFEST) or {}).get("attributes", {})
        if "manifest" in group or self.units() or (self._is_blank(ROOT) and self._is_blank(MANIFEST)):
            return {FORMAT_KEY: group.get(FORMAT_KEY, FORMAT), "status": "running"}
        return {}

    def _is_blank(self, name: str) -> bool:
        content = self.location.read_bytes(name)
        return content is not None and not content.strip(b"\0")

    def listing(self) -> dict[str, dict[str, Any]]:
        """The root's copy of the metadata of each array and group."""
        return listing_in(self.location.read(ROOT) or {})

    def manifest(self) -> dict[str, Any] | None:
        """What was planned for this store, if anything was."""
        if self.attributes() is None:
            return None
        group = self.location.read(MANIFEST) or self.listing().get(REPLICATIONS, {})
        return group.get("attributes", {}).get("manifest")

    def results(self) -> xr.Dataset | None:
        """The analysed results as last written, or None if a file of them is damaged or gone."""
        location = self.location
        root = location.read(ROOT) or {}
        listing = listing_in(root) or {name: location.read(f"{name}/zarr.json") or {} for name in location.entries()}
        arrays = [name for name, node in listing.items() if node.get("node_type") == "array" and "/" not in name]
        checksums = listing.get(REPLICATIONS, {}).get("attributes", {}).get(CHECKSUMS, {})
        names = list(checksums) or [name for found in location.each(location.sizes, arrays) for name in found]
        names = list({*names, *(f"{name}/zarr.json" for name in arrays)})
        contents = location.each(location.read_bytes, names)
        files = {name: content for name, content in zip(names, contents, strict=True) if content is not None}
        if len(files) < len(names) or any(zlib.crc32(files[name]) != crc for name, crc in checksums.items()):
            return None
        try:
            # Where two variables of an older store have come to share a folder, one has the other's dimension.
            own = {name: json.loads(files[f"{name}/zarr.json"]) for name in arrays}
            if any(own[name].get("dimension_names") != listing[name].get("dimension_names") for name in arrays):
                return None
            return decoded(root["attributes"], files)
        except Exception:  # Each codec has errors of its own.
            return None

    def units(self) -> set[str]:
        """The names of the units that have any rows."""
        return {name for name in self.location.entries(REPLICATIONS) if _UNIT.fullmatch(name)}

    def array_of(self, unit: str) -> dict[str, Any]:
        """A unit's zarr.json; empty if that is damaged or gone."""
        return self.location.read(array_path(unit)) or {}

    def about(self, unit: str) -> dict[str, Any]:
        """What a unit's rows are of."""
        return (self.array_of(unit) or self.listing().get(f"{REPLICATIONS}/{unit}", {})).get("attributes", {})

    def size(self) -> int:
        """The bytes of all the units."""
        return sum(self.location.sizes(REPLICATIONS).values())

    def rows(self, unit: str, columns: int, start: int, stop: int) -> PackedRows:
        """Some of a unit's rows."""
        chunks = {number: self._chunk(unit, number) for number in chunk_numbers(columns, start, stop)}
        present = {number: chunk for number, chunk in chunks.items() if chunk is not None}
        return PackedRows(columns, start, stop, present)

    def finished(self, unit: str, columns: int, count: int) -> np.ndarray:
        """Which of a unit's first randomizations are stored. A row and its mark lie in one chunk, written whole."""
        done = [self._done_in(unit, columns, number) for number in chunk_numbers(columns, 0, count)]
        return np.concatenate([np.zeros(0, bool), *done])[:count]

    def _done_in(self, unit: str, columns: int, number: int) -> np.ndarray:
        if (chunk := self._chunk(unit, number)) is not None:
            if (rows := unpacked(chunk, columns)) is not None:
                return is_done(rows)
            self.damaged_chunks.add(chunk_path(unit, number))
        return np.zeros(chunk_rows(columns), bool)

    def _chunk(self, unit: str, number: int) -> bytes | None:
        return self.location.read_bytes(chunk_path(unit, number))


def listing_in(root: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A root's consolidated metadata."""
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def array_path(unit: str) -> str:
    """Where a unit's zarr.json lies within a store."""
    return f"{REPLICATIONS}/{unit}/zarr.json"


def chunk_path(unit: str, number: int) -> str:
    """Where a chunk of a unit's rows lies within a store."""
    return f"{REPLICATIONS}/{unit}/c/{number}/0"
