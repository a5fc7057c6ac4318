"""Compiled code on disk. Whatever goes wrong with it costs only the time to compile again.

numba's own cache numbers its files and lists them in an index, so two processes that write at once can leave an entry
that points at code for another processor. Here a file is named by a hash of all that its code depends on, is checked
against a checksum, and is put in place whole. Any number of machines may share the folder.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from ..cache_folder import cache_folder

COMPILING = logging.getLogger("arrayrqmc.compiling")
"""Hears what is about to be compiled."""
_PURPOSES = {"points": "the points", "sorts": "the sort", "engines": "the simulation loop", "schemes": "the sums"}

MOST_BYTES = 2**29
_TRIMS = 16
"""A process looks at the folder's size when it first writes, and this often while it writes `MOST_BYTES` more."""
_OUR_FILE = re.compile(r"[0-9a-f]{32}\.(code|[0-9a-f]{32}\.partial)")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CodeCache(NullCache):
    """The cache of one function, as numba's dispatcher calls it. `version` stands for all the source that it uses."""

    _bytes_until_trim = 0

    def __init__(self, function: Callable[..., Any], version: str) -> None:
        self._function, self._version = function, version

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        loaded = self._loaded(sig, target_context)
        if loaded is None:
            folder = self._function.__module__.partition(".pipeline.")[2].partition(".")[0]
            COMPILING.info(_PURPOSES.get(folder, "the model"))
        return loaded

    def _loaded(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, pickled):
            return None
        try:
            arguments, parts = pickle.loads(pickled)
        except Exception:  # It may name a class that is gone, and importing can raise anything.
            return None
        if arguments != _arguments(sig):  # Two types may print alike.
            return None
        with suppress(OSError):
            os.utime(path)  # The files that were used last are the last to go.
        return CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a compiled function, if the folder takes it."""
        if cres.library.has_dynamic_globals:  # It holds addresses that mean nothing to another process.
            return
        path, pickled = self._path(sig, cres.codegen), dumps((_arguments(sig), cres._reduce()))
        draft = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(path, pickled) + pickled)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        CodeCache._bytes_until_trim -= len(pickled)
        if CodeCache._bytes_until_trim < 0:
            CodeCache._bytes_until_trim = MOST_BYTES // _TRIMS
            trim(path.parent, MOST_BYTES - CodeCache._bytes_until_trim)

    def _path(self, signature: Any, codegen: Any) -> Path:
        function, code = self._function, self._function.__code__
        which = function.__module__, function.__qualname__, code.co_firstlineno, code.co_code
        closure = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        processor = codegen.magic_tuple()
        key = repr((which, closure, self._version, str(signature), tools, processor))
        return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.code"


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _checksum(path: Path, pickled: bytes) -> bytes:
    """It covers the name too, so that no file passes for another."""
    return hashlib.sha256(path.name.encode() + pickled).digest()


def trim(folder: Path, most_bytes: int) -> None:
    """Delete the code that has lain unused for longest, until the rest fits. Other files are left alone."""
    files: list[tuple[float, int, Path]] = []
    with suppress(OSError):
        for path in folder.iterdir():
            if _OUR_FILE.fullmatch(path.name):
                with suppress(OSError):  # Another process may be trimming too.
                    status = path.stat()
                    files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > most_bytes:
            with suppress(OSError):
                path.unlink()
