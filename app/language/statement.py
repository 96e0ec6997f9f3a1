"""A compiled statement: the counts that it needs, and how their estimates make its reply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any, Self

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.aggregates.guarantees import Checked
from app.language.aggregates.inputs import Input, Released
from app.language.aggregates.presence import SCENARIOS, SKIPPED
from app.language.cells.aggregation import Aggregation
from app.language.cells.grid import too_many_cells
from app.language.conditions.catalog import catalog_of
from app.language.conditions.compiler import explaining
from app.language.engine.connection import Engine
from app.language.engine.scales import NUMBER
from app.language.errors import QueryError
from app.language.execute import results
from app.language.execute.gradients import gradients
from app.language.execute.influence import influence_on
from app.language.execute.purchase import Partition
from app.language.limits import MAX_CELLS
from app.language.models.function import Fitted, TableFunction
from app.language.models.records import Records
from app.language.parse.allowlist import ROWS
from app.language.parse.parser import Parsed
from app.language.parse.text import fold_name
from app.language.plan.core import compute
from app.language.plan.models import tables_of
from app.language.plan.planner import Planner
from app.language.plan.relations import Relation, Rows, Select
from app.language.postgres.meaning import as_in_postgres
from app.language.schema import Schema
from mechanism.estimates import REPLICATES, Estimates, Reals, likely_factor
from mechanism.model.estimator import Model
from mechanism.model.forecast import Influence
from mechanism.tabulation import Checklist, Tabulation


@dataclass(frozen=True, eq=False)
class Statement:
    _relation: Relation
    _margins: Sequence[Relation]
    _aggregations: list[Aggregation]
    _tables: Mapping[str, pa.Table]
    _rows: int | None
    _confidence: float
    _reads: bool
    _schema: Schema | None
    models: Sequence[TableFunction]
    _warnings: Sequence[str]
    _partition: Partition | None = None
    _records: Records | None = None
    _fits: Sequence[Fitted] = ()
    _changes: int = 0

    @property
    def needs_model(self) -> bool:
        """Whether it has a model or survey weights, and so must be put `on` a model's records."""
        return self._reads and (bool(self.models) or any(a.weighted for a in self._aggregations))

    def allowing_for(self, changes: int) -> Self:
        """With likely ranges that hold though so many rows have changed since the estimates."""
        return self if changes == self._changes else replace(self, _changes=changes)

    def on(self, model: Model, *, sampling: bool = False) -> Self:
        """With its models fitted, and with sampling error if that is wanted. Raises QueryError."""
        assert self._schema is not None
        records = Records(model, self._schema, sampling=sampling, changes=self._changes)
        with np.errstate(all="ignore"):
            fits = [each.fit(records, self._confidence) for each in self.models]
        return replace(self, _records=records, _fits=fits)

    @cached_property
    def tabulations(self) -> tuple[Tabulation, ...]:
        """The tables whose cells must be estimated. There are none if no row bears on the reply."""
        if self._partition is not None:
            return (self._partition.tabulation,)
        return self._own_tables if self._reads else ()

    @cached_property
    def checklists(self) -> tuple[Checklist, ...]:
        """The counts on which the guaranteed intervals rest."""
        if self._partition is not None:
            return tuple(map(self._partition.checklist, self._own_lists))
        return self._own_lists if self._reads else ()

    @property
    def names(self) -> list[str]:
        """Of the reply's columns."""
        return [column.name for column in self._relation.columns]

    @property
    def together(self) -> int:
        """The most counts on which one guaranteed interval rests."""
        return max((input_.together for input_ in self._inputs), default=1)

    def as_purchase(self) -> Self:
        """The same statement on a single table. Raises QueryError if that is too large."""
        return replace(self, _partition=Partition(self._own_tables)) if self.tabulations else self

    def merged(self) -> Self | None:
        """After `as_purchase`: the same on far fewer cells, if it tells only those apart."""
        samples = [(r.tabulation, r.sample) for r in self._inputs]
        own = [(table, sample) for table, sample in samples if table in self._own_tables]
        partition = None if self._partition is None else self._partition.merged(own)
        return None if partition is None else replace(self, _partition=partition)

    def finish(
        self,
        estimates: Sequence[Estimates],
        checked: Sequence[Checked] | None,
        *,
        paid: bool = False,
    ) -> dict[str, Any]:
        """The reply, from a result for each tabulation and, unless unchecked, each checklist.

        Once anything is `paid` for it, the engine allows it far more work than it passed with.
        """
        if not self._reads:
            return self.rehearse()
        found = [Estimates(e.values, np.ascontiguousarray(e.deviations)) for e in estimates]
        sampling = self._sampling_errors(found)
        if self._partition is not None:
            found = [self._partition.estimates(table, found[0]) for table in self._own_tables]
        cells = dict(zip(self._own_tables, found, strict=True))
        if checked is None and self.checklists:
            return self._reply(cells, None, sampling, paid)
        lists = dict(zip(self._own_lists, checked or (), strict=True))
        for checklist in self._lists:
            if (rows := self._proved(checklist.tabulation)) is not None:
                lists[checklist] = Checked(
                    *[checklist.sums(np.full(checklist.tabulation.size, rows))] * 3
                )
        return self._reply(cells, lists, sampling, paid)

    @property
    def only_counts(self) -> bool:
        kinds = {call.kind for aggregation in self._aggregations for call in aggregation.calls}
        return not self.needs_model and kinds <= {"count"}

    def influence(self) -> Influence:
        """Once it is `on` a model: that of each kind of row on its result. Raises QueryError."""
        records, schema, aggregations = self._records, self._schema, self._aggregations
        assert records is not None and schema is not None
        with np.errstate(all="ignore"), Engine() as running:
            cells = {table: records.model.estimate(table) for table in self._own_tables}
            released = self._released(cells, None, {})
            presences = list(map(Aggregation.presence, aggregations, released))
            aggregates, tables = compute(aggregations, presences, released, 1)
            estimates, fitted = tables_of(self.models, self._fits, len(aggregates), 1)
            running.hold(self._tables)
            read = gradients(running, self._relation, aggregates + estimates, tables | fitted)
            parts = [*chain(*map(Aggregation.linearised, aggregations, released))]
            parts += map(TableFunction.linearised, self.models, repeat(records), self._fits)
            return influence_on(parts, read, records, schema)

    def rehearse(self) -> dict[str, Any]:
        """The reply to made-up counts, which shows most faults before anything is paid for."""
        return self._reply({table: _made_up(table) for table in self._own_tables}, None, {})

    def _proved(self, table: Tabulation) -> int | None:
        """The rows in each of its cells, if the schema proves that."""
        if not table.possible.any():
            return 0
        return self._rows if table.exhaustive and not table.shape else None

    def _sampling_errors(self, found: Sequence[Estimates]) -> dict[Tabulation, Reals]:
        if self._records is None or not self._records.sampling:
            return {}
        if self._partition is None:
            return self._records.sampling_errors(self._own_tables)
        counts = found[0].values
        drawn = Estimates(counts, self._records.sampling_error_of(counts, self._rows))
        return {t: self._partition.estimates(t, drawn).deviations for t in self._own_tables}

    def _weighted(self, aggregation: Aggregation, factor: float) -> Released:
        """No count of it is checked, and none is bounded by the number of rows."""
        tables, records = {r.tabulation for r in aggregation.all_inputs}, self._records
        if records is None:
            return Released({table: _made_up(table) for table in tables}, None, factor, None)
        sampling = records.sampling_errors(tables, weighted=True)
        return Released({t: records.weighted(t) for t in tables}, None, factor, None, sampling)

    def _released(
        self,
        cells: Mapping[Tabulation, Estimates],
        checked: Mapping[Checklist, Checked] | None,
        sampling: Mapping[Tabulation, Reals],
    ) -> list[Released]:
        """For each aggregation."""
        factor, read = likely_factor(self._confidence), (r.tabulation for r in self._inputs)
        known = {t: _exactly(rows, t) for t in read if (rows := self._proved(t)) is not None}
        plain = Released({**cells, **known}, checked, factor, self._rows, sampling, self._changes)
        return [self._weighted(a, factor) if a.weighted else plain for a in self._aggregations]

    def _reply(
        self,
        cells: Mapping[Tabulation, Estimates],
        checked: Mapping[Checklist, Checked] | None,
        sampling: Mapping[Tabulation, Reals],
        paid: bool = False,
    ) -> dict[str, Any]:
        factor = likely_factor(self._confidence)
        varies = any(c.derived for r in (self._relation, *self._margins) for c in r.columns)
        with np.errstate(all="ignore"), Engine(paid=paid) as running:
            released = self._released(cells, checked, sampling)
            presences = list(map(Aggregation.presence, self._aggregations, released))
            in_doubt = any((p.possibly != p.clearly).any() for p in presences)
            copies = 1 + varies * (REPLICATES + SCENARIOS * in_doubt)
            aggregates, tables = compute(self._aggregations, presences, released, copies)
            estimates, fitted = tables_of(self.models, self._fits, len(aggregates), copies)
            aggregates += estimates
            running.hold({**self._tables, **tables, **fitted})
            for number, relation in enumerate(self._margins):
                ids, (column,) = results.run(running, relation, aggregates, factor, copies)
                halves = {"name": ids, "half": NUMBER.array(column.margins)}
                running.hold({f"margin{number}": pa.table(halves)})
            _, columns = results.run(running, self._relation, aggregates, factor, copies)
        body = results.reply(columns)
        said = [each.warnings for each in self._aggregations] + [f.warnings for f in self._fits]
        if self._fits:
            body["models"] = [fit.summary for fit in self._fits]
        if self._records is not None and self._records.sampling:
            body["sampling"] = True
            said.append(self._records.warnings)
        warnings = [*self._warnings, *sorted(set().union(*said))]
        warnings += [SKIPPED] * any(not presence.seemingly.all() for presence in presences)
        warnings = list(dict.fromkeys(warnings))
        return body | {"warnings": warnings if self._reads else []}

    @cached_property
    def _inputs(self) -> list[Input]:
        unweighted = (a for a in self._aggregations if not a.weighted)
        return list(dict.fromkeys(r for aggregation in unweighted for r in aggregation.all_inputs))

    @cached_property
    def _own_tables(self) -> tuple[Tabulation, ...]:
        tables = dict.fromkeys(input_.tabulation for input_ in self._inputs)
        return tuple(table for table in tables if self._proved(table) is None)

    @cached_property
    def _own_lists(self) -> tuple[Checklist, ...]:
        return tuple(c for c in self._lists if self._proved(c.tabulation) is None)

    @cached_property
    def _lists(self) -> tuple[Checklist, ...]:
        thresholds = (each for input_ in self._inputs for each in input_.thresholds)
        return tuple(checklist for each in thresholds for checklist in each.checklists)


def compile_statement(
    parsed: Parsed, schemas: Mapping[str, Schema], rows: int | None = None, confidence: float = 0.95
) -> Statement:
    """`schemas` are those of the caller's datasets, and `rows` is None if it is private.

    Raises QueryError.
    """
    schema = next((s for name, s in schemas.items() if fold_name(name) == parsed.dataset), None)
    catalog = catalog_of(schema) if schema else None
    with explaining(parsed.text, catalog), np.errstate(all="ignore"), Engine() as running:
        planner = Planner(schemas, schema, running)
        tree = as_in_postgres(parsed.tree, schemas) if parsed.dialect else parsed.tree
        found = planner.query(tree, {})
        limit = parsed.tree.args.get("limit")
        reads = limit is None or limit.expression != exp.Literal.number(0)
        if isinstance(found, Rows):
            found, reads = _headings(planner, found, schema), False
        if parsed.is_subquery:
            found = planner.builder.without_empty_groups(found)
        for number in sorted(planner.builder.empty_groups.counted):
            planner.core.aggregations[number].count_rows()
    margins, aggregations = planner.builder.margins, planner.core.aggregations
    statement = Statement(
        found,
        margins,
        aggregations,
        planner.tables,
        rows,
        confidence,
        reads,
        schema,
        planner.core.models,
        parsed.warnings,
    )
    weighted = {r.tabulation for a in aggregations if a.weighted for r in a.all_inputs}
    if sum(table.size for table in (*statement.tabulations, *weighted)) > 2 * MAX_CELLS:
        raise too_many_cells("all that these aggregates need")
    return statement


def _made_up(table: Tabulation) -> Estimates:
    return _exactly(1 + 1000 / table.size, table)


def _exactly(rows: float, table: Tabulation) -> Estimates:
    return Estimates(np.full(table.size, float(rows)), np.zeros((table.size, REPLICATES)))


def _headings(planner: Planner, rows: Rows, schema: Schema | None) -> Relation:
    """Tools ask for no rows, with LIMIT 0 or WHERE 1 = 0, to learn the names and types."""
    if rows.limit != 0 and not planner.core.is_empty(rows.where):
        raise QueryError("unsupported_sql", ROWS)
    person = schema.person.column if schema and schema.person else None
    items = [(name, item) for name, item in rows.items if item.name != person]
    select = Select(items, [exp.false()], distinct=True, limit=0)
    return planner.builder.build(*planner.core.aggregate(select))
