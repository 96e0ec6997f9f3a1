"""Locks on files, which keep out other threads and processes, and are freed if the holder dies."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import portalocker

from app.storage.database import LockBusyError

_lock = partial(
    portalocker.Lock,
    mode="ab",
    check_interval=0.001,
    buffering=0,
    opener=partial(os.open, mode=0o600),
)


@contextmanager
def fair_lock(stem: str, seconds: float) -> Iterator[None]:
    """Raises `LockBusyError` after so many `seconds`.

    File locks have no queue. So a waiter holds a second one as a turnstile, which stops a busy
    process from taking the lock again and again ahead of it.
    """
    with ExitStack() as held:
        try:
            with _lock(f"{stem}.turnstile", timeout=seconds):
                held.enter_context(_lock(f"{stem}.lock", timeout=seconds))
        except portalocker.AlreadyLocked:
            raise LockBusyError from None
        yield
