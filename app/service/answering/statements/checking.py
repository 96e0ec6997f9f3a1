"""A statement on `median`: one verdict on all its counts, and count by count if that is hard.

The reply is worked out from the guesses first, and those very numbers are then flipped.
"""

import hashlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.language import Checked
from app.service.answering import quotes
from app.service.answering.statements.core import Asked, Body, Core
from app.service.budget.transaction import Bill, Transaction
from app.service.budget.work import Snapshot, report
from app.storage import memos
from mechanism.estimates import Estimates, stderr_of
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.records import Kind, Reservation, Tally


class Memo(NamedTuple):
    """What is stored about a list.

    One that was `hard` is never flipped as a whole again. `answers` are its hard counts, as
    [checklist, position, count], and `passed` is a digest of the numbers that last passed.
    """

    hard: bool = False
    answers: list[list[int]] = []  # noqa: RUF012 (a default of a tuple's field)
    passed: str = ""


class Checking(Core):
    def __init__(self, asked: Asked) -> None:
        super().__init__(asked)
        lists = asked.statement.checklists
        parts = ((c.tabulation.key, *map(_octets, (c.order, c.starts, c.stops))) for c in lists)
        self._key = _digest([b"list", *(part for four in parts for part in four)])
        self._memo, self._reply = Memo(), Body()
        self._lists: list[loop.Claims] = []
        self._passed: list[loop.Claims] = []
        self._step: Callable[[Transaction], None] | None = None

    def __bool__(self) -> bool:
        return not self.stale and not self._reply and self._ended is None

    async def rehearse(self) -> None:
        await self.asked.service.engine(self._guess, await self._model())

    async def reply(self) -> Body:
        while True:
            await self._attend()
            if self._reply:
                return self._reply
            if self._ended is not None:
                body = await self.asked.service.engine(self._finish, everything=False)
                return await self._report(body, "unchecked")
            await self.rehearse()

    def plan(self, snapshot: Snapshot, quota: int) -> Reservation | None:
        state, plan, known = snapshot.state, self._plan, self._memo.answers
        self._step, self.most = None, 0
        self._memo = Memo(*memos.find(snapshot.connection, state.id, self._key) or ())
        if self._memo.answers != known or state.halfspaces > self._cuts:
            self._cuts, self.stale = state.halfspaces, True
            return None
        if not self._open or self._memo.passed == self._shown:
            self._step = self._repeat
            return None
        if (reservation := self._reservation(state.tally, quota)) is None:
            return None
        quota = self._allowed(quota)
        whole = (
            self._open > 1 and not self._memo.hard and loop.affords_list(plan, state.tally, quota)
        )
        self._step = self._flip_once if whole else self._sweep
        self.most = self._dearest(state.tally, quota, whole)
        self._require_within_max_cost()
        return reservation

    def take(self, transaction: Transaction) -> None:
        if self._step is not None:
            self._step(transaction)

    def _dearest(self, tally: Tally, quota: int, whole: bool) -> int:
        verdict = self._plan.hard_charges(tally)[0].amount * whole
        after = Tally(tally.spent + verdict, tally.hard + whole, tally.asked)
        most = verdict + quotes.dearest(self._plan, after, self._open, quota - verdict)
        return min(most, WHOLE - tally.spent)

    def _repeat(self, transaction: Transaction) -> None:
        self._show(transaction, "repeat" if self._open or self._memo.answers else "easy")

    def _flip_once(self, transaction: Transaction) -> None:
        if not transaction.may_flip:
            return
        if transaction.check_list(self._lists, self._bill):
            transaction.remember(self._key, self._memo._replace(hard=True))
        else:
            self._pass(transaction)

    def _sweep(self, transaction: Transaction) -> None:
        if not transaction.may_flip:
            return None
        number, position, answer, _ = transaction.sweep(self._lists, self._bill)
        if answer is None:
            return self._pass(transaction)
        self._memo = Memo(True, [*self._memo.answers, [number, position, answer.count]])
        transaction.remember(self._key, self._memo)
        stops = [*(len(claims.guesses) for claims in self._lists[:number]), position]
        stops += [0] * (len(self._lists) - len(stops))
        self._passed = list(map(loop.Claims.settling, self._lists, stops))
        self._cuts, self.stale = self._cuts + (answer.halfspace is not None), True
        return None

    def _pass(self, transaction: Transaction) -> None:
        transaction.remember(self._key, self._memo._replace(passed=self._shown))
        self._show(transaction, "easy")

    def _show(self, transaction: Transaction, kind: Kind) -> None:
        body = self._labelled(self._body, "hard" if self._receipt.cost else kind)
        self._reply = report(transaction, self._receipt, body)

    @property
    def _bill(self) -> Bill:
        return Bill(self._receipt, self.asked.query.sql or "")

    def _guess(self, model: Model) -> None:
        self._cells = self._estimates(model)
        guesses = self._guesses(self._cells)
        settled = [np.zeros(len(counts), np.bool_) for counts in guesses]
        for number, passed in enumerate(self._passed):
            settled[number] = kept = self._still_good(passed, guesses[number])
            guesses[number][kept] = passed.guesses[kept]
        for number, position, count in self._memo.answers:
            guesses[number][position], settled[number][position] = count, True
        self._lists = list(map(loop.Claims, self._statement.checklists, guesses, settled))
        self._open = sum(len(claims.open_counts(self._plan)) for claims in self._lists)
        self._shown = _digest(map(_octets, guesses)).hex()
        self._body, self.stale = self._finish(everything=True), False

    def _still_good(self, passed: loop.Claims, fresh: NDArray[Any]) -> NDArray[np.bool_]:
        """A guess that has passed needs no second flip, unless the model has moved away from it."""
        checklist = passed.checklist
        cells: Estimates = self._cells[self._statement.tabulations.index(checklist.tabulation)]
        near = np.abs(passed.guesses - fresh) <= stderr_of(checklist.sums(cells.deviations)) / 2
        return np.asarray(near & passed.settled)

    def _finish(self, *, everything: bool) -> Body:
        """The reply as if `everything` had passed, or else with what is settled so far."""
        plan, checked = self._plan, []
        for claims in self._lists:
            counts = claims.guesses
            radii = np.full(len(counts), plan.bound)
            if not everything:
                radii[claims.open_counts(plan)] = plan.ceiling
            radii[loop.proved_counts(plan, claims.checklist) != loop.UNPROVED] = 0
            low, high = np.maximum(counts - radii, 0), np.minimum(counts + radii, plan.ceiling)
            checked.append(Checked(counts, low, high))
        return self._statement.finish(self._cells, checked)


def _octets(numbers: NDArray[Any]) -> bytes:
    return len(numbers).to_bytes(8) + numbers.astype("<i8").tobytes()


def _digest(parts: Iterable[bytes]) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=16).digest()
