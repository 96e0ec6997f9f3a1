"""A whole SELECT on one dataset: a core of counts, and a public rest that the engine runs."""

import copy
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Self

from app.language import MAX_COUNTS, Parsed, QueryError, Statement, compile_statement
from app.schema import Schema
from app.service.answering import combining, purchases
from app.service.answering.core import Core, Released, unchecked_because, warned
from app.service.answering.request import Body, Query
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
    """`listed` are the schemas that it may show through `information_schema`."""

    may_fail = True

    def __init__(
        self,
        dataset: Dataset,
        query: Query,
        parsed: Parsed,
        listed: Mapping[str, Schema],
        analyst: int | None,
    ) -> None:
        super().__init__(dataset, query)
        plan, schemas = self.plan, {dataset.name: dataset.schema, **listed}
        rows = plan.rows if plan.rows_exact else None
        compiled = compile_statement(parsed, schemas, rows, plan.policy.confidence)
        self.statement = compiled.allowing_for(plan.changes)
        for tabulation in self.tabulations:
            tabulation.require_in(dataset.schema.domain)
        self.buys_influence = (
            query.spend is not None
            and plan.policy.mechanism == "median"
            and not self.statement.only_counts
        )
        """What it buys is chosen on the model, and need not be its own table."""
        pays = (query.tolerance or query.spend) is not None or purchases.keeps_no_model(plan)
        self.buys = self.buys_influence or (pays and not query.unchecked and bool(self.tabulations))
        self.uses_records = self.statement.needs_model or query.sampling
        if query.tolerance is not None and self.statement.needs_model and not self.tabulations:
            detail = "tolerance buys counts; narrow a model or a weighted statistic with spend"
            raise ServiceError("invalid_query", detail)
        # All on which the reply depends, but for the rows.
        terms = parsed.normal_form, self.statement.names, sorted(schemas), query.tolerance
        asked = ["sampling"] * query.sampling + [query.spend] * bool(query.spend)
        anyones = _digest(as_text(["reply", [*terms, *asked]]).encode())
        self._bookmarks = [_digest(anyones + str(analyst).encode()), anyones]
        """The keys of the asker's own latest reply to it, and of anyone's."""
        self.purchase_key = _digest(as_text(["spend", parsed.normal_form, query.spend]).encode())

    @property
    def tabulations(self) -> Sequence[Tabulation]:
        return self.statement.tabulations

    @property
    def checklists(self) -> Sequence[Checklist]:
        return self.statement.checklists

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
        return self.statement.together

    @property
    def is_checked(self) -> bool:
        return bool(self.checklists)

    def label(self, position: int | None = None) -> str:
        return self.query.sql or ""

    def as_purchases(self) -> Sequence[Self]:
        finest = self.statement.as_purchase()
        merged = None if purchases.keeps_no_model(self.plan) else finest.merged()
        return [self._with(statement) for statement in (merged, finest) if statement]

    def _with(self, statement: Statement) -> Self:
        core = copy.copy(self)
        core.statement = statement
        return core

    def on(self, model: Model) -> Statement:
        """With its regressions fitted, and with sampling error if that is wanted."""
        if not self.uses_records:
            return self.statement
        return self.statement.on(model, sampling=self.query.sampling)

    def on_model_alone(self, model: Model) -> Body:
        return self.on(model).finish(list(map(model.estimate, self.tabulations)), None)

    def rehearse(self, model: Model) -> None:
        if self.buys:
            self.on(model).rehearse()
        else:
            self.on_model_alone(model)

    def foresee(self, model: Model | None) -> Body:
        try:
            if model is None or purchases.keeps_no_model(self.plan):
                return self.statement.rehearse()
            return self.on(model).finish(list(map(model.estimate, self.tabulations)), None)
        except QueryError as error:
            raise refusal(error) from None

    def finish(self, released: Released) -> Body:
        cells = list(map(released.cells, self.tabulations))
        return (
            self.on(released.model)
            .allowing_for(released.changes)
            .finish(cells, released.checked(), paid=released.receipt.cost > 0)
        )

    def seal(self, draft: Body, released: Released, transaction: Transaction) -> Body:
        kind = released.kind
        if (refusal := released.refusal) is not None:
            draft, kind = warned(draft, unchecked_because(_cause(refusal.detail))), "unchecked"
            if refusal.code == TooCostlyError.code:
                draft["stopped"] = True
        elif released.provisional:
            draft = warned(draft, combining.NOT_COMBINED)
        elif kind != "unchecked" and not purchases.keeps_no_model(self.plan):
            transaction.bookmark(released.receipt, self._bookmarks)
        return draft | {"dataset": self.dataset.name, "kind": kind}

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
            detail = f"{_cause(detail)}; asked unchecked it is free, and still has likely ranges"
        elif self.query.spend and _cause(detail) != detail:
            detail = f"{_cause(detail)}; spend less"
        return ServiceError(code, detail)


def _digest(text: bytes) -> bytes:
    return hashlib.blake2b(text, digest_size=16).digest()


def _cause(detail: str) -> str:
    """Without the promise that earlier queries repeat: a statement's estimates may have changed."""
    return detail.partition("; queries that were answered")[0]
