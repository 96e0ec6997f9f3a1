"""A query of `/queries` or `/batches`: counts, or one aggregate, in each declared group."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.language import MAX_THRESHOLDS, Refused, compile_question
from app.service.answering import combining, purchases
from app.service.answering.core import Core, Outcome, Released, digest, unchecked_because, warned
from app.service.answering.request import Body, Query
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.service.cache import Dataset
from app.service.errors import ServiceError
from mechanism import predicates
from mechanism.estimates import Reals, signs
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.records import Answer
from mechanism.tabulation import Checklist, Tabulation

_MOST_LIGHT_COUNTS = 256
_FIGURES = "stderr", "likely", "weak", "value", "interval"


class QueryCore(Core):
    keeps_first_figures = True

    def __init__(self, dataset: Dataset, query: Query) -> None:
        super().__init__(dataset, query)
        question = self._question = compile_question(
            dataset.schema, dataset.name, where=query.where, group_by=query.group_by, sql=query.sql
        )
        self.lists_counts, self.shows_refusals = question.is_count, bool(question.group_by)
        self.light = question.is_count and len(question.counts) <= _MOST_LIGHT_COUNTS
        # With no model, an aggregate's counts would each be charged: one partition costs two.
        self.buys = query.tolerance is not None or (
            purchases.keeps_no_model(self.plan) and not question.is_count and not query.unchecked
        )
        keys = map(predicates.key, question.counts)
        self._ranges_key = b"" if question.is_count else digest(b"ranges", *keys)
        self._first_ranges: dict[str, list[Any]] = {}
        """Those that aggregates of these counts were first given with, by name."""

    @property
    def tabulations(self) -> Sequence[Tabulation]:
        return [self._question.checklist.tabulation]

    @property
    def checklists(self) -> Sequence[Checklist]:
        return [self._question.checklist]

    @property
    def counts(self) -> Sequence[Predicate]:
        return self._question.counts

    @property
    def together(self) -> int:
        return 1 if self.lists_counts else min(len(self.counts), MAX_THRESHOLDS)

    def label(self, position: int | None = None) -> str:
        query, columns = self.query, self._question.group_by
        if position is not None or (self.lists_counts and not columns):
            return self._question.label(position or 0)
        names = ", ".join(self.dataset.schema.columns[column].name for column in columns)
        return query.sql or f"{query.where or 'TRUE'} GROUP BY {names}"

    def finish(self, released: Released) -> Body:
        plan, outcomes = self.plan, list(released.answers())
        if released.kind == "repeat":
            outcomes = [o.repeated() if isinstance(o, Answer) else o for o in outcomes]
        if self.lists_counts:
            body = self._question.assemble(outcomes, plan.rows)
            if not self.buys and (offer := purchases.offer(plan, released.receipt.cost)):
                advice = f"each group was charged apart; {purchases.advice(offer)}"
                return warned(body, advice) | {"offer": offer}
            return body
        ended = self._guess_the_rest(outcomes, released)
        deviations = self._deviations(outcomes, released)
        body = self._question.assemble(
            outcomes,
            plan.rows,
            deviations,
            plan.policy.confidence,
            rows_exact=plan.rows_exact,
            changes=released.changes,
        )
        return body if ended is None else warned(body, unchecked_because(ended.detail))

    def recall(self, snapshot: Snapshot) -> None:
        if self._ranges_key:
            self._first_ranges = snapshot.memo(self._ranges_key) or {}

    def seal(self, draft: Body, released: Released, transaction: Transaction) -> Body:
        """An aggregate repeats with its first figures, whatever the model has learnt since."""
        if self.lists_counts or purchases.keeps_no_model(self.plan):
            return draft
        groups = draft.get("groups", [draft])
        if any("error" in group or group["kind"] == "unchecked" for group in groups):
            return draft
        known, name = self._first_ranges, groups[0]["aggregate"]
        if self.buys:
            name = f"{name} within {self.query.tolerance}"
        if released.kind == "repeat" and name in known:
            for group, figures in zip(groups, known[name], strict=True):
                group.update(zip(_FIGURES, figures, strict=False))  # some have the first three only
        elif released.provisional:
            return warned(draft, combining.NOT_COMBINED)
        else:
            known[name] = [[group[field] for field in _FIGURES] for group in groups]
            transaction.remember(self._ranges_key, known)
        return draft

    def refused(self, released: Released) -> ServiceError:
        assert released.refusal is not None
        code, detail = released.refusal
        if self.buys or (offer := purchases.offer(self.plan, released.most)) is None:
            return ServiceError(code, detail)
        return ServiceError(code, f"{detail}; {purchases.advice(offer)}", offer=offer)

    def _guess_the_rest(self, outcomes: list[Outcome], released: Released) -> Refused | None:
        """A group that has paid for some counts gets its value, though the budget ended in it."""
        groups, ended = self._question.checklist.starts, None
        paid = {groups[k] for k, o in enumerate(outcomes) if isinstance(o, Answer) and o.charges}
        for position, outcome in enumerate(outcomes):
            if isinstance(outcome, Refused) and groups[position] in paid:
                guess = loop.unchecked(released.model, self.counts[position], self.plan)
                outcomes[position], ended = guess, outcome
        return ended

    def _deviations(self, outcomes: Sequence[Outcome], released: Released) -> Reals:
        """The counts' replicates, which move together."""
        checklist = self._question.checklist
        values, deviations = map(checklist.sums, released.cells(checklist.tabulation))
        rng = np.random.default_rng(0)
        for position, outcome in enumerate(outcomes):
            if isinstance(outcome, Refused):
                continue
            if outcome.exact:
                deviations[position] = 0
            elif self.buys:
                continue
            elif outcome.unclipped is not None:
                deviations[position] = (outcome.stderr or 0) * signs(1, rng)[0]
            else:
                # An answer that an earlier model gave is off by its distance from this one too.
                deviations[position] += values[position] - outcome.count
        return deviations
