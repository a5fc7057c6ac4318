"""Writing a store, in an order that leaves it fit to resume at every moment."""

import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .chunks import array_metadata, merged
from .errors import StoreError
from .folder import Folder
from .location import group
from .lock import LEASE, exclusive
from .reader import (
    CHECKSUMS,
    FORMAT,
    FORMAT_KEY,
    MANIFEST,
    REPLICATIONS,
    ROOT,
    Reader,
    array_path,
    chunk_path,
    listing_in,
)
from .variables import OWN_NAME, encoded

_RUNNING = {"status": "running"}


class UnitArray(NamedTuple):
    """What a unit's rows are of, and how many it is to have."""

    about: dict[str, Any]
    length: int

    @property
    def columns(self) -> int:
        return sum(self.about["fields"].values())


class NewRows(NamedTuple):
    """Some randomizations of a unit, as versions of their chunks."""

    unit: str
    array: UnitArray
    chunks: dict[int, list[bytes]]


class Writer(Reader):
    """The one writer of a store. Every file is replaced whole.

    While it holds the lock nobody else changes the units, so it remembers what it has read of them.
    """

    def __init__(self, url: str | os.PathLike[str], lasting: bool = True) -> None:
        super().__init__(url, lasting)
        self._lasting = lasting
        self._arrays: dict[str, dict[str, Any]] = {}
        self._done: dict[tuple[str, int], np.ndarray] = {}

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the right to write. On leaving, clear away all drafts, a crashed run's too."""
        self.attributes()
        location = self.location
        if isinstance(location.files, Folder):
            with location.writing():
                location.files.root.mkdir(parents=True, exist_ok=True)
        with exclusive(location) if self._lasting else nullcontext():
            self._forget()
            try:
                yield
            finally:
                self._forget()
                with suppress(StoreError):
                    location.remove_drafts()

    def reserve(self, attributes: dict[str, Any]) -> None:
        """Mark the place as a store whose run has no plan yet, and that has no results."""
        self.location.write(ROOT, _root(attributes | _RUNNING, {}))

    def clear(self, attributes: dict[str, Any]) -> None:
        """Drop everything that was stored."""
        self.reserve(attributes)
        self.location.remove(*(set(self.location.entries()) - {ROOT, LEASE}))
        self._forget()

    def begin(self, attributes: dict[str, Any], manifest: dict[str, Any]) -> None:
        """Mark the results as out of date, and record the plan. Results that are there keep their attributes."""
        root = self.location.read(ROOT) or {}
        listing = listing_in(root)
        if listing or self.units():
            attributes = root.get("attributes", attributes)
        self.location.write(ROOT, _root(attributes | _RUNNING, listing | {REPLICATIONS: _manifest_group(manifest)}))
        self.record(manifest)

    def record(self, manifest: dict[str, Any]) -> None:
        """Replace the plan."""
        self.location.write(MANIFEST, _manifest_group(manifest))

    def mend(self, arrays: Mapping[str, UnitArray]) -> None:
        """Drop the chunks that were found damaged, and give these units their zarr.json again."""
        self.location.remove(*self.damaged_chunks)
        self.damaged_chunks.clear()
        listing = self.listing() if arrays else {}
        files = {}
        for unit, array in arrays.items():
            if copy := listing.get(f"{REPLICATIONS}/{unit}"):
                array = UnitArray(copy["attributes"], max(array.length, copy["shape"][0]))
            files |= self._described(unit, array)
        self.location.write_all(files)

    def add_rows(self, additions: Sequence[NewRows]) -> None:
        """Store some randomizations."""
        try:
            found = self.location.each(self._files_with, additions)
            self.location.write_all({name: content for files in found for name, content in files.items()})
        except StoreError:
            self._forget()
            raise

    def _files_with(self, new: NewRows) -> dict[str, bytes]:
        stored = self.array_of(new.unit)
        files = {} if stored and stored["shape"][0] >= new.array.length else self._described(new.unit, new.array)
        for number, versions in new.chunks.items():
            old = self._chunk(new.unit, number)
            files[chunk_path(new.unit, number)] = merged(
                versions if old is None else [old, *versions], new.array.columns
            )
            self._done.pop((new.unit, number), None)
        return files

    def _described(self, unit: str, array: UnitArray) -> dict[str, bytes]:
        self._arrays[unit] = array_metadata(unit, array.length, array.columns, array.about)
        return {array_path(unit): json.dumps(self._arrays[unit]).encode()}

    def write_results(self, results: xr.Dataset, manifest: dict[str, Any], is_ours: Callable[[str], bool]) -> None:
        """Replace the analysed results. Of the other names in the folder, only those that are ours are removed.

        Readers go by the root's consolidated metadata. It lists no variable while their files change, and all of
        them afterwards. Every file is staged first, so a full disk leaves the old results in place.
        """
        location, files = self.location, encoded(results)
        variables = {name.partition("/")[0]: json.loads(files[name]) for name in files if name.endswith("/zarr.json")}
        checksums = {name: zlib.crc32(content) for name, content in files.items() if not name.endswith("/zarr.json")}
        units = sorted(self.units())
        arrays = zip(units, location.each(self.array_of, units), strict=True)
        rows = {REPLICATIONS: _manifest_group(manifest, {CHECKSUMS: checksums})}
        rows |= {f"{REPLICATIONS}/{unit}": array for unit, array in arrays if array}

        root = json.dumps(_root(results.attrs, variables | rows)).encode()
        *staged, staged_root = location.stage(files | {ROOT: root})
        location.write(ROOT, _root(results.attrs | _RUNNING, rows))
        names, entries = {*variables, *results.variables}, set(location.entries()) - {ROOT, LEASE, REPLICATIONS}
        location.remove(*(name for name in entries if name in names or is_ours(name) or self._was_renamed(name)))
        location.commit(staged)
        location.commit([staged_root])

    def _was_renamed(self, name: str) -> bool:
        return name.endswith("_") and OWN_NAME in (self.location.read(f"{name}/zarr.json") or {}).get("attributes", {})

    def array_of(self, unit: str) -> dict[str, Any]:
        if unit not in self._arrays:
            self._arrays[unit] = super().array_of(unit)
        return self._arrays[unit]

    def _done_in(self, unit: str, columns: int, number: int) -> np.ndarray:
        if (unit, number) not in self._done:
            self._done[unit, number] = super()._done_in(unit, columns, number)
        return self._done[unit, number]

    def _forget(self) -> None:
        self._arrays.clear()
        self._done.clear()


def _manifest_group(manifest: dict[str, Any], more: dict[str, Any] | None = None) -> dict[str, Any]:
    return group({"manifest": manifest, FORMAT_KEY: FORMAT} | (more or {}))


def _root(attributes: dict[str, Any], listing: dict[str, Any]) -> dict[str, Any]:
    consolidated = {"kind": "inline", "must_understand": False, "metadata": listing}
    return group(attributes | {FORMAT_KEY: FORMAT}) | {"consolidated_metadata": consolidated}
