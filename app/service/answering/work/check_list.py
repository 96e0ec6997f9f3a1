"""Check, as a list: one verdict on all the counts, and then count by count if that is hard.

The reply is drafted from the guesses first, and those very numbers are then flipped.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.language import Checked
from app.service.answering.core import digest, octets
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.answering.work.check_counts import dearest
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.storage.datasets import State
from mechanism.estimates import stderr_of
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


class ListCheck(Answering):
    def __init__(self, core: StatementCore, state: State) -> None:
        super().__init__(core, state)
        self._key = core.list_key
        self._cuts, self._memo = state.halfspaces, Memo()
        self._lists: list[loop.Claims] = []
        self._passed: list[loop.Claims] = []
        self._open, self._shown = 0, ""
        """How many guesses need the coin, and a digest of them all."""
        self._whole = False
        """Its next verdict is on all the counts at once."""

    def checked(self) -> Sequence[Checked]:
        """As if every guess had passed, unless it has ended before they could."""
        plan, checked = self.core.plan, []
        for claims in self._lists:
            counts = claims.guesses
            radii = np.full(len(counts), plan.bound)
            if self.refusal is not None:
                radii[claims.open_counts(plan)] = plan.ceiling
            radii[loop.proved_counts(plan, claims.checklist) != loop.UNPROVED] = 0
            low, high = np.maximum(counts - radii, 0), np.minimum(counts + radii, plan.ceiling)
            checked.append(Checked(counts, low, high))
        return checked

    def _prepare(self) -> None:
        guesses = list(map(self._guesses, self.core.checklists))
        settled = [np.zeros(len(counts), np.bool_) for counts in guesses]
        for number, passed in enumerate(self._passed):
            settled[number] = kept = self._still_good(passed, guesses[number])
            guesses[number][kept] = passed.guesses[kept]
        for number, position, count in self._memo.answers:
            guesses[number][position], settled[number][position] = count, True
        self._lists = list(map(loop.Claims, self.core.checklists, guesses, settled))
        self._open = sum(len(claims.open_counts(self.core.plan)) for claims in self._lists)
        self._shown = digest(*map(octets, guesses)).hex()
        self._finish()

    def _still_good(self, passed: loop.Claims, fresh: NDArray[Any]) -> NDArray[np.bool_]:
        """A guess that has passed needs no second flip, unless the model has moved away from it."""
        deviations = passed.checklist.sums(self.cells(passed.checklist.tabulation).deviations)
        near = np.abs(passed.guesses - fresh) <= stderr_of(deviations) / 2
        return np.asarray(near & passed.settled)

    def _plan(self, snapshot: Snapshot) -> Reservation | None:
        plan, state, known = self.core.plan, snapshot.state, self._memo.answers
        self._memo, self.most = Memo(*snapshot.memo(self._key) or ()), 0
        if self._memo.answers != known or state.halfspaces > self._cuts:
            self._guess_again(state.halfspaces)
            return None
        if not self._open or self._memo.passed == self._shown:
            self._show("repeat" if self._open or self._memo.answers else "easy")
            return None
        reservation, spendable = snapshot.verdicts(), snapshot.spendable
        whole = self._open > 1 and not self._memo.hard
        self._whole = whole and loop.affords_list(plan, state.tally, spendable)
        self.most = self._dearest(state.tally, spendable, self._whole)
        self._require_within_max_cost()
        return reservation

    def _dearest(self, tally: Tally, spendable: int, whole: bool) -> int:
        verdict = self.core.plan.hard_charges(tally)[0].amount * whole
        after = Tally(tally.spent + verdict, tally.hard + whole, tally.asked)
        most = verdict + dearest(self.core.plan, after, self._open, spendable - verdict)
        return min(most, WHOLE - tally.spent)

    def _read(self, transaction: Transaction) -> None:
        if transaction.may_flip:
            (self._flip_once if self._whole else self._sweep)(transaction)

    def _flip_once(self, transaction: Transaction) -> None:
        if transaction.check_list(self._lists, self._bill()):
            transaction.remember(self._key, self._memo._replace(hard=True))
        else:
            self._pass(transaction)

    def _sweep(self, transaction: Transaction) -> None:
        number, position, answer, _ = transaction.sweep(self._lists, self._bill())
        if answer is None:
            return self._pass(transaction)
        self._memo = Memo(True, [*self._memo.answers, [number, position, answer.count]])
        transaction.remember(self._key, self._memo)
        stops = [*(len(claims.guesses) for claims in self._lists[:number]), position]
        stops += [0] * (len(self._lists) - len(stops))
        self._passed = list(map(loop.Claims.settling, self._lists, stops))
        return self._guess_again(self._cuts + (answer.halfspace is not None))

    def _guess_again(self, cuts: int) -> None:
        self._cuts, self.releases, self.stale = cuts, (cuts, self._tables), True

    def _pass(self, transaction: Transaction) -> None:
        transaction.remember(self._key, self._memo._replace(passed=self._shown))
        self._show("easy")

    def _show(self, kind: Kind) -> None:
        """The draft stands."""
        self.kind, self.settled = "hard" if self.receipt.cost else kind, True
