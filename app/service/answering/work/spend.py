"""Spend: buy what narrows a statement most, and answer it from the model that has taken that in.

That is one table, or two sums with a new fit between them. The first sum's commit charges for both,
so nothing that others spend meanwhile can cut the purchase short.
"""

from collections.abc import Iterator
from contextlib import suppress

from app.language import QueryError
from app.service.answering import margins, spending
from app.service.answering.purchases import Order
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.budget.transaction import Prepaid, Transaction
from app.service.budget.work import Snapshot
from app.storage.datasets import State
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, allowance
from mechanism.records import Reservation
from mechanism.sums import Sum


class Spend(Answering):
    """Under the core's `purchase_key` is what is left of the price: 0 once all is bought."""

    core: StatementCore

    def __init__(self, core: StatementCore, state: State) -> None:
        super().__init__(core, state)
        self.kind, self.stale = "repeat", False  # a repeat needs no design
        self._amount = allowance(core.query.spend or 0)
        self._second = Prepaid(core.purchase_key, spending.second_price(self._amount))
        self._wanted: Sum | Order | None = None
        self._prepaid = False
        self._spendable = 0

    @property
    def buys(self) -> bool:
        return not self.settled

    def forecasts(self, model: Model) -> Iterator[margins.Forecast] | None:
        if not self.most:
            return None
        return margins.of_spending(self.core, model, self._amount, self._spendable)

    def _prepare(self) -> None:
        core, model = self.core, self.model
        if not self._prepaid:
            core.on_model_alone(model)  # whatever would fail, fails before the charge
            influence = core.statement.on(model).influence()
            self._wanted = spending.choose(influence, model, core.plan, self._amount)
            return
        # If the statement fails on the new model, the first sum is bought once more.
        with suppress(QueryError):
            influence = core.statement.on(model).influence()
            self._wanted = (
                spending.design(influence, model, core.plan, self._amount) or self._wanted
            )
        if not isinstance(self._wanted, Sum):
            self._settle()

    def _plan(self, snapshot: Snapshot) -> Reservation | Prepaid | None:
        self.least = self.most = 0
        self._spendable, wanted = snapshot.spendable, self._wanted
        self.releases = snapshot.state.halfspaces, snapshot.state.noisy_tables
        left, unspent = snapshot.memo(self.core.purchase_key), WHOLE - snapshot.state.spent
        if left and not unspent:  # written off with the budget, after a restore
            left = 0
        if left and self._prepaid:
            snapshot.require_present()
            return self._second
        if left == 0 or (isinstance(wanted, Order) and wanted.held(snapshot, oldest=False)):
            self._settle()
            return None
        if left or wanted is None:
            self._prepaid, self.stale = bool(left), True
            return None
        # Sums leave a unit of the budget, or their prepayment would count as written off.
        sums = self._amount - (self._amount == unspent)
        self.least = self.most = wanted.price if isinstance(wanted, Order) else sums
        self._require_within_max_cost(certain=True)
        snapshot.afford(self.most)
        return Reservation(self.most, queries=0)

    def _read(self, transaction: Transaction) -> None:
        assert self._wanted is not None and self.releases is not None
        self.releases, self.kind = (self.releases[0], self.releases[1] + 1), "direct"
        if isinstance(self._wanted, Order):
            self._wanted.buy(transaction, self._bill())
            transaction.remember(self.core.purchase_key, 0)
            self._settle()
        elif self._prepaid:
            transaction.buy_prepaid_sum(self._wanted)
            self._settle()
        else:
            transaction.buy_sum(self._wanted, self._second, self._bill())
            self._prepaid = self.stale = True
