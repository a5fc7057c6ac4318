"""Opening a store. Nothing in it is ever imported or unpickled: it holds JSON and arrays of numbers and text."""

import os
from typing import Any

import numpy as np
import xarray as xr
import zarr

from .errors import StoreError
from .location import Location
from .lock import LEASE

FORMAT = 1
FORMAT_KEY = "arrayrqmc_format"
REPLICATIONS = "replications"
_MOST_LOADED_BYTES = 2**25


class Reader:
    """A store, or a place for one."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.location = Location(url)
        self._arrays: dict[str, Any] = {}
        self._zarr = None

    def attributes(self) -> dict[str, Any] | None:
        """The root's attributes, or None if nothing is there yet. Refuses what is not a store of a known format."""
        location = self.location
        if not [name for name in location.entries() if not name.endswith(".partial") and name != LEASE]:
            return None
        attributes = (location.read("zarr.json") or {}).get("attributes", {})
        if FORMAT_KEY not in attributes:
            raise StoreError(f"{location.name} is not an arrayrqmc store, so it is left alone. Choose another path.")
        if attributes[FORMAT_KEY] != FORMAT:
            raise StoreError(
                f"{location.name} has store format {attributes[FORMAT_KEY]}, from a newer arrayrqmc; this one reads "
                f"format {FORMAT}. Upgrade arrayrqmc."
            )
        return attributes

    def manifest(self) -> dict[str, Any] | None:
        """What was planned for this store, if anything was."""
        if self.attributes() is None:
            return None
        return (self.location.read(f"{REPLICATIONS}/zarr.json") or {}).get("attributes", {}).get("manifest")

    def results(self) -> xr.Dataset:
        """The analysed results as last written."""
        with self.location.reading():
            return xr.open_zarr(self._store(), chunks=None).load()

    def rows(self, unit: str, columns: int) -> Any:
        """A unit's summaries: in memory if they are few, else an array to be read in slices."""
        with self.location.reading():
            array = self._array(unit)
            if array is None:
                return np.empty((0, columns))
            return array[:] if array.nbytes <= _MOST_LOADED_BYTES else array

    def finished(self, unit: str, count: int) -> np.ndarray:
        """Which of a unit's first randomizations are stored. A row and its mark lie in one chunk, written whole."""
        done = np.zeros(count, bool)
        with self.location.reading():
            if (array := self._array(unit)) is not None:
                step, stop = 8 * array.chunks[0], min(count, array.shape[0])
                for start in range(0, stop, step):
                    done[start : min(start + step, stop)] = ~np.isnan(array[start : min(start + step, stop), 0])
        return done

    def _store(self) -> Any:
        if self._zarr is None:
            self._zarr = self.location.zarr_store()
        return self._zarr

    def _array(self, unit: str) -> Any:
        if unit not in self._arrays and self.location.read(f"{REPLICATIONS}/{unit}/zarr.json"):
            self._arrays[unit] = zarr.open_array(self._store(), path=f"{REPLICATIONS}/{unit}", zarr_format=3)
        return self._arrays.get(unit)
