"""A statement on the paper's mechanisms, which give no verdict on a list: each count is a query."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from app.language import MAX_COUNTS, Checked
from app.service.answering import quotes, runs
from app.service.answering.statements.core import Asked, Body, Core
from app.service.budget.transaction import Bill, Transaction
from app.service.budget.work import Snapshot
from app.service.errors import ServiceError
from app.storage import answers
from mechanism import predicates
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.records import Answer, Kind, Reservation


class EachCount(Core):
    def __init__(self, asked: Asked) -> None:
        super().__init__(asked)
        if (counts := sum(map(len, self._statement.checklists))) > MAX_COUNTS:
            detail = (
                f"the statement needs {counts:,} counts, and this dataset's mechanism takes "
                f"{MAX_COUNTS:,}; group by fewer or coarser columns"
            )
            raise ServiceError("query_too_large", detail)
        self._keys: list[list[bytes]] = []
        self._pending: dict[bytes, Predicate] = {}
        self._answers: dict[bytes, Answer] = {}
        for checklist in self._statement.checklists:
            listed = list(map(checklist.predicate, range(len(checklist))))
            self._keys.append(list(map(predicates.key, listed)))
            for key, predicate in zip(self._keys[-1], listed, strict=True):
                if proved := asked.dataset.exact(predicate):
                    self._answers[key] = proved
                else:
                    self._pending[key] = predicate
        self._judge: Model | None = None
        self._window = 0

    def __bool__(self) -> bool:
        return bool(self._pending) and self._ended is None

    async def rehearse(self) -> None:
        await self.asked.service.engine(self._finish, await self._model())

    async def reply(self) -> Body:
        await self._attend()
        body = await self.asked.service.engine(self._finish, await self._model())
        flipped = any(a.kind != "repeat" and not a.exact for a in self._answers.values())
        kind: Kind = "easy" if flipped else "repeat"
        return await self._report(body, "hard" if self._receipt.cost else kind)

    def keys(self, most: int) -> Iterable[bytes]:
        """The first transaction looks at them all, since they all bear on the price."""
        self._window = most
        return islice(self._pending, most if self.begun else None)

    def plan(self, snapshot: Snapshot, quota: int) -> Reservation | None:
        for key in self._pending.keys() & snapshot.found.keys():
            if stored := answers.repeated(snapshot.found[key], answers.PLAIN):
                self._answers[key] = Answer("repeat", stored.count, (stored.low, stored.high))
                del self._pending[key]
        self._judge, tally = None, snapshot.state.tally
        if not self._pending:
            return None
        model = runs.model_of(snapshot.dataset, snapshot.state._replace(noisy_tables=0))
        self._cuts = snapshot.state.halfspaces
        reservation = self._reservation(tally, quota, min(len(self._pending), self._window), model)
        if reservation is None:
            return None
        self.most = quotes.dearest(self._plan, tally, len(self._pending), self._allowed(quota))
        self._require_within_max_cost()
        self._judge = model
        return reservation

    def take(self, transaction: Transaction) -> None:
        fresh = {
            key: predicate
            for key, predicate in islice(self._pending.items(), self._window)
            if key not in transaction.decided
        }
        if self._judge is not None and fresh and transaction.may_flip:
            bill = Bill(self._receipt, self.asked.query.sql or "")
            for key, answer in transaction.decide(self._judge, fresh, lambda _key: bill).items():
                self._answers[key] = answer
                del self._pending[key]

    def _finish(self, model: Model) -> Body:
        """A count with no answer yet is the model's guess, and may be anything."""
        cells, checked = self._estimates(model), []
        for keys, guesses in zip(self._keys, self._guesses(cells), strict=True):
            counts, low, high = (
                guesses,
                np.zeros_like(guesses),
                np.full_like(guesses, self._plan.ceiling),
            )
            for position, key in enumerate(keys):
                if (answer := self._answers.get(key)) and answer.interval:
                    counts[position], (low[position], high[position]) = (
                        answer.count,
                        answer.interval,
                    )
            checked.append(Checked(counts, low, high))
        return self._statement.finish(cells, checked)
