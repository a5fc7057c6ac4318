"""The files of a store behind an fsspec URL, such as a bucket's.

fsspec's `rm`, `cat` and `pipe` read `[`, `*` and `?` as patterns, so that `run[1]` would mean `run1`. Only calls that
take a path as it stands are used here.
"""

import errno
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

SERVER_TROUBLE = (errno.EBUSY, errno.EIO, getattr(errno, "EREMOTEIO", errno.EIO))
"""What s3fs makes of the statuses 503, 409 and 500, which pass by themselves."""

_REQUESTS_AT_ONCE = 8
_PAUSES = (0.2, 0.8, 3.0)
"""In seconds, before each further try of a conditional write. Together they are far shorter than a lease."""
_BUCKETS = ("s3:", "gs:", "gcs:", "az:", "abfs:")


def side_by_side(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map a function that mostly waits for a server."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(function, items))


class Remote:
    """A bucket replaces a file at once by itself. Listings that fsspec remembers are never trusted."""

    def __init__(self, files: Any, root: str) -> None:
        self._files, self._root = files, root.rstrip("/")
        self.waits: bool = files.async_impl  # The others may have one connection, which threads cannot share.

    def entries(self, folder: str) -> list[str]:
        self._files.invalidate_cache()
        try:
            listed = self._files.ls(self._path(folder), detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        paths = [path.rstrip("/") for path in listed]
        return [path.rpartition("/")[2] for path in paths if path != self._path(folder)]

    def is_file(self) -> bool:
        return bool(self._root) and self._files.isfile(self._root)

    def sizes(self, folder: str) -> dict[str, int]:
        self._files.invalidate_cache()
        found = self._files.find(self._path(folder), detail=True)
        return {path.removeprefix(self._root).lstrip("/"): about["size"] for path, about in found.items()}

    def read(self, name: str) -> bytes:
        self._files.invalidate_cache()
        return self._files.cat_file(self._path(name))

    def create(self, name: str, content: bytes) -> None:
        """Only a file that is there shows a rival. A server that is busy, or met two writes at once, is asked again."""
        for pause in _PAUSES:
            try:
                return self._create_once(name, content)
            except OSError as error:
                if error.errno not in SERVER_TROUBLE:
                    raise
            time.sleep(pause)
        return self._create_once(name, content)

    def _create_once(self, name: str, content: bytes) -> None:
        try:
            self._put(name, content, mode="create")
        except OSError as error:
            self._files.invalidate_cache()
            # Servers differ in how they turn down a conditional write, and some know none.
            if self._files.exists(self._path(name)):
                raise FileExistsError(name) from error
            if error.errno != errno.ENOSYS:
                raise
            self._put(name, content)

    def stage(self, contents: Sequence[bytes]) -> list[bytes]:
        return list(contents)

    def commit(self, staged: Sequence[tuple[str, bytes]]) -> None:
        self._each(lambda file: self._put(*file), staged)

    def remove(self, name: str) -> None:
        files = self.sizes(name)
        self._each(self._remove_file, files)
        if name not in files:
            self.remove_if_empty(name)

    def remove_if_empty(self, folder: str) -> None:
        """A bucket has no folders, but a file server does."""
        if self._files.unstrip_protocol(self._root).startswith(_BUCKETS):
            return
        self._files.invalidate_cache()
        if self._files.isdir(self._path(folder)) and not self.sizes(folder):
            for path, _, _ in list(self._files.walk(self._path(folder), topdown=False)):
                with suppress(OSError, ValueError):
                    self._files.rmdir(path)

    def remove_drafts(self) -> None:
        """There are none."""

    def _each(self, function: Callable[[Item], None], items: Iterable[Item]) -> None:
        if self.waits:
            side_by_side(function, items)
        else:
            for item in items:
                function(item)

    def _put(self, name: str, content: bytes, **how: str) -> None:
        path = self._path(name)
        try:
            self._files.pipe_file(path, content, **how)
        except FileNotFoundError:  # A file server wants the folders made. A bucket that is not there is never made.
            top = self._root.lstrip("/").partition("/")[0]
            if not self._files.exists(self._root[: self._root.index(top) + len(top)]):
                raise
            self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self._files.pipe_file(path, content, **how)

    def _remove_file(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._files.rm_file(self._path(name))

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/") if self._root else name
