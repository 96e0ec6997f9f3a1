"""Requests wait for a dataset on the event loop, and share its next transaction (group commit)."""

import asyncio
import contextvars
import threading
import time
from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

from app.service.budget.group_commit import run_transaction
from app.service.budget.work import MOST_COUNTS, QueuedRequest
from app.service.cache import Dataset
from app.service.core import LOCK_SECONDS, Service
from app.service.errors import RevisedError, ServiceError, busy

_MOST_REQUESTS = 64
# Clients that have just had an answer often ask again at once. A transaction that starts without
# them is shared by half as many, so it waits a little for each, while they keep coming.
_SECONDS_TO_RETURN, _LONGEST_GATHERING, _LULL_SECONDS = 0.001, 0.02, 0.003
# For a while after two requests have met, transactions are short, so a batch gives way sooner.
_BUSY_SECONDS, _COUNTS_WHEN_BUSY = 2, 64

_Waiting = dict[QueuedRequest, asyncio.Future[None]]


async def submit(service: Service, dataset: Dataset, request: QueuedRequest) -> None:
    """Take part in one transaction.

    Until it is admitted, a request leaves when it is cancelled, or has waited too long and paid
    nothing. Nobody is dropped from a transaction.
    """
    if (queue := _queues.get(dataset)) is None:
        queue = _queues[dataset] = _Queue()
    ended = queue.join(service, dataset, request)
    seconds = None if request.has_paid else service.settings.wait_seconds
    try:
        await asyncio.wait([ended], timeout=seconds)
    finally:
        never_admitted = queue.leave(request)
    if never_admitted:
        raise busy()
    await ended
    if request.error is not None:
        raise request.error


class _Queue:
    """A request that needs another transaction goes to the back, so a long batch gives way."""

    def __init__(self) -> None:
        self.waiting: _Waiting = {}
        self._mutex = threading.Lock()  # the transaction's thread admits from `waiting`
        self._serving: asyncio.Task[None] | None = None
        self._expected, self._expected_until = 0, 0.0
        self._gathered = asyncio.Event()
        self._busy_until = 0.0

    def join(
        self, service: Service, dataset: Dataset, request: QueuedRequest
    ) -> asyncio.Future[None]:
        with self._mutex:
            ended = self.waiting[request] = asyncio.get_running_loop().create_future()
        if len(self.waiting) >= self._expected:
            self._gathered.set()
        if self._serving is None:
            serving = self._serve(service, dataset)
            self._serving = asyncio.create_task(serving, context=contextvars.Context())
        return ended

    def leave(self, request: QueuedRequest) -> bool:
        with self._mutex:
            return self.waiting.pop(request, None) is not None

    async def _serve(self, service: Service, dataset: Dataset) -> None:
        try:
            while self.waiting:
                await self._gather()
                admitted: _Waiting = {}
                try:
                    await service.serially(
                        dataset.id, partial(self._run, service, dataset, admitted)
                    )
                except Exception as error:
                    if not admitted and not _is_busy(error):
                        with self._mutex:
                            admitted, self.waiting = self.waiting, {}
                    for request in admitted:
                        request.error = error
                self._dismiss(admitted)
        finally:
            self._serving = None

    def _run(self, service: Service, dataset: Dataset, admitted: _Waiting) -> None:
        """Requests are admitted once the lock is held: the first alone if it buys, or else all
        that do not.
        """
        if not self.waiting:
            return
        with suppress(RevisedError):  # what has been paid for is still recorded
            dataset.table()
        with service.database.locked(dataset.id, LOCK_SECONDS) as store:
            with self._mutex:
                requests = list(self.waiting)
                if requests and requests[0].works[0].buys:
                    del requests[1:]
                else:
                    requests = [r for r in requests if not r.works[0].buys][:_MOST_REQUESTS]
                admitted.update((request, self.waiting.pop(request)) for request in requests)
            requests.sort(key=lambda request: request.begun)  # newcomers first
            if len(requests) > 1:
                self._busy_until = time.monotonic() + _BUSY_SECONDS
            counts = _COUNTS_WHEN_BUSY if time.monotonic() < self._busy_until else MOST_COUNTS
            run_transaction(service, dataset, store, requests, counts)

    def _dismiss(self, admitted: _Waiting) -> None:
        self._expected = min(len(self.waiting) + len(admitted), _MOST_REQUESTS)
        seconds = min(len(admitted) * _SECONDS_TO_RETURN, _LONGEST_GATHERING)
        self._expected_until = time.monotonic() + seconds
        for ended in admitted.values():
            if not ended.cancelled():
                ended.set_result(None)

    async def _gather(self) -> None:
        """A client that asks alone never waits here."""
        loop, before = asyncio.get_running_loop(), 0
        while before < len(self.waiting) < self._expected:
            if (seconds := self._expected_until - time.monotonic()) <= 0:
                return
            before = len(self.waiting)
            self._gathered.clear()
            timer = loop.call_later(min(seconds, _LULL_SECONDS), self._gathered.set)
            await self._gathered.wait()
            timer.cancel()


def _is_busy(error: Exception) -> bool:
    """Each request has its own deadline for that."""
    return isinstance(error, ServiceError) and error.code == "busy"


_queues: WeakKeyDictionary[Dataset, _Queue] = WeakKeyDictionary()
