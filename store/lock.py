"""One writer at a time, from whichever host, without a lock that outlives its writer.

A writer holds a *claim*: a numbered file in the folder `lease`, which says who made it and when. Claims are only ever
created where none is, which disks, NFS and buckets all do atomically, and are never overwritten. To take the lease or
to renew it is to create the next number. So of a holder that wakes up late and a run that takes it for dead, only one
goes on. Whoever takes over deletes the old claim first, and a holder looks for its own before each write.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from .errors import StoreError
from .folder import Folder
from .location import Location, group

LEASE = "lease"
_RENEW_SECONDS, _EXPIRE_SECONDS = 15.0, 90.0
_GROUP = "zarr.json"
"""This makes the folder a zarr group. The first release has its one claim here."""

_Holder = dict[str, Any]


@contextmanager
def exclusive(location: Location) -> Iterator[None]:
    """Hold the right to write, and guard the location's writes by it."""
    lease, done = _Lease(location), threading.Event()

    def keep() -> None:
        while not done.wait(_RENEW_SECONDS):
            with suppress(StoreError):  # The next write tries again, and reports it.
                lease.renew()

    keeper = threading.Thread(target=keep, daemon=True)
    with _folder_lock(location):
        try:
            lease.take()
            location.guard = lease.confirm
            keeper.start()
            yield
        finally:
            done.set()
            if keeper.is_alive():
                keeper.join()
            location.guard = None
            with suppress(StoreError):
                lease.give_up()


@contextmanager
def _folder_lock(location: Location) -> Iterator[None]:
    """The system's lock, which is all that the first release takes on a folder. It does not reach other hosts."""
    if not isinstance(location.files, Folder) or sys.platform == "win32":
        yield
        return
    import fcntl

    with location.writing():
        folder = os.open(location.files.root, os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(location, "") from None
        except OSError:  # Some network file systems cannot lock a folder.
            pass
        yield
    finally:
        os.close(folder)


def _busy(location: Location, holder: str) -> StoreError:
    return StoreError(f"Another run{holder} is writing to {location.name}. Wait for it to end, or use another --out.")


class _Lease:
    """One run's claims. They go past the location's guard, to its files."""

    def __init__(self, location: Location) -> None:
        self._location, self._files = location, location.files
        self._me = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
        self._number, self._claimed_at = 0, 0.0
        self._is_held = False
        self._one_thread = threading.RLock()

    def take(self) -> None:
        """Become the holder, unless another may be alive."""
        self._number = max((int(name) for name in self._dead_claims() if name != _GROUP), default=0)
        if not self._claim_next():
            raise _busy(self._location, "")
        # While that write was under way, others may have come and gone, and begun the numbers again.
        for name in self._dead_claims():
            self._remove(name)
        self._is_held = True
        self._create(_GROUP, {})

    def renew(self) -> None:
        """Put a fresh claim in the place of the present one."""
        with self._one_thread:
            self._check()
            previous = str(self._number)
            self._is_held = self._claim_next() and self._is_mine(self._holder(previous))
            if not self._is_held:
                raise self._lost()
            self._remove(previous)

    def confirm(self) -> None:
        """Raise unless the lease is held, with time enough left for a write."""
        with self._one_thread:
            if time.time() - self._claimed_at > _EXPIRE_SECONDS / 2:
                self.renew()
            else:
                self._check()

    def give_up(self) -> None:
        """Remove this run's claims, and nothing of a successor's."""
        holders = self._holders()
        mine = [name for name, holder in holders.items() if self._is_mine(holder)]
        for name in mine:
            self._remove(name)
        if not any(holder for name, holder in holders.items() if name not in mine):
            self._remove(_GROUP)
            with self._location.writing():
                self._files.remove_if_empty(LEASE)

    def _check(self) -> None:
        self._is_held = self._is_held and self._is_mine(self._holder(str(self._number))) and not self._holder(_GROUP)
        if not self._is_held:
            raise self._lost()

    def _lost(self) -> StoreError:
        return StoreError(
            f"Another run has taken over {self._location.name}, as it may when this one is suspended or cut off for "
            f"{_EXPIRE_SECONDS:.0f} s. This run writes no more. When the other has ended, run the same command again."
        )

    def _claim_next(self) -> bool:
        name = str(self._number + 1)
        self._create(name, self._me | {"time": time.time()})
        holder = self._holder(name)  # A write that was sent twice is turned down the second time, and yet stands.
        if holder is None or not self._is_mine(holder):
            return False
        self._number, self._claimed_at = self._number + 1, holder["time"]
        return True

    def _dead_claims(self) -> list[str]:
        """The claims of others. Raises if one of them may be alive."""
        dead = []
        for name, holder in self._holders().items():
            if self._is_mine(holder) or (name == _GROUP and not holder):
                continue
            if holder is None:  # It was listed a moment ago, so it has just been renewed.
                raise _busy(self._location, "")
            if holder:
                self._refuse_if_alive(holder)
            dead.append(name)
        return dead

    def _refuse_if_alive(self, holder: _Holder) -> None:
        left = _EXPIRE_SECONDS - (time.time() - float(holder["time"]))
        if left <= 0.0:
            return
        if holder["host"] != self._me["host"]:
            raise _busy(self._location, f" (on {holder['host']}; if dead, its lease ends in {left:.0f} s)")
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(int(holder["pid"])).status() != psutil.STATUS_ZOMBIE:
                raise _busy(self._location, "")

    def _holders(self) -> dict[str, _Holder | None]:
        names = [name for name in self._location.entries(LEASE) if name.isdecimal() or name == _GROUP]
        return {name: self._holder(name) for name in names}

    def _holder(self, name: str) -> _Holder | None:
        """Who made a claim: None if it is gone, and empty if it names nobody."""
        content = self._location.read(f"{LEASE}/{name}")
        return None if content is None else content.get("attributes", {})

    def _is_mine(self, holder: _Holder | None) -> bool:
        return holder is not None and holder.get("token") == self._me["token"]

    def _create(self, name: str, holder: _Holder) -> None:
        content = json.dumps(group(holder)).encode()
        with self._location.writing(), suppress(FileExistsError):
            self._files.create(f"{LEASE}/{name}", content)

    def _remove(self, name: str) -> None:
        with self._location.writing():
            self._files.remove(f"{LEASE}/{name}")
