"""The queries of `/queries` and `/batches`: verdicts on counts, or one purchase."""

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from app.language import Refused
from app.logs import log
from app.service.answering import assembly, combining, runs
from app.service.answering.assembly import Sources
from app.service.answering.buying import Bought, Order, keeps_no_model
from app.service.answering.runs import Run
from app.service.answering.worklist import Item, Outcome, Want, Worklist
from app.service.budget import receipts
from app.service.budget.receipts import Receipt
from app.service.budget.transaction import Bill, Transaction
from app.service.budget.work import Snapshot, Work
from app.service.cache import Dataset
from app.service.errors import ServiceError
from app.storage import memos
from app.storage.datasets import State
from mechanism.errors import RefusalError, TooCostlyError, in_percent
from mechanism.privacy.budget import WHOLE, allowance, as_share
from mechanism.records import Answer, Reservation
from mechanism.tabulation import Tabulation


class Counting(Work):
    """Its guesses come from a model that knows every halfspace, and the earlier purchases.

    Those are the ones made before its first transaction, so later ones cannot hold it up.
    """

    _dataset: Dataset
    _run: Run
    _sources: Sources

    def __init__(self, worklist: Worklist, stop_at: float | None) -> None:
        self._worklist = worklist
        self._allowed = WHOLE if stop_at is None else allowance(stop_at)
        self._tables: int | None = None
        self._wants: Sequence[Want] = ()
        self._paid_for: Bought | None = None
        """What the query in hand has bought, while the model takes it in."""
        self._known: State | None = None
        """The releases that its model must have, so that later ones cannot hold it up."""
        self._modelless = False

    def __bool__(self) -> bool:
        return bool(self._worklist)

    @property
    def buys(self) -> bool:
        return self._worklist.head.buys

    @property
    def receipt(self) -> Receipt:
        fresh = (want.item for want in self._wants if want.key in self._run.fresh)
        return next(fresh, self._worklist.head).receipt

    def keys(self, most: int) -> Iterable[bytes]:
        self._wants = self._worklist.next_wants(most)
        return (want.key for want in self._wants if not want.item.query.unchecked)

    def plan(self, snapshot: Snapshot, quota: int) -> Reservation | None:
        if self._tables is None:
            self._tables = snapshot.state.noisy_tables
        dataset, state = snapshot.dataset, snapshot.state._replace(noisy_tables=self._tables)
        run = runs.sort_out(snapshot.connection, dataset, self._wants, snapshot.found)
        self._dataset, self._run, self._sources = dataset, run, Sources(dataset.plan)
        if self.buys and run.fresh:
            self._plan_purchase(snapshot, quota)
            return self._allowed_reservation()
        runs.set_reservation(run, dataset, state, quota)
        runs.set_guesses(run, dataset, state)
        for item in (want.item for want in run.wants if not want.item.question.is_count):
            if (key := item.ranges_key) not in self._sources.ranges:
                self._sources.ranges[key] = memos.find(snapshot.connection, state.id, key) or {}
                self._sources.model = runs.model_of(dataset, state)
        return self._allowed_reservation()

    def _allowed_reservation(self) -> Reservation | None:
        run = self._run
        if run.reservation is not None and run.reservation.amount > self._allowed:
            run.refusal, run.reservation = past_stop_at(run.reservation.amount), None
        return run.reservation

    def _plan_purchase(self, snapshot: Snapshot, quota: int) -> None:
        order = order_for(snapshot.dataset, self._worklist.head)
        try:
            held = self._paid_for or order.held(snapshot.connection, snapshot.dataset, oldest=True)
            if held is None:
                self._run.reservation = order.reservation(snapshot.state.tally, quota)
        except RefusalError as error:
            self._run.refusal = Refused(error.code, str(error))
            return
        self._sources.bought = held
        if held is not None and held.table.sigma and self._combines:
            self._plan_combining(snapshot, held)

    @property
    def _combines(self) -> bool:
        """A bought count is given as it was drawn, since it is promised within the tolerance."""
        return not (self._worklist.head.question.is_count or keeps_no_model(self._dataset.plan))

    def _plan_combining(self, snapshot: Snapshot, held: Bought) -> None:
        sources, key = self._sources, self._worklist.head.ranges_key
        sources.ranges[key] = memos.find(snapshot.connection, snapshot.state.id, key) or {}
        if not self._modelless:
            self._known = self._known or snapshot.state
            model = runs.model_of(snapshot.dataset, self._known)
            sources.combined = combining.cells(sources.plan, held, model)

    def do_without_model(self) -> bool:
        self._modelless = self._known is not None
        return self._modelless

    def take(self, transaction: Transaction) -> None:
        before = transaction.tally.spent
        if self.buys and self._run.fresh:
            outcomes, spent = self._buy(transaction), transaction.tally.spent
        else:
            spent, outcomes = before, self._flip(transaction)
        self._allowed -= transaction.tally.spent - before
        for item in self._worklist.finish(outcomes, spent, partial(self._assemble, transaction)):
            transaction.write(item.receipt, receipts.as_text(item.reply))

    def _flip(self, transaction: Transaction) -> list[Outcome]:
        run, decided = self._run, {}
        for key in run.fresh.keys() & transaction.decided.keys():
            run.repeats[key] = transaction.decided[key].repeated()
            del run.fresh[key]
        if run.fresh and run.reservation is not None and transaction.may_flip:
            decided = transaction.decide(run.model, run.fresh, self._bill)
        return run.outcomes(decided)

    def _bill(self, key: bytes) -> Bill:
        want = next(w for w in self._wants if w.key == key and not w.item.query.unchecked)
        return Bill(want.item.receipt, want.label())

    def _buy(self, transaction: Transaction) -> list[Outcome]:
        run, item, sources = self._run, self._worklist.head, self._sources
        if run.refusal is not None:
            return run.outcomes({})
        if sources.bought is None:
            order, bill = order_for(self._dataset, item), Bill(item.receipt, self._label(item))
            sources.bought = order.buy(transaction, bill)
            if self._combines:
                self._paid_for = sources.bought
                return []
        answers = assembly.bought(sources, item)
        self._paid_for = self._known = None
        if not item.receipt.cost:
            answers = [answer.repeated() for answer in answers]
        if not item.question.is_count:
            return list(answers)
        fresh: dict[bytes, Answer] = {
            key: answer for key, answer in zip(item.keys, answers, strict=True) if key in run.fresh
        }
        stored = {key: answer._replace(kind="direct") for key, answer in fresh.items()}
        transaction.keep_direct(stored, run.tolerance)
        return run.outcomes(fresh)

    def _label(self, item: Item) -> str:
        query, columns = item.query, item.question.group_by
        if item.question.is_count and not columns:
            return item.question.label(0)
        names = ", ".join(self._dataset.schema.columns[column].name for column in columns)
        return query.sql or f"{query.where or 'TRUE'} GROUP BY {names}"

    def _assemble(self, transaction: Transaction, item: Item) -> dict[str, Any] | ServiceError:
        """A fault in one reply must not forfeit the transaction that others share."""
        try:
            return assembly.reply(item, self._sources, transaction)
        except Exception as error:
            log("reply_failed", logging.ERROR, error, dataset_id=self._dataset.id)
            detail = "the server failed to work out this reply; its log has the cause"
            return ServiceError("internal_error", detail)


def past_stop_at(amount: int) -> Refused:
    cost = f"the next step may cost {in_percent(as_share(amount))} of the budget"
    return Refused(TooCostlyError.code, f"{cost}, more than you allowed; allow more to go on")


def order_for(dataset: Dataset, item: Item) -> Order:
    question, plan = item.question, dataset.plan
    if question.is_count or question.checklist is None:
        tabulation = Tabulation.by_columns(dataset.schema.domain, question.where, question.group_by)
    else:
        tabulation = question.checklist.tabulation.under(dataset.schema.domain.impossible)
    tolerance = item.query.tolerance and min(item.query.tolerance, plan.rows)
    return Order(plan, tabulation, tolerance, item.query.max_cost)
