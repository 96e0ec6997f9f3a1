"""What the requests of one server process share: the database, the cache and the threads."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Collection, Hashable, Mapping
from contextlib import asynccontextmanager, nullcontext
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from app.service.budget.high_water import HighWater
from app.service.budget.outages import Outages
from app.service.cache import Cache, Dataset
from app.service.errors import busy, unavailable
from app.service.lookups import Lookup
from app.service.threads import FairThreads, Threads
from app.settings import Settings
from app.storage import datasets, people
from app.storage.database import Database, LockBusyError
from app.storage.datasets import State
from mechanism.model.estimator import Model
from mechanism.privacy.noise import Noise

R = TypeVar("R")
K = TypeVar("K", bound=Hashable)

LOCK_SECONDS = 0.1
"""Seconds for which a thread and a connection wait on a lock, before both are given back."""


class Service:
    def __init__(self, settings: Settings, database: Database, noise: Noise) -> None:
        self.settings, self.database, self.noise = settings, database, noise
        self.high_water = HighWater(database, settings.state_dir)
        self.high_water.require_level()
        self.stopping = threading.Event()
        self.wake_background = threading.Event()
        """Set to have the background thread look at once."""
        self.cache = Cache(database, settings.cache_bytes, self.stopping)
        self.outages = Outages()
        # Each kind of work has its own threads, so that no kind can starve another.
        self.quick = Threads("quick", 8)
        self.engine = FairThreads("engine", 8)
        self.slow = Threads("slow", 2)
        self.uploads = Threads("upload", 2)
        self._transactions = Threads("transaction", 16)
        self.analyst_by_token = self._lookup(people.by_tokens)
        self.dataset_by_name = self._lookup(datasets.find_all)
        self._queues: WeakValueDictionary[int, asyncio.Lock] = WeakValueDictionary()

    def _lookup(self, find: Callable[[Connection, Collection[K]], Mapping[K, R]]) -> Lookup[K, R]:
        return Lookup(lambda keys: self.read_by_key(lambda connection: find(connection, keys)))

    async def read_by_key(self, find: Callable[[Connection], R]) -> R:
        """Run a read by key. Where it cannot wait, a thread would take longer than the read."""
        if self.database.reads_wait:
            return await self.quick(self.database.look_up, find)
        return self.database.look_up(find)

    async def serially(self, dataset_id: int, work: Callable[[], R]) -> R:
        """Run `work`, which takes the dataset's lock, after this process's earlier requests.

        Requests queue on the event loop, so a dataset uses one thread however many wait for it.
        This queue is a courtesy: the lock alone keeps verdicts serial.
        """
        queue = self._queues.setdefault(dataset_id, asyncio.Lock())
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self.settings.wait_seconds
        async with self._waiting():
            await queue.acquire()
        try:
            while True:
                try:
                    return await self._transactions(work)
                except LockBusyError:
                    if loop.time() > deadline:
                        raise busy() from None
        finally:
            queue.release()

    async def dataset(self, state: State) -> Dataset:
        if (dataset := self.cache.current(state)) is not None:
            return dataset
        return await self.serially(state.id, partial(self.cache.load, state))

    async def model(
        self, dataset: Dataset, cuts: int, tables: int = 0, *, patient: bool = False
    ) -> Model:
        """Wait, with no thread and no lock, for a model that knows of so many of each."""
        if (model := dataset.modeller.current(cuts, tables)) is not None:
            return model
        async with nullcontext() if patient else self._waiting():
            try:
                return await asyncio.wrap_future(dataset.modeller.reach(cuts, tables))
            except Exception:
                raise unavailable() from None  # the worker has logged it

    @asynccontextmanager
    async def _waiting(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self.settings.wait_seconds):
                yield
        except TimeoutError:
            raise busy() from None

    def close(self) -> None:
        """Waits for the transactions in hand."""
        self.stopping.set()
        for threads in (
            self._transactions,
            self.uploads,
            self.slow,
            self.engine,
            self.quick,
        ):
            threads.close()
