"""A compiled statement: the counts that it needs, and how their estimates make its reply."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sqlglot import exp

from app.language.aggregates.guarantees import Checked
from app.language.aggregates.inputs import Released
from app.language.aggregates.presence import SKIPPED
from app.language.cells.aggregation import Aggregation
from app.language.cells.grid import too_many_cells
from app.language.conditions.catalog import catalog_of
from app.language.conditions.compiler import explaining
from app.language.engine.connection import Engine
from app.language.errors import QueryError
from app.language.execute import pooling
from app.language.execute.influence import influence_on
from app.language.execute.parts import Part
from app.language.execute.rest import Rest
from app.language.limits import MAX_CELLS, MAX_STACKED_CELLS
from app.language.models.function import Fitted, TableFunction
from app.language.models.pooled import Pooled
from app.language.parse.allowlist import ROWS
from app.language.parse.parser import Parsed
from app.language.parse.text import fold_name
from app.language.plan.planner import Planner
from app.language.plan.relations import Relation, Rows, Select
from app.language.postgres.meaning import as_in_postgres, surprises
from app.language.schema import Schema
from app.language.stacks.branches import Dataset
from app.language.stacks.stack import Stack
from mechanism.estimates import Estimates, likely_factor
from mechanism.model.estimator import Model
from mechanism.model.forecast import Influence
from mechanism.tabulation import Checklist, Tabulation


@dataclass(frozen=True, eq=False)
class Statement:
    """It has a part for each dataset, and is seen from one of them: its own.

    Counts, models and purchases are those of its own part. The others stay as they were given.
    """

    parts: Sequence[Part]
    models: Sequence[TableFunction]
    _aggregations: list[Aggregation]
    _stacks: Mapping[Aggregation | TableFunction, Stack]
    _rest: Rest
    _confidence: float
    _reads: bool
    _warnings: Sequence[str]
    _own: int = 0
    _fits: Sequence[Fitted] = ()

    def among(self, parts: Sequence[Part], own: int) -> Self:
        return replace(self, parts=tuple(parts), _own=own)

    @property
    def part(self) -> Part:
        return self.parts[self._own]

    @property
    def needs_model(self) -> bool:
        return bool(self.parts) and self.part.needs_model

    @property
    def tabulations(self) -> tuple[Tabulation, ...]:
        return self.part.tabulations if self.parts else ()

    @property
    def checklists(self) -> tuple[Checklist, ...]:
        return self.part.checklists if self.parts else ()

    @property
    def names(self) -> list[str]:
        """Of the reply's columns."""
        return [column.name for column in self._rest.relation.columns]

    @property
    def factor(self) -> float:
        """The standard errors on each side of its likely ranges."""
        return likely_factor(self._confidence)

    @property
    def only_counts(self) -> bool:
        kinds = {(call.kind, each.weighted) for each in self._aggregations for call in each.calls}
        return not self.models and kinds <= {("count", False)}

    def on(self, model: Model, *, sampling: bool = False) -> Self:
        """With its models fitted, and with sampling error if that is wanted. Raises QueryError."""
        return self._changed(lambda part: part.on(model, sampling=sampling)).fitted()

    def fitted(self) -> Self:
        """Once every part that needs a model is on one. Raises QueryError."""
        with np.errstate(all="ignore"):
            fits = [each.fit(self._records(each), self._confidence) for each in self.models]
        return replace(self, _fits=fits)

    def finish(
        self,
        estimates: Sequence[Estimates],
        checked: Sequence[Checked] | None,
        *,
        paid: bool = False,
    ) -> dict[str, Any]:
        """The reply, from a result for each tabulation and, unless unchecked, each checklist."""
        return self._changed(lambda part: part.holding(estimates, checked)).reply(paid=paid)

    def reply(self, *, paid: bool = False) -> dict[str, Any]:
        """From what its parts hold. If anything was `paid`, the engine allows far more work."""
        return self._reply(self._reads and all(part.is_checked for part in self.parts), paid)

    def rehearse(self) -> dict[str, Any]:
        """The reply to made-up counts, which shows most faults before anything is paid for."""
        return self._changed(Part.made_up)._reply(guaranteed=False, paid=False)

    def influence(self) -> Influence:
        """Once it is `on` a model: that of each kind of row on its result. Raises QueryError."""
        records, dataset, aggregations = self.part.records, self.part.dataset, self._aggregations
        assert records is not None
        with np.errstate(all="ignore"), Engine() as running:
            released = self._changed(Part.guessed)._released(guaranteed=False)
            read = self._rest.gradients(running, aggregations, released, self.models, self._fits)
            found = [
                (each, self._stacks[aggregation])
                for aggregation, counts in zip(aggregations, released, strict=True)
                for each in aggregation.linearised(counts)
            ]
            for model, fit in zip(self.models, self._fits, strict=True):
                found.append((model.linearised(self._records(model), fit), self._stacks[model]))
            estimates = [(each, stack.branches_of(dataset)) for each, stack in found]
            return influence_on(estimates, read, records, dataset.schema)

    def _changed(self, change: Callable[[Part], Part]) -> Self:
        parts = (change(part) if n == self._own else part for n, part in enumerate(self.parts))
        return replace(self, parts=tuple(parts))

    def _records(self, reader: Aggregation | TableFunction) -> Pooled:
        return pooling.records(self._stacks[reader], self.parts)

    def _released(self, *, guaranteed: bool) -> list[Released]:
        """For each aggregation."""
        factor = self.factor
        return [
            pooling.weighted(self._stacks[a], a.all_inputs, self.parts, factor)
            if a.weighted
            else pooling.counts(self._stacks[a], a.all_inputs, self.parts, factor, guaranteed)
            for a in self._aggregations
        ]

    def _reply(self, guaranteed: bool, paid: bool) -> dict[str, Any]:
        factor, aggregations, fits = self.factor, self._aggregations, self._fits
        with np.errstate(all="ignore"), Engine(paid=paid) as running:
            released = self._released(guaranteed=guaranteed)
            body, skips = self._rest.run(running, aggregations, released, self.models, fits, factor)
        said = [each.warnings for each in aggregations] + [fit.warnings for fit in fits]
        if fits:
            body["models"] = [fit.summary for fit in fits]
        for records in (part.records for part in self.parts):
            if records is not None and records.sampling:
                body["sampling"] = True
                said.append(records.warnings)
        warnings = [*self._warnings, *sorted(set().union(*said)), *[SKIPPED] * skips]
        return body | {"warnings": list(dict.fromkeys(warnings)) if self._reads else []}


def compile_statement(
    parsed: Parsed,
    tables: Mapping[str, Stack | Schema],
    rows: int | None = None,
    confidence: float = 0.95,
) -> Statement:
    """`tables` are those that the caller may see. Raises QueryError.

    A bare schema is that of one dataset with so many `rows`, or None if that is private.
    """
    schemas = {name: t.schema if isinstance(t, Stack) else t for name, t in tables.items()}
    stacks: dict[str, Stack] = {}
    for name, table in tables.items():
        if fold_name(name) in parsed.datasets:
            stack = table if isinstance(table, Stack) else Stack.of(Dataset(name, table, rows))
            stacks.setdefault(fold_name(name), stack)
    catalog = next((catalog_of(stack.schema) for stack in stacks.values()), None)
    with explaining(parsed.text, catalog), np.errstate(all="ignore"), Engine() as running:
        planner = Planner(schemas, stacks, running)
        tree = as_in_postgres(parsed.tree, schemas) if parsed.dialect else parsed.tree
        found = planner.query(tree, {})
        limit = parsed.tree.args.get("limit")
        reads = limit is None or limit.expression != exp.Literal.number(0)
        if isinstance(found, Rows):
            found, reads = _headings(planner, found), False
        if parsed.is_subquery:
            found = planner.builder.without_empty_groups(found)
        for number in sorted(planner.builder.empty_groups.counted):
            planner.core.aggregations[number].count_rows()
    core = planner.core
    datasets = dict.fromkeys(b.dataset for stack in stacks.values() for b in stack.branches)
    tabulations = {r.tabulation for a in core.aggregations for r in a.all_inputs}
    if sum(table.size for table in tabulations) > 2 * MAX_CELLS:
        raise too_many_cells("all that these aggregates need")
    parts = [Part.of(dataset, core.stacks if reads else {}) for dataset in datasets]
    if (cells := sum(table.size for p in parts for table in p.tabulations)) > MAX_STACKED_CELLS:
        detail = (
            f"its {len(parts)} datasets would need {cells:,} cells, and the limit is "
            f"{MAX_STACKED_CELLS:,}; use fewer groups, or fewer parts"
        )
        raise QueryError("query_too_large", detail)
    rest = Rest(found, planner.builder.margins, planner.tables)
    warnings = [
        *parsed.warnings,
        *(surprises(tree) if parsed.dialect else ()),
        *sorted(core.warnings),
    ]
    return Statement(
        parts, core.models, core.aggregations, core.stacks, rest, confidence, reads, warnings
    )


def _headings(planner: Planner, rows: Rows) -> Relation:
    """Tools ask for no rows, with LIMIT 0 or WHERE 1 = 0, to learn the names and types."""
    if rows.limit != 0 and not planner.core.is_empty(rows):
        raise QueryError("unsupported_sql", ROWS)
    person = rows.stack.schema.person
    unstored = exp.cast(exp.Literal.string(""), "TEXT")
    items = [(n, unstored if person and e.name == person.column else e) for n, e in rows.items]
    select = Select(items, [exp.false()], distinct=True, limit=0)
    named = Rows(replace(rows.stack, aligned={}), items, [])  # no value is used
    return planner.builder.build(*planner.core.aggregate(select, named))
