"""The core of a statement: all its aggregations of rows, and the tables that they give the rest."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.aggregates.calls import read_call
from app.language.aggregates.estimator import Figures
from app.language.aggregates.inputs import Released
from app.language.aggregates.presence import Presence
from app.language.cells.aggregation import Aggregation
from app.language.cells.evaluation import Evaluator
from app.language.cells.filters import Filter
from app.language.cells.groups import is_labelled
from app.language.cells.subcells import TooFineError
from app.language.conditions.catalog import catalog_of
from app.language.engine.connection import Engine
from app.language.engine.scales import Scale
from app.language.engine.writer import SHORT, Writer
from app.language.errors import QueryError
from app.language.limits import MAX_MODELS, Meter
from app.language.models.function import TableFunction
from app.language.parse.nodes import bare, is_aggregate, is_margin
from app.language.parse.text import spell_name, spell_text
from app.language.plan.bin_labels import with_derived_keys
from app.language.plan.builder import Builder
from app.language.plan.lineage import ANY, POSITIVE, Output
from app.language.plan.relations import (
    REPLICATE,
    Projection,
    Relation,
    Rows,
    Select,
    Source,
    rewritten,
    sized,
)
from app.language.plan.scopes import single_rows
from app.language.schema import Schema
from app.language.stacks.coarsening import coarser
from app.language.stacks.stack import Stack
from mechanism.estimates import REPLICATES, Reals
from mechanism.predicates import NOTHING

SLOTS = 2**20
"""A slot is this times the number of an aggregate among all the aggregations', plus its row."""

Reader = TypeVar("Reader", Aggregation, TableFunction)


class Aggregated(NamedTuple):
    figures: Figures
    interval: Reals
    scale: Scale
    place: tuple[str, str]
    """The table and the column that hold it."""


class Core:
    def __init__(self, engine: Engine, writer: Writer, builder: Builder) -> None:
        self._engine, self._writer, self._builder = engine, writer, builder
        self._meter = Meter()
        self.aggregations: list[Aggregation] = []
        self.models: list[TableFunction] = []
        self.stacks: dict[Aggregation | TableFunction, Stack] = {}
        """The rows that each of those reads."""
        self.warnings: set[str] = set()

    def aggregate(self, select: Select, rows: Rows) -> tuple[Source, Select]:
        """The aggregation for a SELECT on rows, and what is left to do on its table."""
        stack = rows.stack
        select = with_derived_keys(select, partial(is_labelled, self._evaluator(stack)))
        keys, sets = select.keys, select.sets
        if sets is None:
            keys = list(dict.fromkeys(bare(item) for _, item in select.items))
            sets = [tuple(range(len(keys)))]
        found = (n for e in select.results for n in e.dfs(prune=is_aggregate) if is_aggregate(n))
        nodes = [node for node in dict.fromkeys(found) if type(node) is not exp.Grouping]
        calls = list(map(read_call, nodes))
        parts = [part for call in calls for part in (*call.arguments, *call.conditions)]
        aggregation = self._reader(
            stack,
            [*select.where, *keys, *parts],
            keys,
            lambda schema, on: Aggregation(
                schema, on, select.where, keys, sets, calls, rows.weighted
            ),
        )
        for call, inputs in zip(aggregation.calls, aggregation.inputs, strict=True):
            for input_ in inputs if call.of_people else ():
                self.stacks[aggregation].require_different_people(input_)
        source, columns = self._builder.source(self._relation(aggregation))
        self.aggregations.append(aggregation)
        named = dict(zip([*keys, *nodes], columns, strict=False))
        left_out = dict(zip(keys, columns[len(keys) + len(nodes) :], strict=True))

        def replaced(node: exp.Expr) -> exp.Expr:
            if type(node) is exp.Grouping:
                return _grouping(node, left_out)
            # A constant key is left alone, and so is a window's function that looks like a call.
            if node in named and (is_aggregate(node) if node in nodes else node.find(exp.Column)):
                return named[node].copy()
            if type(node) is exp.Column and not node.table:
                detail = f"{spell_name(node.name)} must be in GROUP BY, or inside an aggregate"
                raise QueryError("invalid_query", detail, node)
            return node

        rest = rewritten(select, lambda e: e.transform(replaced))
        rest = replace(rest, where=rest.having, having=[], keys=[], sets=None)
        return source._replace(in_order=True), rest

    def model(self, function: type[TableFunction], call: exp.Expr, rows: Rows) -> TableFunction:
        if len(self.models) == MAX_MODELS:
            detail = f"a statement may have at most {MAX_MODELS} models; split it"
            raise QueryError("query_too_large", detail, call)
        items = [item for _, item in rows.items]
        model = self._reader(
            rows.stack,
            [*rows.where, *items],
            items,
            lambda schema, on: function(call, schema, on, rows.items, rows.where, rows.weighted),
        )
        self.models.append(model)
        return model

    def is_empty(self, rows: Rows) -> bool:
        """Whether a condition is false whatever the row."""
        constant = [c for c in rows.where if not c.find(exp.Column, exp.Subquery, exp.Exists)]
        return Filter(self._evaluator(rows.stack), constant, []).where == NOTHING

    def _reader(
        self,
        stack: Stack,
        expressions: list[exp.Expr],
        keys: Sequence[exp.Expr],
        build: Callable[[Schema, Evaluator], Reader],
    ) -> Reader:
        """On many values in each bin; if those are too many together, on few; then on wider bins.

        Wider bins keep apart the values of each of the `keys` that is made of one column.
        """

        def built(on: Stack, *, sparse: bool) -> Reader:
            reader = build(on.schema, self._evaluator(on, sparse=sparse))
            self.stacks[reader] = on
            return reader

        for expression in expressions:
            self._require_of_a_row(expression)
        self.warnings |= stack.require_aligned(expressions)
        with suppress(TooFineError):
            return built(stack, sparse=False)
        try:
            return built(stack, sparse=True)
        except TooFineError:
            with suppress(QueryError):  # any other refusal would speak of bins that nobody declared
                for wider, warning in coarser(stack, self._evaluator(stack), expressions, keys):
                    with suppress(TooFineError):
                        reader = built(wider, sparse=True)
                        self.warnings.add(warning)
                        return reader
            raise

    def _evaluator(self, stack: Stack, *, sparse: bool = False) -> Evaluator:
        return Evaluator(catalog_of(stack.schema), self._engine, self._writer, self._meter, sparse)

    def _require_of_a_row(self, expression: exp.Expr) -> None:
        self._writer.measure(expression, lambda _: 1)
        for node in expression.walk():
            if type(node) in (exp.Subquery, exp.Exists) or (
                type(node) is exp.Column and node.table
            ):
                detail = (
                    "single rows can depend only on a subquery that stands on its own, as in "
                    "WHERE x IN (SELECT …)"
                )
                raise QueryError("unsupported_sql", detail)
            if type(node) is exp.Window:
                raise single_rows("a window cannot run over the dataset's rows", node)
            if is_aggregate(node) or is_margin(node):
                detail = "an aggregate cannot stand inside another; use a subquery, or OVER ()"
                raise QueryError("invalid_query", detail, node)

    def _relation(self, aggregation: Aggregation) -> Relation:
        """Its columns are the keys, the aggregates, and for each key whether it is left out."""
        outputs, items, keys = [], ["id", "p"], len(aggregation.keys)
        for number, scale in enumerate([*(k.scale for k in aggregation.keys), *aggregation.scales]):
            binned = number < keys and aggregation.labelled[number]
            output, value = stored_column(f"c{number}", scale, binned)
            items.append(f"{value} AS c{number}")
            if number < keys:
                outputs.append(output._replace(distinct=aggregation.distinct(number)))
            else:
                outputs.append(_traced(output, aggregation, number - keys))
                items.append(f"s{number}")
        items += [f"c{len(outputs) + number}" for number in range(keys)]
        outputs += [Output()] * keys
        whole = Projection(f"core{len(self.aggregations)}", tuple(range(len(outputs))))
        sql = f"SELECT {', '.join(items)} FROM {whole.table} WHERE r = {REPLICATE}"
        grouped = frozenset([len(self.aggregations)] if keys else [])
        return sized(
            Relation(outputs, sql, sql, aggregation.size, aggregations=grouped, projection=whole)
        )


def stored_column(name: str, scale: Scale, binned: bool = False) -> tuple[Output, str]:
    """A column of one of the core's tables, and the SQL that reads it in its declared order."""
    order = f"ENUM({', '.join(map(spell_text, scale.labels))})" if scale.declared else ""
    length, bins = max([SHORT, *map(len, scale.labels)]), scale.labels if binned else ()
    return Output(
        length=length, order=order, bins=bins
    ), f"CAST({name} AS {order})" if order else name


def compute(
    aggregations: list[Aggregation],
    presences: list[Presence],
    released: list[Released],
    copies: int,
) -> tuple[list[Aggregated], dict[str, pa.Table]]:
    """Every aggregate, and a table for each aggregation.

    It has the first `copies` of these in turn: the estimates, the replicates and the scenarios.
    """
    aggregates: list[Aggregated] = []
    tables = {}
    for number, (aggregation, presence) in enumerate(zip(aggregations, presences, strict=True)):
        copy, row = np.divmod(np.arange(copies * aggregation.size), max(aggregation.size, 1))
        columns = {
            "r": copy,
            "id": row,
            "p": presence.marks(min(copies, 1 + REPLICATES))[:copies].ravel(),
        }
        keys, left_out = aggregation.key_columns()
        values = [key.take(row) for key in keys]
        results = aggregation.results(released[number], len(aggregates))
        for call, (figures, interval) in enumerate(results):
            columns[f"s{len(values)}"] = len(aggregates) * SLOTS + row
            scale, place = aggregation.scales[call], (f"core{number}", f"c{len(values)}")
            aggregates.append(Aggregated(figures, interval, scale, place))
            drawn = [figures.values[None]]
            if copies > 1:
                drawn.append(np.nan_to_num(figures.values) + figures.deviations.T)
                least = 1 if aggregation.counts_all(call) else -np.inf
                drawn.append(presence.scenarios(figures, least))
            values.append(scale.array(np.vstack(drawn)[:copies].ravel()))
        values += [flags[row] for flags in left_out]
        columns |= {f"c{n}": column for n, column in enumerate(values)}
        tables[f"core{number}"] = pa.table(columns)
    return aggregates, tables


def _traced(output: Output, aggregation: Aggregation, number: int) -> Output:
    kind, (least, most) = aggregation.calls[number].kind, aggregation.per_row(number)
    output = output._replace(estimated=True, counts_all=aggregation.counts_all(number))
    if kind in ("mean", "rank"):
        return output._replace(limits=(least, most))
    if kind == "moment":
        return output._replace(
            limits=POSITIVE if len(aggregation.calls[number].arguments) == 1 else ANY
        )
    return output._replace(
        limits=POSITIVE if least >= 0 else ANY, per_row=(min(least, 0), max(most, 0)), additive=True
    )


def _grouping(node: exp.Expr, left_out: dict[exp.Expr, exp.Expr]) -> exp.Expr:
    bits: exp.Expr = exp.Literal.number(0)
    for key in map(bare, node.expressions):
        if key not in left_out:
            raise QueryError("invalid_query", "GROUPING takes the columns of GROUP BY", node)
        bits = exp.Paren(this=bits * 2 + left_out[key])
    return bits
