"""Locks on files, which the operating system frees when their holder dies.

A lock belongs to one opening of the file, so it keeps out other threads as well as other processes.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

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


@contextmanager
def lock_file(path: str, patience: float) -> Iterator[None]:
    """The file is never removed: someone could be about to lock the removed one."""
    descriptor = _open(path)
    try:
        _wait_for(descriptor, time.monotonic() + patience)
        try:
            yield
        finally:
            _give_back(descriptor)
    finally:
        os.close(descriptor)


class FairLock:
    """For one thread at a time. Closing it releases it too.

    File locks have no queue. A waiter holds the door, so that a busy process cannot take the lock
    again and again ahead of it.
    """

    def __init__(self, stem: str) -> None:
        self._door, self._held = _open(f"{stem}.door"), False
        try:
            self._lock = _open(f"{stem}.lock")
        except BaseException:
            os.close(self._door)
            raise

    def acquire(self, patience: float) -> None:
        _wait_for(self._door, time.monotonic() + patience)
        try:
            _wait_for(self._lock, time.monotonic() + patience)
            self._held = True
        finally:
            _give_back(self._door)

    def release(self) -> None:
        self._held = False
        _give_back(self._lock)

    def close(self) -> None:
        try:
            if self._held:
                self.release()
        finally:
            os.close(self._lock)
            os.close(self._door)


def _open(path: str) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o600)


def _wait_for(descriptor: int, deadline: float) -> None:
    while True:
        try:
            return _take(descriptor)
        except (BlockingIOError, PermissionError):
            if time.monotonic() >= deadline:
                raise LockBusyError from None
        time.sleep(_POLL_SECONDS)
