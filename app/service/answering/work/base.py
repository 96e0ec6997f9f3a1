"""The steps that all kinds of work share. A work is passive: `path` and the transaction call it.

refresh   outside the lock, while it is `stale`: guess, rehearse, or draft the reply
plan      under the lock, from public state: what must be reserved
read      under the lock: read the table, and once it is `settled`, record the reply
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from app.language import Checked, Interrupted, QueryError, Refused
from app.logs import log
from app.service.answering.core import Core, Outcome
from app.service.answering.margins import Forecast
from app.service.answering.request import Body, Reply
from app.service.budget.receipts import Receipt, as_text
from app.service.budget.transaction import Bill, Prepaid, Transaction
from app.service.budget.work import Snapshot
from app.service.errors import RevisedError, ServiceError, refusal
from app.storage.datasets import State
from mechanism.errors import RefusalError, TooCostlyError, in_percent
from mechanism.estimates import Estimates
from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share
from mechanism.records import Kind, Reservation
from mechanism.tabulation import Checklist, Tabulation


class Answering:
    """A `budget.work.Work` for a core, and what has been `Released` for it so far.

    `state` is the dataset's when the request came. Later purchases cannot hold it up.
    """

    kind: Kind = "unchecked"
    provisional = False
    priced = False
    """`plan` must set `least` and `most`: what it will cost and may, in units."""
    least = most = 0
    waits = False
    """Its statement has other datasets, so it cannot be recorded until it is given the reply."""

    def __init__(self, core: Core, state: State) -> None:
        self.core = core
        self.receipt = Receipt(as_text(core.query.to_json()))
        self.releases: tuple[int, int] | None = state.halfspaces, state.noisy_tables
        """The halfspaces and tables that the model for `refresh` must know, if it takes one."""
        self.model = Model()
        self.stale = not core.light
        self.settled = False
        """It needs nothing more of the table."""
        self.refusal: Refused | None = None
        self.reply: Reply | None = None
        self.draft: Body | None = None
        self.earlier: Body | None = None
        """The whole earlier reply that it repeats, if it does."""
        self._tables = state.noisy_tables
        self._cells: dict[Tabulation, Estimates] = {}

    @property
    def done(self) -> bool:
        return self.reply is not None or (self.waits and self.settled and not self.stale)

    @property
    def buys(self) -> bool:
        return False

    @property
    def needs_model(self) -> bool:
        """Or else it can do without one that is slow or has failed."""
        return True

    @property
    def changes(self) -> int:
        return self.core.plan.changes

    def result(self) -> Reply:
        assert self.reply is not None
        return self.reply

    def refresh(self, model: Model | None) -> None:
        self.model, self._cells, self.stale = model or self.model, {}, False
        self._guarded(self._finish if self.settled else self._prepare)

    def keys(self, most: int) -> Iterable[bytes]:
        return ()

    def plan(self, snapshot: Snapshot) -> Reservation | Prepaid | None:
        self.core.recall(snapshot)
        if self.settled:
            return None
        self.refusal, reservation, ends = None, None, False
        try:
            reservation = self._plan(snapshot)
        except RefusalError as error:
            self.refusal, ends = Refused(error.code, str(error)), True
        refused = self.refusal is not None
        if not self.receipt.cost and (earlier := self.core.earlier(snapshot, refused=refused)):
            self.repeat(earlier)
            return None
        if ends:
            self._settle()
        return reservation

    def read(self, transaction: Transaction) -> None:
        if not self.settled and not self.stale:
            self._read(transaction)
        if self.settled and not self.stale and not self.done:
            self._guarded(lambda: self._record(transaction))

    def repeat(self, earlier: Body) -> None:
        self.draft, self.earlier, self.kind, self.refusal = earlier, earlier, "repeat", None
        self.settled, self.stale, self.least, self.most = True, False, 0, 0

    def forecasts(self, model: Model) -> Iterator[Forecast] | None:
        """After `plan`: of what it would buy, if anything, and then of dearer purchases."""
        return None

    def foreseen(self, model: Model | None) -> Body:
        """After `plan`: the reply that it will probably have."""
        return self.draft or self.core.foresee(model)

    def cells(self, tabulation: Tabulation) -> Estimates:
        if tabulation not in self._cells:
            self._cells[tabulation] = self.model.estimate(tabulation)
        return self._cells[tabulation]

    def checked(self) -> Sequence[Checked] | None:
        return None

    def answers(self) -> Sequence[Outcome]:
        plan, rules = self.core.plan, self.core.dataset.schema.domain.impossible
        return [loop.unchecked(self.model, count, plan, rules) for count in self.core.counts]

    def _prepare(self) -> None:
        """The public work before a read."""

    def _plan(self, snapshot: Snapshot) -> Reservation | Prepaid | None:
        """A `RefusalError` ends the work: with that refusal, or with what it has paid for."""
        return None

    def _read(self, transaction: Transaction) -> None:
        """As much of what was planned as the transaction allows."""

    def _finish(self) -> None:
        self.draft = self.core.finish(self)

    def _settle(self, *, partly_answered: bool = False) -> None:
        """Its values are in, and the reply is yet to be drafted. What has paid is never refused."""
        self.settled, self.draft = True, None
        partly_answered &= self.refusal is None or self.refusal.code != RevisedError.code
        if self.refusal is not None and not self.receipt.cost and not partly_answered:
            self.reply = self.core.refused(self)
        else:
            self.stale = not self.core.light

    def _record(self, transaction: Transaction) -> None:
        draft = self.draft or self.core.finish(self)
        self.reply = transaction.record(self.receipt, self.core.seal(draft, self, transaction))

    def _guarded(self, step: Callable[[], None]) -> None:
        """A fault in one reply must not fail its batch, nor forfeit a shared transaction."""
        try:
            step()
        except (QueryError, RefusalError) as error:
            self.reply = refusal(error)
        except Interrupted:
            raise
        except Exception as error:
            log("reply_failed", logging.ERROR, error, dataset_id=self.core.dataset.id)
            detail = "the server failed to work out this reply; its log has the cause"
            self.reply = ServiceError("internal_error", detail)

    def _take_present_model(self, snapshot: Snapshot) -> bool:
        """False, and the work is stale, if the model has yet to take in some halfspace."""
        self.releases = snapshot.state.halfspaces, self._tables
        model = snapshot.dataset.modeller.current(*self.releases)
        self.model, self.stale = model or self.model, model is None
        return model is not None

    def _guesses(self, checklist: Checklist) -> Counts:
        """In whole rows. What the schema proves is exact."""
        sums = np.rint(checklist.sums(self.cells(checklist.tabulation).values))
        rounded = np.clip(np.clip(sums, 0, 2**62).astype(np.int64), 0, self.core.plan.ceiling)
        proved = loop.proved_counts(self.core.plan, checklist)
        return np.where(proved == loop.UNPROVED, rounded, proved)

    def _bill(self, position: int | None = None) -> Bill:
        return Bill(self.receipt, self.core.label(position))

    def _require_within_max_cost(self, *, certain: bool = False) -> None:
        max_cost = self.core.query.max_cost
        if max_cost is not None and not self.receipt.cost and as_share(self.most) > max_cost:
            raise TooCostlyError(
                f"this query may cost {in_percent(as_share(self.most))} of the budget, above the "
                f"{in_percent(max_cost)} allowed; "
                + "that is if its counts turn out hard; " * (not certain)
                + ("spend less" if self.core.query.spend else "ask for fewer groups")
                + ", or raise the cost limit"
            )
