"""One writer at a time, without a lock that outlives its writer."""

import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from .errors import StoreError
from .location import Location

LEASE = "lease"
_RENEW_SECONDS, _EXPIRE_SECONDS = 15.0, 90.0


@contextmanager
def exclusive(location: Location) -> Iterator[None]:
    """Hold the right to write. The system drops a folder's lock when its holder dies; elsewhere a lease runs out."""
    if not location.local or sys.platform == "win32":
        with _lease(location):
            yield
        return
    import fcntl

    with location.writing():
        folder = os.open(location.root, os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(location, "") from None
        except OSError:  # Some network file systems cannot lock a folder.
            with _lease(location):
                yield
        else:
            yield
    finally:
        os.close(folder)


def _busy(location: Location, holder: str) -> StoreError:
    return StoreError(f"Another run{holder} is writing to {location.name}. Wait for it to end, or use another --out.")


@contextmanager
def _lease(location: Location) -> Iterator[None]:
    name, done = f"{LEASE}/zarr.json", threading.Event()
    mine = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}

    def holder() -> dict[str, str]:
        return (location.read(name) or {}).get("attributes", {})

    def renew() -> None:
        location.write(name, {"zarr_format": 3, "node_type": "group", "attributes": mine | {"time": time.time()}})

    def keep() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(StoreError):
                renew()

    if (other := holder()) and time.time() - float(other["time"]) < _EXPIRE_SECONDS:
        if other["host"] != mine["host"]:
            raise _busy(location, f" (on {other['host']}; if dead, its lease ends within {_EXPIRE_SECONDS:.0f} s)")
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(other["pid"])).status() != psutil.STATUS_ZOMBIE:
                raise _busy(location, "")
    renew()
    time.sleep(0.2)  # Of two writers that start together, the later one's lease stands.
    if holder().get("token") != mine["token"]:
        raise _busy(location, "")
    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield
    finally:
        done.set()
        keeper.join()
        with suppress(StoreError):
            location.remove(LEASE)
