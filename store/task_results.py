"""What pilot runs, exact solutions and analyses found, kept so that a store that grows redoes only what has changed.

Each result has a slot, which says what it is for, and a version, which hashes all that it depends on. A file has a
line of slot, version and JSON for each. All of it can be worked out again, so what cannot be read is passed over.
"""

import zlib
from contextlib import suppress

from .errors import StoreError
from .location import Location, group

TASK_RESULTS = "task-results"
_GROUP, _SUFFIX = f"{TASK_RESULTS}/zarr.json", ".tsv"


class TaskResults:
    """The results kept at a location. New ones wait in memory until `save`."""

    def __init__(self, location: Location | None) -> None:
        self._entries: dict[str, tuple[str, str]] = {}
        self._unsaved: set[str] = set()
        self._files: list[str] = []
        self._is_group = location is not None and bool(location.read(_GROUP))
        if location is not None:
            self._files = sorted(name for name in location.entries(TASK_RESULTS) if name.endswith(_SUFFIX))
            for name in self._files:
                with suppress(StoreError):
                    self._take_in(location.read_bytes(f"{TASK_RESULTS}/{name}") or b"")
        self._files_read = len(self._files)

    def get(self, slot: str, version: str) -> str | None:
        """A slot's text, if it is of that version."""
        kept_version, text = self._entries.get(slot, (None, None))
        return text if text is not None and kept_version == _sealed(version, text) else None

    def put(self, slot: str, version: str, text: str) -> None:
        """Replace what a slot holds."""
        version = _sealed(version, text)
        if self._entries.get(slot) != (version, text):
            self._entries[slot] = version, text
            self._unsaved.add(slot)

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    def save(self, location: Location) -> None:
        """Write the new results as one more file."""
        self._write(location, sorted(self._unsaved))

    def take_back(self, location: Location) -> None:
        """Remove the files that were saved since these results were read."""
        location.remove(*(f"{TASK_RESULTS}/{name}" for name in self._files[self._files_read :]))
        del self._files[self._files_read :]

    def compact(self, location: Location) -> None:
        """Leave one file with the latest result of each slot."""
        if self._unsaved or len(self._files) > 1 or not self._is_group:
            self._write(location, sorted(self._entries))
            location.remove(*(f"{TASK_RESULTS}/{name}" for name in self._files[:-1]))
            del self._files[:-1]

    def _take_in(self, content: bytes) -> None:
        for line in content.decode(errors="replace").splitlines():
            with suppress(ValueError):
                slot, version, text = line.split("\t")
                self._entries[slot] = version, text

    def _write(self, location: Location, slots: list[str]) -> None:
        if not self._is_group:
            location.write(_GROUP, group({}))
            self._is_group = True
        numbers = [int(stem) for name in self._files if (stem := name.removesuffix(_SUFFIX)).isdecimal()]
        name = f"{max(numbers, default=0) + 1:08}{_SUFFIX}"
        lines = ["\t".join((slot, *self._entries[slot])) + "\n" for slot in slots]
        location.write_all({f"{TASK_RESULTS}/{name}": "".join(lines).encode()})
        self._files.append(name)
        self._unsaved.clear()


def _sealed(version: str, text: str) -> str:
    """With a checksum, so that a damaged text passes for one of another version."""
    return f"{version}:{zlib.crc32(text.encode()):08x}"
