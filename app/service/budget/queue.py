"""Requests wait for a dataset on the event loop, and all who are waiting share its next turn."""

import asyncio
import contextvars
import math
import threading
import time
from asyncio import AbstractEventLoop
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from app.service.answering.runs import ModelBehindError
from app.service.budget.group_commit import (
    COUNTS_IN_A_TRANSACTION,
    Versions,
    holding,
    run_transaction,
)
from app.service.budget.work import QueuedRequest, Work
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, busy
from app.service.people.access import Caller

_MOST_SEATS = 64
# For a while after two requests have met, turns are shorter: a batch then gives way sooner.
_COMPANY_SECONDS, _COUNTS_IN_COMPANY = 2, 64
# Those who have just had an answer often ask again at once. A turn that starts without them is
# shared by half as many, and fights the event loop for the interpreter while it reads them.
_SECONDS_TO_RETURN, _LONGEST_GATHERING = 0.001, 0.02
_LULL_SECONDS = 0.003
# For one who asks in a loop, and has no company, the thread and the lock stay from turn to turn.
# No reservation does. Whoever wants the lock meanwhile gets it when the sitting ends.
_SECONDS_TO_STAY, _LONGEST_SITTING = 0.002, 0.02


class _Place(NamedTuple):
    called: Callable[[], object]
    deadline: float


_Waiting = dict[QueuedRequest, _Place]


async def attend(service: Service, dataset: Dataset, caller: Caller, work: Work) -> None:
    """Take turns until `work` is done. If this raises midway, what was committed stays."""
    while work:
        seat, called = QueuedRequest(caller, work), asyncio.Event()
        join(service, dataset, seat, called.set)
        await called.wait()
        if isinstance(seat.error, ModelBehindError):
            try:
                await service.model(dataset, seat.error.cuts, seat.error.tables)
            except ServiceError:
                if not work.do_without_model():
                    raise
        elif seat.error is not None:
            raise seat.error


def join(
    service: Service, dataset: Dataset, seat: QueuedRequest, called: Callable[[], object]
) -> None:
    """Wait for one turn. `called` runs once, on the event loop, after that turn or an error."""
    if (line := _lines.get(dataset)) is None:
        line = _lines[dataset] = _Line()
    line.join(service, dataset, seat, called)


class _Line:
    """One who needs another turn goes to the back, so a long batch takes turns with everyone."""

    def __init__(self) -> None:
        self.waiting: _Waiting = {}
        self._mutex = threading.Lock()  # the turn's thread admits from `waiting`
        self._company_until = 0.0
        self._serving: asyncio.Task[None] | None = None
        self._alarm: asyncio.TimerHandle | None = None
        self._expected, self._expected_until = 0, 0.0
        self._gathered = asyncio.Event()
        self._arrived = threading.Condition(self._mutex)
        self._version: int | None = None
        self._answered_at = -math.inf

    def join(
        self, service: Service, dataset: Dataset, seat: QueuedRequest, called: Callable[[], object]
    ) -> None:
        patience = service.settings.wait_seconds
        with self._mutex:
            self.waiting[seat] = _Place(called, time.monotonic() + patience)
            self._arrived.notify()
        if len(self.waiting) >= self._expected:
            self._gathered.set()
        if self._serving is None:
            serving = self._serve(service, dataset)
            self._serving = asyncio.create_task(serving, context=contextvars.Context())
        if self._alarm is None:
            self._alarm = asyncio.get_running_loop().call_later(patience, self._give_up)

    def _give_up(self) -> None:
        """Too late for one who has been admitted: nobody is dropped from a turn."""
        now, self._alarm = time.monotonic(), None
        with self._mutex:
            late = [seat for seat, place in self.waiting.items() if place.deadline <= now]
            _call({seat: self.waiting.pop(seat) for seat in late}, busy())
            first = next(iter(self.waiting.values()), None)
        if first is not None:
            self._alarm = asyncio.get_running_loop().call_later(first.deadline - now, self._give_up)

    async def _serve(self, service: Service, dataset: Dataset) -> None:
        loop = asyncio.get_running_loop()
        try:
            while self.waiting:
                admitted: _Waiting = {}
                sit = partial(self._sit, service, dataset, admitted, loop)
                await self._gather()
                try:
                    await service.serially(dataset.id, sit)
                except Exception as error:
                    if not admitted and not _is_busy(error):
                        with self._mutex:
                            admitted, self.waiting = self.waiting, {}
                    _call(admitted, error)
        finally:
            self._serving = None

    def _dismiss(self, answered: _Waiting) -> None:
        self._expected = min(len(self.waiting) + len(answered), _MOST_SEATS)
        patience = min(len(answered) * _SECONDS_TO_RETURN, _LONGEST_GATHERING)
        self._expected_until = time.monotonic() + patience
        _call(answered)

    async def _gather(self) -> None:
        """Wait for those expected, while they keep coming. One who asks alone never waits here."""
        loop, before = asyncio.get_running_loop(), 0
        while before < len(self.waiting) < self._expected:
            if (seconds := self._expected_until - time.monotonic()) <= 0:
                return
            before = len(self.waiting)
            self._gathered.clear()
            timer = loop.call_later(min(seconds, _LULL_SECONDS), self._gathered.set)
            await self._gathered.wait()
            timer.cancel()

    def _sit(
        self, service: Service, dataset: Dataset, admitted: _Waiting, loop: AbstractEventLoop
    ) -> None:
        """One or more turns under one hold of the lock. `admitted` has the seats of the latest."""
        if not self.waiting:
            return
        with holding(service, dataset) as store:
            until = time.monotonic() + _LONGEST_SITTING
            while True:
                looping = time.monotonic() - self._answered_at < _SECONDS_TO_STAY
                counts = _COUNTS_IN_COMPANY if self._in_company() else COUNTS_IN_A_TRANSACTION
                versions = run_transaction(service, dataset, store, self._admit(admitted), counts)
                loop.call_soon_threadsafe(self._dismiss, dict(admitted))
                self._note(versions)
                if not looping or self._in_company() or not self._await_more(until):
                    return

    def _note(self, versions: Versions) -> None:
        """A turn has ended. Whoever wrote since the one before, in any process, is company."""
        self._answered_at = time.monotonic()
        if self._version not in (None, versions.first):
            self._company_until = self._answered_at + _COMPANY_SECONDS
        self._version = versions.last

    def _in_company(self) -> bool:
        return time.monotonic() < self._company_until

    def _await_more(self, until: float) -> bool:
        seconds = min(until - time.monotonic(), _SECONDS_TO_STAY)
        with self._mutex:
            return seconds > 0 and (bool(self.waiting) or self._arrived.wait(seconds))

    def _admit(self, admitted: _Waiting) -> list[QueuedRequest]:
        """The first alone if it buys, and else all who do not, newcomers ahead of the others."""
        with self._mutex:
            seats = list(self.waiting)
            if len(seats) > 1:
                self._company_until = time.monotonic() + _COMPANY_SECONDS
            if seats and seats[0].work.buys:
                del seats[1:]
            else:
                seats = [seat for seat in seats if not seat.work.buys][:_MOST_SEATS]
            admitted.clear()
            admitted.update((seat, self.waiting.pop(seat)) for seat in seats)
        return sorted(seats, key=lambda seat: seat.work.begun)


def _call(seats: _Waiting, error: Exception | None = None) -> None:
    loop = asyncio.get_running_loop()
    for seat, place in seats.items():
        if not seat.dismissed:
            seat.error, seat.dismissed = error or seat.error, True
            loop.call_soon(place.called)


def _is_busy(error: Exception) -> bool:
    """Each request has its own deadline for that."""
    return isinstance(error, ServiceError) and error.code == "busy"


_lines: WeakKeyDictionary[Dataset, _Line] = WeakKeyDictionary()
