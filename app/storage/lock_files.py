"""Locks on files, which the operating system frees when their holder dies.

A lock belongs to one opening of the file, so it keeps out other threads as well as other processes.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from app.storage.database import LockBusyError

_POLL_SECONDS = 0.001

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _give_back(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _give_back(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)


class _LockFile:
    """The file is never removed: someone could be about to lock the removed one."""

    def __init__(self, path: str) -> None:
        self._descriptor, self._held = os.open(path, os.O_RDWR | os.O_CREAT, 0o600), False

    def acquire(self, patience: float) -> None:
        _wait_for(self._descriptor, time.monotonic() + patience)
        self._held = True

    def release(self) -> None:
        self._held = False
        _give_back(self._descriptor)

    def close(self) -> None:
        try:
            if self._held:
                self.release()
        finally:
            os.close(self._descriptor)


@contextmanager
def lock_file(path: str, patience: float) -> Iterator[None]:
    with closing(_LockFile(path)) as lock:
        lock.acquire(patience)
        yield


class FairLock:
    """For one thread at a time. Closing it releases it too.

    File locks have no queue. A waiter holds the door, so that a busy process cannot take the lock
    again and again ahead of it.
    """

    def __init__(self, stem: str) -> None:
        with ExitStack() as opened:
            self._door = opened.enter_context(closing(_LockFile(f"{stem}.door")))
            self._lock = opened.enter_context(closing(_LockFile(f"{stem}.lock")))
            self._opened = opened.pop_all()

    def acquire(self, patience: float) -> None:
        self._door.acquire(patience)
        try:
            self._lock.acquire(patience)
        finally:
            self._door.release()

    def release(self) -> None:
        self._lock.release()

    def close(self) -> None:
        self._opened.close()


def _wait_for(descriptor: int, deadline: float) -> None:
    while True:
        try:
            return _take(descriptor)
        except (BlockingIOError, PermissionError):
            if time.monotonic() >= deadline:
                raise LockBusyError from None
        time.sleep(_POLL_SECONDS)
