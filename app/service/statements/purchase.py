"""A statement from one bought table: its finest cells, or an earlier purchase that holds them."""

from dataclasses import replace

from app.service.buying import Bought, Order
from app.service.errors import refusal
from app.service.statements.core import Asked, Body, Core
from app.service.turn import Bill, Turn
from app.service.work import Desk
from app.statements import Checked
from mechanism.errors import RefusalError
from mechanism.records import Stake


class Purchase(Core):
    buys = True

    def __init__(self, asked: Asked) -> None:
        super().__init__(replace(asked, statement=asked.statement.as_purchase()))
        query, (tabulation,) = asked.query, self._statement.tabulations
        tabulation.require_in(asked.dataset.schema.domain)
        tolerance = query.tolerance and min(query.tolerance, self._plan.rows)
        self._order = Order(self._plan, tabulation, tolerance, query.max_cost)
        self._held: Bought | None = None
        self._bought: Bought | None = None

    def __bool__(self) -> bool:
        return self._bought is None

    async def rehearse(self) -> None:
        await self.asked.service.engine(self._statement.rehearse)

    async def reply(self) -> Body:
        await self._attend()
        body = await self.asked.service.engine(self._finish)
        if self._held is None:
            return await self._report(body, "direct")
        return await self._report(body, "repeat" if self._held.table.sigma else "easy")

    def plan(self, desk: Desk, quota: int) -> Stake | None:
        self._held = self._order.held(desk.connection, desk.dataset, oldest=False)
        if self._held is not None:
            return None
        try:
            self.least = self.most = self._order.price
            self._require_allowed(self.most)
            return self._order.stake(desk.state.tally, quota)
        except RefusalError as error:
            raise refusal(error) from None

    def take(self, turn: Turn) -> None:
        bill = Bill(self._receipt, self.asked.query.sql or "")
        self._bought = self._held or self._order.buy(turn, bill)

    def _finish(self) -> Body:
        bought, statement = self._bought, self._statement
        assert bought is not None
        sums = (bought.sums(self._plan, each, statement.together) for each in statement.checklists)
        checked = [Checked(each.counts, each.low, each.high) for each in sums]
        return statement.finish([bought.estimates()], checked)
