"""Buy: one noisy table for one charge, or an earlier purchase that holds its cells.

Where there is a model, the reply shows the two combined. A count that is listed on its own is given
as it was drawn, since it is promised within the tolerance.
"""

from collections.abc import Iterable, Iterator, Sequence

from app.language import Checked
from app.service.answering import combining, margins
from app.service.answering.core import Core
from app.service.answering.purchases import Bought, Order, keeps_no_model
from app.service.answering.request import Body
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.answering.work.stored import known_counts
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.storage.datasets import State
from mechanism import predicates
from mechanism.estimates import Estimates
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.budget import allowance
from mechanism.records import Answer, Reservation
from mechanism.tabulation import Checklist, Tabulation


class Buy(Answering):
    def __init__(self, core: Core, state: State) -> None:
        super().__init__(core, state)
        self._forms = [(form, _order_for(form)) for form in core.as_purchases()]
        self.core, self._order = self._forms[0]
        self.releases, self.stale = self.releases if core.uses_records else None, core.may_fail
        self._keys = list(map(predicates.key, core.counts)) if core.lists_counts else []
        self._known: dict[bytes, Answer] = {}
        self._bought: Bought | None = None
        self._combines = not core.lists_counts and not keeps_no_model(core.plan)
        self._spendable = 0

    @property
    def buys(self) -> bool:
        return not self.settled

    @property
    def needs_model(self) -> bool:
        return self.core.uses_records and not self.settled

    @property
    def _combined(self) -> bool:
        return self._combines and not self.provisional and not self._order.outdates_model

    @property
    def changes(self) -> int:
        return self.core.plan.changes if self._combined else 0

    def refresh(self, model: Model | None) -> None:
        self.provisional = self._combines and self.settled and model is None
        super().refresh(model)

    def keys(self, most: int) -> Iterable[bytes]:
        return self._keys

    def forecasts(self, model: Model) -> Iterator[margins.Forecast] | None:
        if self._bought or not self._combines or not isinstance(self.core, StatementCore):
            return None
        return margins.of_order(self.core, model, self._order, self._spendable)

    def foreseen(self, model: Model | None) -> Body:
        if self._bought is not None:
            self.settled = True
            self.refresh(model)
        return super().foreseen(model)

    def cells(self, tabulation: Tabulation) -> Estimates:
        assert self._bought is not None
        if tabulation not in self._cells:
            self._cells[tabulation] = (
                combining.cells(self.core.plan, self._bought, self.model)
                if self._combined
                else self._bought.estimates()
            )
        return self._cells[tabulation]

    def checked(self) -> Sequence[Checked]:
        return [Checked(*self._sums(checklist)[:3]) for checklist in self.core.checklists]

    def answers(self) -> Sequence[Answer]:
        if self._keys:
            return [self._known[key] for key in self._keys]
        return self._bought_answers()

    def _bought_answers(self) -> list[Answer]:
        (checklist,) = self.core.checklists
        sums = zip(*(column.tolist() for column in self._sums(checklist)), strict=True)
        return [
            Answer("direct", n, (a, b), stderr=error, likely=(a, b), unclipped=raw, exact=not error)
            for n, a, b, error, raw in sums
        ]

    def _sums(self, checklist: Checklist) -> loop.Sums:
        assert self._bought is not None
        plan = self.core.plan
        sums = self._bought.sums(plan, checklist, self.core.together)
        if self._combined:
            return combining.sums(plan, sums, checklist, self.cells(checklist.tabulation))
        return sums

    def _prepare(self) -> None:
        self.core.rehearse(self.model)

    def _plan(self, snapshot: Snapshot) -> Reservation | None:
        core, state = self.core, snapshot.state
        if self._keys:
            counts = dict(zip(self._keys, core.counts, strict=True))
            self._known = known_counts(snapshot, counts, self._order.within)
            if len(self._known) == len(counts):
                proved = all(answer.exact for answer in self._known.values())
                self.kind = "direct" if proved else "repeat"
                self._settle()
                return None
        if self._combines:
            self.releases = state.halfspaces, state.noisy_tables
        self._spendable = snapshot.spendable
        for form, order in self._forms:
            if held := order.held(snapshot, oldest=core.keeps_first_figures):
                self.core, self._order, self._bought = form, order, held
                return None
        self.least = self.most = self._order.price
        if core.query.spend is not None:
            self._require_within_max_cost(certain=True)
        reservation = self._order.reservation(state.tally, snapshot.quota)
        snapshot.afford(reservation.amount)
        return reservation

    def _read(self, transaction: Transaction) -> None:
        if self._bought is None:
            self._bought, self.kind = self._order.buy(transaction, self._bill()), "direct"
            if self._combines and self.releases is not None:
                self.releases = self.releases[0], self.releases[1] + 1
        elif self._bought.table.sigma:
            self.kind = "repeat"
        else:
            self.kind, self._combines = "easy", False  # the schema proves it
        if self._keys:
            bought = zip(self._keys, self._bought_answers(), strict=True)
            new = {key: answer for key, answer in bought if key not in self._known}
            transaction.keep_direct(new, self._order.within)
            self._known |= new
        self._settle()


def _order_for(core: Core) -> Order:
    query, domain, (tabulation,) = core.query, core.dataset.schema.domain, core.tabulations
    tabulation.require_in(domain)
    if query.spend is not None:
        return Order.costing(core.plan, tabulation.under(domain.impossible), allowance(query.spend))
    tolerance = query.tolerance and min(query.tolerance, core.plan.rows)
    return Order(core.plan, tabulation.under(domain.impossible), tolerance, query.max_cost)
