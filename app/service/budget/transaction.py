"""One transaction's reads of the private table, each with its charge, and all that it commits."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection

from app.service.budget import receipts
from app.service.budget.receipts import Receipt
from app.service.cache import Dataset
from app.storage import answers, ledger, memos, people, purchases, releases, replies
from app.storage.answers import Line
from app.storage.datasets import State
from app.storage.replies import Figures
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.privacy.noise import Noise
from mechanism.records import Answer, Charge, Halfspace, Reservation, Tally
from mechanism.sums import NoisySum, Sum
from mechanism.tabulation import NoisyTable, Tabulation

T = TypeVar("T")

_LEDGER_TEXT = 1_000
_ROW_BYTES = 100


class Bill(NamedTuple):
    """Which query pays for a read, and what the ledger calls it."""

    receipt: Receipt
    label: str


_NO_BILL = Bill(Receipt(""), "")


class Prepaid(NamedTuple):
    """A sum that was charged for with an earlier one. Its `amount` is stored under its `key`."""

    key: bytes
    amount: int


class _Paid(NamedTuple):
    charges: Sequence[Charge]
    analyst: int | None
    bill: Bill


class Transaction:
    """`state` holds the committed reservation, if there is one. It pays for one charge.

    Nothing here may be shown before `commit` is durable.
    """

    def __init__(self, dataset: Dataset, state: State, noise: Noise) -> None:
        self.plan, self.tally = dataset.plan, state.tally
        self._asker: int | None = None
        self._needs: Reservation | Prepaid | None = None
        self.decided: dict[bytes, Answer] = {}
        """New easy and hard answers by key, which later requests of this transaction repeat."""
        self._memos: dict[bytes, str] = {}
        self._dataset, self._state, self._noise = dataset, state, noise
        self._flips, self._answered = state.reserved_queries, 0
        self._paid: _Paid | None = None
        self._cut: Halfspace | None = None
        self._table: tuple[NoisyTable | NoisySum, int] | None = None
        self._direct: tuple[Mapping[bytes, Answer], int] | None = None
        self._lines: dict[Receipt, Line] = {}
        self._bookmarks: dict[bytes, Receipt] = {}
        self._stored: Counter[int | None] = Counter()

    def begin(self, asker: int | None, needs: Reservation | Prepaid | None) -> None:
        """Before each query's part. It may read only what it `needs`, which `asker` affords."""
        self._asker, self._needs = asker, needs

    @property
    def may_flip(self) -> bool:
        """The reservation covers flips up to the first hard one."""
        planned = isinstance(self._needs, Reservation) and self._needs.queries > 0
        return planned and self._flips > 0 and self._paid is None

    @property
    def changed(self) -> bool:
        return bool(self._state.reserved or self._lines or self._stored or self._table)

    @property
    def size(self) -> int:
        """About as many bytes as the commit writes."""
        figures = (line.figures.content for line in self._lines.values() if line.figures)
        return self._stored.total() + sum(map(len, figures))

    def decide(
        self,
        model: Model,
        fresh: Mapping[bytes, Predicate],
        bill: Callable[[bytes], Bill],
    ) -> dict[bytes, Answer]:
        """Answers by key for the first of `fresh`. `bill` is asked about the hard one."""
        self._require_reservation(self.may_flip)
        table, predicates = self._dataset.table(), list(fresh.values())[: self._flips]
        given = loop.decide(self.plan, model, table, predicates, self.tally, self._noise)
        decided = dict(zip(fresh, given, strict=False))
        self.tally, self._flips = self.tally.after(given), self._flips - len(given)
        self.decided |= decided
        self._answered += len(given)
        self._stored[self._asker] += _ROW_BYTES * len(decided)
        if given and given[-1].charges:
            self._pay_for_hard(given[-1], bill(next(reversed(decided))))
        return decided

    def check_list(self, lists: Sequence[loop.Claims], bill: Bill) -> bool:
        """One verdict on all the counts: whether it is hard."""
        self._require_reservation(self.may_flip)
        verdict = loop.check_list(self.plan, self._dataset.table(), lists, self.tally, self._noise)
        self.tally, self._flips = verdict.tally, self._flips - 1
        if verdict.hard:
            self._pay(verdict.charges, bill)
        else:
            self._answered += sum(len(claims.guesses) for claims in lists)
        return verdict.hard

    def sweep(self, lists: Sequence[loop.Claims], bill: Bill) -> loop.Sweep:
        """A verdict on each count, up to the first hard one."""
        self._require_reservation(self.may_flip)
        swept = loop.sweep(self.plan, self._dataset.table(), lists, self.tally, self._noise)
        self.tally, self._flips = swept.tally, self._flips - 1
        if swept.answer is None:
            self._answered += sum(len(claims.guesses) for claims in lists)
        else:
            self._answered += 1
            self._pay_for_hard(swept.answer, bill)
        return swept

    def buy(
        self, tabulation: Tabulation, tolerance: int | None, within: int, bill: Bill
    ) -> NoisyTable:
        """`within` is the tolerance under which it is stored."""
        self._require_reserved_purchase()
        table = self._dataset.table()
        released, charge = loop.purchase(self.plan, table, tabulation, tolerance, self._noise)
        self.tally = self.tally._replace(spent=self.tally.spent + charge.amount)
        self._table, self._answered = (released, within), self._answered + tabulation.size
        self._pay([charge], bill)
        return released

    def buy_sum(self, question: Sum, second: Prepaid, bill: Bill) -> None:
        """The whole reservation is charged. The sum takes what that leaves beside the `second`."""
        self._require_reserved_purchase()
        price = self._state.reserved
        self._require_reservation(0 < second.amount < price)
        self._draw_sum(question, price - second.amount, self.tally)
        self.tally = self.tally._replace(spent=self.tally.spent + price)
        self._pay([Charge("direct", price)], bill)
        self.remember(*second)

    def buy_prepaid_sum(self, question: Sum) -> None:
        """The use of its prepayment has been committed, as a reservation is."""
        prepaid = self._needs
        assert isinstance(prepaid, Prepaid)
        self._require_reservation(self._table is None)
        unpaid = self.tally._replace(spent=self.tally.spent - prepaid.amount)
        self._draw_sum(question, prepaid.amount, unpaid)

    def _draw_sum(self, question: Sum, price: int, tally: Tally) -> None:
        table = self._dataset.table()
        released = loop.buy_sum(self.plan, table, question, tally, self._noise, price)
        self._table = released, purchases.NOT_BOUGHT
        self._answered += len(released.totals)

    def _require_reserved_purchase(self) -> None:
        reserved = Reservation(self._state.reserved, queries=0)
        self._require_reservation(self._needs == reserved and not self._paid)

    def keep_direct(self, direct: Mapping[bytes, Answer], tolerance: int) -> None:
        """Store bought counts by key, for repeats."""
        self._direct = direct, tolerance
        self._stored[self._asker] += _ROW_BYTES * len(direct)

    def remember(self, key: bytes, document: object) -> None:
        self._memos[key] = receipts.as_text(document)
        self._stored[self._asker] += _ROW_BYTES + len(self._memos[key])

    def record(self, receipt: Receipt, body: dict[str, Any]) -> dict[str, Any]:
        """The reply with its cost, which becomes the query's line in the history."""
        charged = receipts.charged(receipt.cost, self.tally.spent)
        reply = {**body, "revision": self._dataset.revision, **charged}
        self._write(receipt, *replies.split(reply))
        return reply

    def _write(self, receipt: Receipt, reply: str, figures: Figures | None = None) -> None:
        self._lines[receipt] = Line(self._asker, receipt.query, reply, figures)
        self._stored[self._asker] += _ROW_BYTES + len(receipt.query) + len(reply)

    def bookmark(self, receipt: Receipt, keys: Sequence[bytes]) -> None:
        """Remember under each key the number of the line that it is about to record."""
        self._bookmarks |= dict.fromkeys(keys, receipt)
        self._stored[self._asker] += _ROW_BYTES * len(keys)

    def commit(self, connection: Connection, exhausted: bool) -> State:
        before = self._state
        charges, payer, (receipt, label) = self._paid or _Paid((), self._asker, _NO_BILL)
        if charges and receipt not in self._lines:
            # The history shows what a query has paid, even if it never gets its reply.
            self._asker, spent = payer, self.tally.spent
            self._write(receipt, receipts.no_reply(receipts.UNFINISHED, receipt.cost, spent))
        new = [receipt for receipt in self._lines if receipt.line is None]
        state = before._replace(
            status="exhausted" if exhausted else before.status,
            hard=self.tally.hard,
            asked=self.tally.asked,
            answered=before.answered + self._answered,
            history_lines=before.history_lines + len(new),
            halfspaces=before.halfspaces + (self._cut is not None),
            noisy_tables=before.noisy_tables + (self._table is not None),
        )
        condition = label if len(label) <= _LEDGER_TEXT else label[:_LEDGER_TEXT] + "…"
        state = ledger.settle(connection, state, charges, payer, condition)
        if self._cut is not None:
            releases.add_cut(connection, state.id, state.halfspaces, self._cut, label, payer)
            self._stored[payer] += 2 * len(label)
        if self._table is not None:
            number = state.noisy_tables
            self._stored[payer] += purchases.add(connection, state.id, number, *self._table)
        given, tolerance = self._direct or (self.decided, answers.PLAIN)
        answers.add(connection, state.id, self._as_stored(given), tolerance)
        self._commit_history(connection, new)
        lines = {key: str(each.line) for key, each in self._bookmarks.items() if each.line}
        memos.keep(connection, state.id, self._as_stored(self._memos | lines))
        sizes = {analyst: size for analyst, size in self._stored.items() if analyst is not None}
        people.count_stored(connection, state.id, sizes)
        return state

    def _as_stored(self, by_key: Mapping[bytes, T]) -> dict[bytes, T]:
        return {self._dataset.stored_key(key): value for key, value in by_key.items()}

    def _commit_history(self, connection: Connection, new: Sequence[Receipt]) -> None:
        dataset_id, after = self._state.id, self._state.history_lines
        askers = {line.figures: line.analyst for line in self._lines.values() if line.figures}
        for figures in replies.keep(connection, dataset_id, askers):
            self._stored[askers[figures]] += len(figures.content)
        for receipt, line in self._lines.items():
            if receipt.line is not None:
                answers.amend_history(connection, dataset_id, receipt.line, line)
        answers.add_history(connection, dataset_id, after, [self._lines[each] for each in new])
        for number, receipt in enumerate(new, after + 1):
            receipt.line = number

    def _pay_for_hard(self, answer: Answer, bill: Bill) -> None:
        self._cut = answer.halfspace
        if answer.table is not None:
            self._table = answer.table, purchases.NOT_BOUGHT
        self._pay(answer.charges, bill)

    def _pay(self, charges: Sequence[Charge], bill: Bill) -> None:
        amount = sum(charge.amount for charge in charges)
        self._require_reservation(amount <= self._state.reserved)
        self._paid = _Paid(charges, self._asker, bill)
        bill.receipt.cost += amount

    @staticmethod
    def _require_reservation(covered: bool) -> None:
        if not covered:
            raise RuntimeError("the reservation does not cover this read")
