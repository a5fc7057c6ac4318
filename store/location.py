"""Where a store lies: a folder or an fsspec URL, with whole-file reads and atomic writes."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import StoreError
from .folder import Folder
from .remote import SERVER_TROUBLE, Item, Remote, Result, side_by_side

_CACHES = re.compile(r"^((simplecache|filecache|blockcache|cached)(://)?::)+")
"""These layers of a chained URL are left out, since they would serve old copies of files that change."""
_FILE_URL = re.compile(r"^(file|local):(//localhost(?=/)|//|(?=/))", re.IGNORECASE)
_SLASH_BEFORE_DRIVE = re.compile(r"^/(?=[A-Za-z]:)")
_FILES_PER_GUARD = 256


class Location:
    """The files of one store, by their names within it.

    `guard` is called before files are changed, and raises if they must not be. A store that is not `lasting` need not
    outlive a power cut.
    """

    def __init__(self, url: str | os.PathLike[str], lasting: bool = True) -> None:
        self.name = os.fspath(url)
        self.files = _files_at(self.name, lasting)
        self.guard: Callable[[], None] | None = None

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Map a function that reads files: several at once if they come from a server."""
        return side_by_side(function, items) if self.files.waits else list(map(function, items))

    def is_file(self) -> bool:
        """Whether a file lies where the store's folder should."""
        with self.reading():
            return self.files.is_file()

    def entries(self, folder: str = "") -> list[str]:
        """The names in a folder, or none if it is not there."""
        with self.reading():
            try:
                return self.files.entries(folder)
            except FileNotFoundError:
                return []

    def sizes(self, folder: str) -> dict[str, int]:
        """The bytes of each file below a folder."""
        with self.reading():
            return self.files.sizes(folder)

    def read_bytes(self, name: str) -> bytes | None:
        """A file, if it is there."""
        with self.reading():
            try:
                return self.files.read(name)
            except (FileNotFoundError, NotADirectoryError):
                return None

    def read(self, name: str) -> dict[str, Any] | None:
        """A JSON file: None if it is not there, and empty if it is damaged."""
        if (data := self.read_bytes(name)) is None:
            return None
        try:
            content = json.loads(data)
        except ValueError:
            return {}
        return content if isinstance(content, dict) else {}

    def write(self, name: str, content: dict[str, Any]) -> None:
        """Replace a JSON file at once."""
        self.write_all({name: json.dumps(content).encode()})

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Replace some files, each at once."""
        self.commit(self.stage(files))

    def stage(self, files: Mapping[str, bytes]) -> list[tuple[str, Any]]:
        """Do the part of a write that can run out of space, without touching the store's own files."""
        with self.writing():
            return list(zip(files, self.files.stage(list(files.values())), strict=True))

    def commit(self, staged: list[tuple[str, Any]]) -> None:
        """Put staged files in their places."""
        for some in self._guarded(staged):
            with self.writing():
                self.files.commit(some)

    def remove(self, *names: str) -> None:
        """Delete files or folders, if they are there."""
        for some in self._guarded(list(names)):
            with self.writing():
                self.each(self.files.remove, some)

    def remove_drafts(self) -> None:
        """Delete what was staged and never put in place, by this run or by one that crashed."""
        if self.guard:
            self.guard()
        with self.writing():
            self.files.remove_drafts()

    def _guarded(self, changes: list[Item]) -> Iterator[list[Item]]:
        for first in range(0, len(changes), _FILES_PER_GUARD):
            if self.guard:
                self.guard()
            yield changes[first : first + _FILES_PER_GUARD]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Explain a failure to read. File systems and codecs each raise errors of their own kinds."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            mend = self._mend_for_a_server(error) or "Check the path and the files."
            raise StoreError(f"Cannot read the store {self.name}: {error}. {mend}") from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Explain a failure to write."""
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or "it can only be read"
            mend = self._mend_for_a_server(error) or (
                "Make room or allow writing, and run the same command again; or choose another place with --out."
            )
            raise StoreError(
                f"Cannot write to {self.name}: {cause}. No randomization that it held is lost. {mend}"
            ) from error

    def _mend_for_a_server(self, error: Exception) -> str:
        if isinstance(self.files, Remote) and getattr(error, "errno", None) in SERVER_TROUBLE:
            return "The server is busy or in trouble: run the same command again later."
        return ""


def _files_at(name: str, lasting: bool) -> Folder | Remote:
    url = _CACHES.sub("", name)
    if "://" not in url or _FILE_URL.match(url):
        path = _FILE_URL.sub("", url)
        if os.name == "nt":
            path = _SLASH_BEFORE_DRIVE.sub("", path)
        return Folder(Path(path).expanduser().absolute(), lasting)
    import fsspec

    try:
        return Remote(*fsspec.url_to_fs(url))
    except Exception as error:  # Some file systems connect or open an archive at once.
        extra = " Install arrayrqmc with its s3 extra." if isinstance(error, ImportError) and "s3" in str(error) else ""
        raise StoreError(f"Cannot use {name}: {error}.{extra}") from None


def group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata of a zarr group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}
