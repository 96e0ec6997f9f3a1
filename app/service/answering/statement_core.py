"""A whole SELECT in one of its datasets: a core of counts, and a public rest for the engine."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Self

from app.language import MAX_COUNTS, Part, QueryError, Statement
from app.service.answering import purchases
from app.service.answering.core import Core, Released, digest, warned
from app.service.answering.request import Body, Query
from app.service.answering.shared import Shared, cause
from app.service.budget.receipts import as_text
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.service.cache import Dataset
from app.service.errors import ServiceError, refusal
from mechanism.errors import RefusalError, TooCostlyError
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.tabulation import Checklist, Tabulation


class StatementCore(Core):
    """Part `number` of the statement. Only the last part's drafts are not empty."""

    may_fail = True

    def __init__(
        self, dataset: Dataset, query: Query, shared: Shared, number: int, analyst: int | None
    ) -> None:
        super().__init__(dataset, query)
        plan, self._shared, self.number = self.plan, shared, number
        self._is_last = number == shared.read[-1]
        self._part = shared.parts[number].allowing_for(plan.changes)
        for tabulation in self.tabulations:
            tabulation.require_in(dataset.schema.domain)
        self.buys_influence = (
            query.spend is not None
            and plan.policy.mechanism == "median"
            and (shared.is_staged or not self.statement.only_counts)
        )
        """What it buys is chosen on the model, and need not be its own table."""
        pays = (query.tolerance or query.spend) is not None or purchases.keeps_no_model(plan)
        self.buys = self.buys_influence or (pays and not query.unchecked and bool(self.tabulations))
        self.uses_records = self.statement.needs_model or query.sampling
        if query.tolerance is not None and self.statement.needs_model and not self.tabulations:
            detail = "tolerance buys counts; narrow a model or a weighted statistic with spend"
            raise ServiceError("invalid_query", detail)
        asked = ["sampling"] * query.sampling + [query.spend] * bool(query.spend)
        terms = *shared.terms, query.tolerance, *asked, *shared.versions
        anyones = digest(as_text(["reply", terms]).encode())
        self._bookmarks = [digest(anyones, str(analyst).encode()), anyones]
        """The keys of the asker's own latest reply to it, and of anyone's."""
        self.purchase_key = digest(as_text(["spend", shared.terms[0], query.spend]).encode())

    @property
    def statement(self) -> Statement:
        """Seen from this part, with the others as they stand."""
        return self._among(self._part)

    @property
    def tabulations(self) -> Sequence[Tabulation]:
        return self._part.tabulations

    @property
    def checklists(self) -> Sequence[Checklist]:
        return self._part.checklists

    @property
    def list_key(self) -> bytes:
        """That of the memo on its `checklists`."""
        return self._shared.list_key(self._part.checklists)

    @cached_property
    def counts(self) -> Sequence[Predicate]:
        if (counts := sum(map(len, self.checklists))) > MAX_COUNTS:
            detail = (
                f"the statement needs {counts:,} counts, and this dataset's mechanism takes "
                f"{MAX_COUNTS:,}; group by fewer or coarser columns"
            )
            raise ServiceError("query_too_large", detail)
        return [each.predicate(k) for each in self.checklists for k in range(len(each))]

    @property
    def together(self) -> int:
        return self._part.together

    @property
    def is_checked(self) -> bool:
        return bool(self.checklists)

    def label(self, position: int | None = None) -> str:
        return self.query.sql or ""

    def as_purchases(self) -> Sequence[Self]:
        finest = self._part.as_purchase()
        merged = None if purchases.keeps_no_model(self.plan) else finest.merged()
        return [self._with(part) for part in (merged, finest) if part]

    def _with(self, part: Part) -> Self:
        core = copy.copy(self)
        core._part = part
        return core

    def on(self, model: Model) -> Part:
        return self._part.on(model, sampling=self.query.sampling)

    def guess(self, model: Model) -> None:
        """Let the other parts see the model's estimates."""
        self._shared.hold(self.number, self.on(model).guessed())

    def on_model_alone(self, model: Model) -> Body:
        return self._among(self.on(model).guessed()).fitted().reply()

    def rehearse(self, model: Model) -> None:
        self._draft(self.on(model) if self.buys else self.on(model).guessed())

    def foresee(self, model: Model | None) -> Body:
        try:
            if model is None or purchases.keeps_no_model(self.plan):
                return self.statement.rehearse()
            return self._draft(self.on(model).guessed())
        except QueryError as error:
            raise refusal(error) from None

    def finish(self, released: Released) -> Body:
        cells = list(map(released.cells, self.tabulations))
        part = self.on(released.model).allowing_for(released.changes)
        return self._draft(part.holding(cells, released.checked()), paid=released.receipt.cost > 0)

    def _draft(self, part: Part, *, paid: bool = False) -> Body:
        self._shared.hold(self.number, part)
        if not self._is_last:
            return {}
        return self._among(part).fitted().reply(paid=paid or self._shared.has_paid)

    def _among(self, part: Part) -> Statement:
        parts = self._shared.parts.copy()
        parts[self.number] = part
        return self._shared.statement.among(parts, self.number)

    def seal(self, draft: Body, released: Released, transaction: Transaction) -> Body:
        shared = self._shared
        shared.note(self.dataset.name, released)
        kind = "unchecked" if released.refusal else released.kind
        refusals = [each.refusal.code for each in shared.outcomes.values() if each.refusal]
        if caveats := shared.caveats:
            draft = reduce(warned, caveats, draft)
            draft |= {"stopped": True} if TooCostlyError.code in refusals else {}
        elif kind != "unchecked" and not purchases.keeps_no_model(self.plan):
            transaction.bookmark(released.receipt, self._bookmarks)
        return draft | {"dataset": shared.name, "kind": kind}

    def earlier(self, snapshot: Snapshot, *, refused: bool) -> Body | None:
        """Their own last one, or else anyone's. All that it holds has been released."""
        if not refused:
            with suppress(RefusalError):
                loop.reservation(self.plan, snapshot.state.tally, quota=snapshot.quota)
                return None
        for key in self._bookmarks:
            if (reply := snapshot.bookmarked(key)) is not None:
                self._bookmarks = self._bookmarks[:1]  # it may be older than another's
                return reply
        return None

    def refused(self, released: Released) -> ServiceError:
        assert released.refusal is not None
        code, detail = released.refusal
        if not self.buys:
            detail = f"{cause(detail)}; asked unchecked it is free, and still has likely ranges"
        elif self.query.spend and cause(detail) != detail:
            detail = f"{cause(detail)}; spend less"
        return ServiceError(code, detail)
