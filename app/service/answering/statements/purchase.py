"""A statement from one bought table, or from an earlier purchase that holds its cells.

On `median` the reply shows the purchase and the model combined.
"""

from dataclasses import replace
from typing import Any

from app.language import Checked, Statement
from app.service.answering import buying, combining
from app.service.answering.buying import Bought, Order
from app.service.answering.statements import margins
from app.service.answering.statements.core import Asked, Body, Core
from app.service.budget.transaction import Bill, Transaction
from app.service.budget.work import Snapshot
from app.service.errors import ServiceError, refusal
from mechanism.errors import RefusalError
from mechanism.estimates import likely_factor
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.records import Reservation


class Purchase(Core):
    buys = True

    def __init__(self, asked: Asked) -> None:
        super().__init__(replace(asked, statement=asked.statement.as_purchase()))
        merged = None if buying.keeps_no_model(self._plan) else self._statement.merged()
        self._ways = [(way, self._order_for(way)) for way in (merged, self._statement) if way]
        """The first is bought, unless an earlier purchase holds one of them."""
        self._statement, self._order = self._ways[0]
        self._held: Bought | None = None
        self._bought: Bought | None = None
        self._left = 0
        """The most that the asker could pay."""

    def __bool__(self) -> bool:
        return self._bought is None

    async def rehearse(self) -> None:
        await self.asked.service.engine(self._statement.rehearse)

    async def reply(self) -> Body:
        await self._attend()
        assert self._bought is not None
        bought, engine = self._bought, self.asked.service.engine
        if not bought.table.sigma:
            return await self._report(await engine(self._finish, bought, None), "easy")
        model = await self._model_if_any()
        body = await engine(self._finish, bought, model)
        if model is None and not buying.keeps_no_model(self._plan):
            body["warnings"].append(combining.NOT_COMBINED)
            self._receipt.bookmarks = ()
        return await self._report(body, "direct" if self._held is None else "repeat")

    async def outlook(self) -> dict[str, Any]:
        model = await self._model_if_any()
        return {} if model is None else await self.asked.service.engine(self._outlook, model)

    def plan(self, snapshot: Snapshot, quota: int) -> Reservation | None:
        self._cuts, self._tables = snapshot.state.halfspaces, snapshot.state.noisy_tables
        self._left = min(quota, WHOLE - snapshot.state.spent)
        for statement, order in self._ways:
            if held := order.held(snapshot.connection, snapshot.dataset, oldest=False):
                self._statement, self._order, self._held = statement, order, held
                return None
        try:
            self.least = self.most = self._order.price
            self._require_allowed(self.most)
            return self._order.reservation(snapshot.state.tally, quota)
        except RefusalError as error:
            raise refusal(error) from None

    def take(self, transaction: Transaction) -> None:
        bill = Bill(self._receipt, self.asked.query.sql or "")
        self._bought = self._held or self._order.buy(transaction, bill)
        self._tables += self._held is None

    def _order_for(self, statement: Statement) -> Order:
        query, (tabulation,) = self.asked.query, statement.tabulations
        tabulation.require_in(self.asked.dataset.schema.domain)
        tolerance = query.tolerance and min(query.tolerance, self._plan.rows)
        return Order(self._plan, tabulation, tolerance, query.max_cost)

    async def _model_if_any(self) -> Model | None:
        """A model that is slow, or has failed, must not cost anyone what they have paid for."""
        if buying.keeps_no_model(self._plan):
            return None
        try:
            return await self._model()
        except ServiceError:
            return None

    def _finish(self, bought: Bought, model: Model | None) -> Body:
        plan, statement, checked = self._plan, self._statement, []
        cells = bought.estimates() if model is None else combining.cells(plan, bought, model)
        for checklist in statement.checklists:
            sums = bought.sums(plan, checklist, statement.together)
            if model is not None:
                sums = combining.sums(plan, sums, checklist, cells)
            checked.append(Checked(sums.counts, sums.low, sums.high))
        return statement.finish([cells], checked)

    def _outlook(self, model: Model) -> dict[str, Any]:
        """If this tolerance would not narrow the answer, it is halved until one would."""
        factor, order = likely_factor(self._plan.policy.confidence), self._order
        before = model.estimate(order.tabulation)
        names = self._statement.names
        now = margins.of_reply(self._statement.finish([before], None), factor)

        def with_purchase(order: Order) -> dict[str, Any]:
            cells = combining.expected(before, self._plan.direct_sigma(order.tolerance))
            after = margins.of_reply(self._statement.finish([cells], None), factor)
            return margins.compared(names, now, after)

        found = margins.compared(names, now, now) if self._held else with_purchase(order)
        if found["best"] is not None and not found["narrows"] and self._held is None:
            while order.within > 1:
                order = replace(order, tolerance=order.within // 2)
                if order.price > self._left:
                    break
                if with_purchase(order)["narrows"]:
                    offer = {"tolerance": order.tolerance, "cost": as_share(order.price)}
                    return {"margins": found, "offer": offer}
        return {"margins": found}
