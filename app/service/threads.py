"""Pools of threads for the event loop's blocking work."""

import asyncio
import contextvars
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar
from weakref import WeakValueDictionary

from app.language import Interrupter

P = ParamSpec("P")
R = TypeVar("R")


class Threads:
    """Runs blocking work to its end once it has begun, even if its task is cancelled."""

    def __init__(self, name: str, count: int) -> None:
        self._executor = ThreadPoolExecutor(count, name)

    def __call__(
        self, work: Callable[P, R], *args: P.args, **kwargs: P.kwargs
    ) -> asyncio.Future[R]:
        call = partial(contextvars.copy_context().run, partial(work, *args, **kwargs))
        return asyncio.get_running_loop().run_in_executor(self._executor, call)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


class FairThreads:
    """Each caller has one thread at a time, so a caller's backlog delays only that caller.

    Work whose task is cancelled never begins, or is interrupted at the SQL engine's next step.
    """

    def __init__(self, name: str, count: int) -> None:
        self._threads = Threads(name, count)
        self._locks: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()

    async def __call__(
        self, caller: Hashable, work: Callable[P, R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        lock = self._locks.setdefault(caller, asyncio.Lock())
        await lock.acquire()
        interrupter = Interrupter()
        running = self._threads(interrupter.run, partial(work, *args, **kwargs))
        running.add_done_callback(lambda _: lock.release())  # not before the thread is free
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            interrupter.interrupt()
            raise

    def close(self) -> None:
        self._threads.close()
