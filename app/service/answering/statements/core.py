"""What every way of answering a statement's core has in common."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.language import Statement
from app.service.answering.buying import keeps_no_model
from app.service.answering.statements.repeats import Bookmarks
from app.service.answering.worklist import Query
from app.service.budget.queue import attend
from app.service.budget.receipts import Receipt, as_text
from app.service.budget.transaction import Transaction
from app.service.budget.work import Reporting, Work
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, too_costly
from app.service.people.access import Caller
from app.storage.datasets import State
from mechanism.errors import RefusalError, TooCostlyError, in_percent
from mechanism.estimates import Estimates
from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.budget import allowance, as_share
from mechanism.records import Kind, Reservation, Tally

Body = dict[str, Any]


@dataclass(frozen=True)
class Asked:
    """`state` is the dataset's when the request came."""

    service: Service
    caller: Caller
    dataset: Dataset
    state: State
    query: Query
    statement: Statement
    bookmarks: Bookmarks


class Core(Work):
    """`plan` also sets `least` and `most`, what the core will cost and may, in units."""

    least = most = 0
    stale = False
    """`plan` found its guesses out of date, and it must `rehearse` again."""

    def __init__(self, asked: Asked) -> None:
        self.asked, self._plan, self._statement = asked, asked.dataset.plan, asked.statement
        self._receipt = Receipt(as_text(asked.query.to_json()))
        if not keeps_no_model(self._plan):  # or a reply never changes, and is always free again
            self._receipt.bookmarks = asked.bookmarks
        self._cuts, self._tables = asked.state.halfspaces, asked.state.noisy_tables
        self._ended: RefusalError | None = None

    @property
    def receipt(self) -> Receipt:
        return self._receipt

    @abstractmethod
    async def rehearse(self) -> None:
        """Try the public rest, so that a statement that fails does so before it has paid."""

    @abstractmethod
    async def reply(self) -> Body:
        """After `rehearse`: take transactions, and give the reply once it is in the history."""

    async def outlook(self) -> dict[str, Any]:
        """After `plan`: what a quote says of the answer, beside its price."""
        return {}

    async def _attend(self) -> None:
        await attend(self.asked.service, self.asked.dataset, self.asked.caller, self)

    async def _model(self) -> Model:
        return await self.asked.service.model(self.asked.dataset, self._cuts, self._tables)

    async def _report(self, body: Body, kind: Kind) -> Body:
        work = Reporting(self._receipt, self._labelled(body, kind))
        await attend(self.asked.service, self.asked.dataset, self.asked.caller, work)
        return work.reply

    def _labelled(self, body: Body, kind: Kind) -> Body:
        if self._ended is not None:
            why = (
                f"not every count could be checked, so some are bare guesses: {_cause(self._ended)}"
            )
            body, kind = body | {"warnings": [*body["warnings"], why]}, "unchecked"
            if isinstance(self._ended, TooCostlyError):
                body["stopped"] = True
        return body | {"dataset": self.asked.dataset.name, "kind": kind}

    def _estimates(self, model: Model) -> list[Estimates]:
        return [model.estimate(tabulation) for tabulation in self._statement.tabulations]

    def _guesses(self, estimates: list[Estimates]) -> list[Counts]:
        """In whole rows, for each checklist. What the schema proves is exact."""
        cells, guesses = dict(zip(self._statement.tabulations, estimates, strict=True)), []
        for checklist in self._statement.checklists:
            sums = np.rint(checklist.sums(cells[checklist.tabulation].values))
            rounded = np.clip(np.clip(sums, 0, 2**62).astype(np.int64), 0, self._plan.ceiling)
            proved = loop.proved_counts(self._plan, checklist)
            guesses.append(np.where(proved == loop.UNPROVED, rounded, proved))
        return guesses

    def _require_within_max_cost(self) -> None:
        max_cost = self.asked.query.max_cost
        if max_cost is not None and not self._receipt.cost and as_share(self.most) > max_cost:
            remedy = (
                "that is if its counts turn out hard; raise the cost limit, or ask it unchecked"
            )
            raise too_costly(as_share(self.most), max_cost, remedy)

    def _allowed(self, quota: int) -> int:
        """What it may still spend, of the asker's `quota`."""
        stop_at = self.asked.query.stop_at
        return quota if stop_at is None else min(quota, allowance(stop_at) - self._receipt.cost)

    def _reservation(
        self, tally: Tally, quota: int, flips: int = 1, model: Model | None = None
    ) -> Reservation | None:
        """None if it must end with what it has. One that has paid nothing is refused instead."""
        try:
            reservation = loop.reservation(self._plan, tally, flips, quota, model)
            self._require_allowed(reservation.amount)
        except RefusalError as error:
            if not self._receipt.cost:
                detail = f"{_cause(error)}; asked unchecked it is free, and still has likely ranges"
                raise ServiceError(error.code, detail) from None
            self._ended = error
            return None
        return reservation

    def _require_allowed(self, amount: int) -> None:
        if amount > self._allowed(amount):
            raise TooCostlyError(
                f"the next step may cost {in_percent(as_share(amount))} of the budget, "
                "more than you allowed; allow more to go on"
            )


class Unchecked(Core):
    """The model's estimates as they are."""

    def __bool__(self) -> bool:
        return False

    async def rehearse(self) -> None:
        model = await self._model()
        self._body = await self.asked.service.engine(self._finish, model)

    async def reply(self) -> Body:
        return await self._report(self._body, "unchecked")

    def take(self, transaction: Transaction) -> None:
        """It reads nothing."""

    def _finish(self, model: Model) -> Body:
        return self._statement.finish(self._estimates(model), None)


def _cause(error: RefusalError) -> str:
    """Without the promise that earlier queries repeat: a statement's estimates may have changed."""
    return str(error).partition("; queries that were answered")[0]
