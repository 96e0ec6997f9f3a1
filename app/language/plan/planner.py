"""Divides a statement at its aggregations of rows. Below them is the core, and above the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.conditions.catalog import catalog_of
from app.language.engine.connection import Engine
from app.language.engine.writer import SHORT, Writer
from app.language.errors import QueryError, echo
from app.language.parse.parser import CATALOGUE
from app.language.parse.table_functions import WEIGHTED, is_table_function
from app.language.parse.text import fold_name
from app.language.plan import cardinality, information_schema, lookups, models
from app.language.plan.builder import Builder
from app.language.plan.clauses import Clauses
from app.language.plan.core import Core
from app.language.plan.correlation import name_of
from app.language.plan.lineage import Output
from app.language.plan.relations import Relation, Rows, Select, Source, sized, union
from app.language.plan.scopes import Field, Scope, joined_fields, single_rows
from app.language.plan.totals import with_totals
from app.language.plan.unions import stacked
from app.language.schema import Schema
from app.language.stacks.stack import Stack

_SCHEMAS = ("", "public", "main", "halfspace")


@dataclass
class _Cte:
    """It is planned when it is first used, so one that is not costs nothing."""

    node: exp.Expr
    visible: "Mapping[str, _Cte]"
    planned: Rows | Relation | None = None


Ctes = Mapping[str, _Cte]


class Planner:
    """`stacks` are the tables that the statement names, by folded name."""

    def __init__(
        self, schemas: Mapping[str, Schema], stacks: Mapping[str, Stack], engine: Engine
    ) -> None:
        self._schemas, self._stacks, self._writer = schemas, stacks, Writer()
        self.builder = Builder(self._writer)
        self.core = Core(engine, self._writer, self.builder)
        self.tables: dict[str, pa.Table] = {}
        """Those that the rest reads, other than the core's."""

    def query(self, node: exp.Expr, ctes: Ctes, outer: Scope | None = None) -> Rows | Relation:
        for cte in node.args["with_"].expressions if node.args.get("with_") else ():
            ctes = {**ctes, fold_name(cte.alias): _Cte(cte, ctes)}
        if isinstance(node, exp.Select):
            source, fields = self._from(node, ctes, outer)
        else:
            if isinstance(node, exp.Union):
                inner = self._union(node, ctes, outer)
            elif isinstance(node, exp.Subquery):
                inner = self.query(node.this, ctes, outer)
            else:
                inner = self._table(node, ctes, outer)
            if not any(map(node.args.get, ("distinct", "order", "limit", "offset"))):
                return inner
            source, fields = self._named(inner, "")
        catalog = catalog_of(source.stack.schema) if isinstance(source, Rows) else None
        scope = Scope(fields, outer, catalog)
        select = Clauses(node, scope, self._writer, partial(self._subquery, ctes, scope)).read()
        if isinstance(source, Source):
            build = partial(self.builder.build, source)
            return with_totals(_without_constant_keys(select), self.builder.totals, build)
        if source.limit is not None:
            raise single_rows("LIMIT cannot choose among the dataset's rows", node)
        select.where = [*source.where, *select.where]
        if select.sets is not None or select.distinct:
            core, rows = self.core, source
            return with_totals(select, {}, lambda s: self.builder.build(*core.aggregate(s, rows)))
        windows = (e.find(exp.Window) for e in select.results)
        if window := next(filter(None, (*windows, *select.qualify)), None):
            raise single_rows("a window cannot run over the dataset's rows", window)
        limit = select.limit if not select.offset else 1
        return source._replace(items=select.items, where=select.where, limit=limit)

    def _relation(self, node: exp.Expr, ctes: Ctes, outer: Scope | None, what: str) -> Relation:
        found = self.query(node, ctes, outer)
        if isinstance(found, Rows):
            raise single_rows(f"{what} cannot take the dataset's rows", node)
        return found

    def _subquery(self, ctes: Ctes, scope: Scope, node: exp.Expr) -> exp.Expr:
        return self.builder.subquery(self._relation(node, ctes, scope, "a subquery's value"))

    def _union(self, node: exp.Expr, ctes: Ctes, outer: Scope | None) -> Rows | Relation:
        branches = [node.expression, node.this]
        while type(last := branches[-1]) is exp.Union and not any(
            value for name, value in last.args.items() if name not in ("this", "expression")
        ):
            branches[-1:] = last.expression, last.this
        sides = [self.query(branch, ctes, outer) for branch in reversed(branches)]
        rows = [side for side in sides if isinstance(side, Rows)]
        results = [side for side in sides if isinstance(side, Relation)]
        if rows and results:
            raise single_rows("UNION cannot mix the dataset's rows with a result", node)
        if len({*(len(side.items) for side in rows), *(len(side.columns) for side in results)}) > 1:
            raise QueryError("invalid_query", "each side of UNION needs as many columns", node)
        return stacked(rows, node) if rows else union(results)

    def _from(
        self, node: exp.Expr, ctes: Ctes, outer: Scope | None
    ) -> tuple[Rows | Source, list[Field]]:
        if not node.args.get("from_"):
            return Source(), []
        joins = node.args.get("joins") or []
        if joins and any(j.this.meta.get(lookups.RELEASED) for j in (node.args["from_"], *joins)):
            return self._looked_up(node.args["from_"].this, joins, ctes, outer)
        sides = [join.text("side").upper() for join in joins]
        optional = [
            own in ("LEFT", "FULL") or not {"RIGHT", "FULL"}.isdisjoint(sides[number:])
            for number, own in enumerate(["", *sides])
        ]
        source, fields = self._item(node.args["from_"].this, ctes, outer, optional[0])
        for join, is_optional in zip(joins, optional[1:], strict=True):
            other, more = self._item(join.this, ctes, outer, is_optional)
            if isinstance(source, Rows) or isinstance(other, Rows):
                raise single_rows("the dataset's rows cannot be joined", join)
            source, fields = self._join(join, (source, fields), (other, more), ctes, outer)
        return source, fields

    def _looked_up(
        self, first: exp.Expr, joins: list[exp.Expr], ctes: Ctes, outer: Scope | None
    ) -> tuple[Rows, list[Field]]:
        """The dataset's rows, which stand first or second, joined to earlier stages' results."""

        def resolve(scope: Scope, part: exp.Expr) -> exp.Expr:
            subquery = partial(self._subquery, ctes, scope)
            return Clauses(joins[0], scope, self._writer, subquery).resolve(part)

        results = [first, *(join.this for join in joins)]
        own = results.pop(1 if first.meta.get(lookups.RELEASED) else 0)
        if not all(result.meta.get(lookups.RELEASED) for result in results):
            raise single_rows("the dataset's rows can be joined once, early in FROM", joins[-1])
        rows, fields = self._item(own, ctes, outer, optional=False)
        assert isinstance(rows, Rows)
        for join, result in zip(joins, results, strict=True):
            conditions, fields = lookups.join(join, fields, result, resolve)
            rows = rows._replace(where=[*rows.where, *conditions])
        return rows, fields

    def _item(
        self, node: exp.Expr, ctes: Ctes, outer: Scope | None, optional: bool
    ) -> tuple[Rows | Source, list[Field]]:
        return self._named(_renamed(self.query(node, ctes, outer), node), name_of(node), optional)

    def _named(
        self, found: Rows | Relation, name: str, optional: bool = False
    ) -> tuple[Rows | Source, list[Field]]:
        if isinstance(found, Rows):
            return found, [Field(fold_name(name), *item) for item in found.items]
        source, columns = self.builder.source(found, optional)
        pairs = zip(found.columns, columns, strict=True)
        return source, [Field(fold_name(name), output.name, column) for output, column in pairs]

    def _table(self, node: exp.Expr, ctes: Ctes, outer: Scope | None) -> Rows | Relation:
        if isinstance(node, exp.Values):
            return self._values(node)
        if not isinstance(node, exp.Table):
            raise QueryError("invalid_query", "a dataset or a SELECT must stand here", node)
        if is_table_function(node.this):
            return self._function(node.this, ctes, outer)
        if fold_name(node.db) == CATALOGUE:
            return self._stored(information_schema.view(node, self._schemas))
        if not node.db and (cte := ctes.get(fold_name(node.name))):
            cte.planned = cte.planned or _renamed(self.query(cte.node.this, cte.visible), cte.node)
            return cte.planned
        stack = self._stacks.get(fold_name(node.name))
        if stack is None or fold_name(node.db) not in _SCHEMAS:
            detail = f"there is no dataset {echo('.'.join(part.name for part in node.parts))}"
            raise QueryError("unknown_table", detail, node)
        names = [column.name for column in stack.schema.columns]
        names += [stack.schema.person.column] if stack.schema.person else []
        return Rows(stack, [(name, exp.column(name, quoted=True)) for name in names], [])

    def _function(self, call: exp.Expr, ctes: Ctes, outer: Scope | None) -> Rows | Relation:
        name, rows = call.name.lower(), self.query(call.expressions[0], ctes, outer)
        if not isinstance(rows, Rows):
            detail = f"{name} takes the dataset's rows: a SELECT with no aggregate or join"
            raise QueryError("invalid_query", detail, call)
        if rows.limit is not None:
            raise single_rows("LIMIT cannot choose among the dataset's rows", call)
        if name != WEIGHTED:
            model = self.core.model(models.FUNCTIONS[name], call, rows)
            return models.relation_of(model, len(self.core.models) - 1)
        if lacking := [b.dataset.name for b in rows.stack.branches if not b.dataset.schema.weight]:
            detail = f"{echo(lacking[0])} has no survey weights: its schema names no `weight`"
            raise QueryError("invalid_query", detail, call)
        return rows._replace(weighted=True)

    def _stored(self, table: pa.Table) -> Relation:
        held = f"listing{len(self.tables)}"
        columns = {f"c{number}": column for number, column in enumerate(table.columns)}
        self.tables[held] = pa.table({"id": np.arange(len(table)), **columns})
        outputs = [
            Output(name, length=500, distinct=len(table[name].unique()))
            for name in table.column_names
        ]
        return Relation(outputs, f"SELECT * FROM {held}", f"SELECT * FROM {held}", len(table))

    def _values(self, node: exp.Expr) -> Relation:
        rows = [row.expressions for row in node.expressions]
        if len(set(map(len, rows))) > 1 or node.find(exp.Column, exp.Query, exp.Star):
            raise QueryError("invalid_query", "VALUES takes rows of constants, all as long", node)
        outputs = []
        for number, column in enumerate(zip(*rows, strict=True)):
            length = max(self._writer.measure(value, lambda _: SHORT) for value in column)
            outputs.append(Output(f"col{number}", length=length, distinct=len(set(column))))
        listed = ", ".join(
            f"({n}, {', '.join(map(self.builder.sql, row))})" for n, row in enumerate(rows)
        )
        names = ", ".join(f"c{number}" for number in range(len(outputs)))
        sql = f"SELECT * FROM (VALUES {listed}) AS listed(id, {names})"
        return sized(Relation(outputs, sql, sql, len(rows)))

    def _join(
        self,
        node: exp.Expr,
        left: tuple[Source, list[Field]],
        right: tuple[Source, list[Field]],
        ctes: Ctes,
        outer: Scope | None,
    ) -> tuple[Source, list[Field]]:
        (first, fields), (second, more) = left, right
        side = node.text("side").upper()
        tests, fields = joined_fields(node, fields, more)
        scope = Scope(fields, outer)
        if on := node.args.get("on"):
            clauses = Clauses(node, scope, self._writer, partial(self._subquery, ctes, scope))
            tests.append(clauses.resolve(on))
        where = node.parent.args.get("where") if node.parent and not side else None
        filters = [where.this.transform(partial(_within, scope))] if where else []
        sides = (first.tables, first.size), (second.tables, second.size)
        matched = cardinality.pairs(*sides, [*tests, *filters], self.builder.output)
        size = max(matched, first.size, second.size)
        cardinality.require_few_rows(size, "this join", node)
        condition = " AND ".join(map(self.builder.sql, tests)) or "TRUE"
        strict = f"{first.strict} {side} JOIN {second.strict} ON {condition}"
        # Rows that an outer join did not match must stay unmatched.
        lefts = first.strict if side in ("RIGHT", "FULL") else first.relaxed
        rights = second.strict if side in ("LEFT", "FULL") else second.relaxed
        noisy_rows = (
            first.noisy_rows or second.noisy_rows or any(map(self.builder.is_estimated, tests))
        )
        relaxed = f"{lefts} {side} JOIN {rights} ON {condition}"
        doubtful_rows = (
            first.doubtful_rows or second.doubtful_rows or any(map(self.builder.is_doubtful, tests))
        )
        tables = first.tables + second.tables
        return Source(
            strict, relaxed, tables, size, noisy_rows, doubtful_rows=doubtful_rows
        ), fields


def _renamed(found: Rows | Relation, node: exp.Expr) -> Rows | Relation:
    """With the names that an alias such as t(a, b) gives its first columns."""
    names = dict(enumerate(node.alias_column_names))
    if isinstance(found, Rows):
        return found._replace(items=[(names.get(n, a), b) for n, (a, b) in enumerate(found.items)])
    columns = [c._replace(name=names.get(n, c.name)) for n, c in enumerate(found.columns)]
    return found._replace(columns=columns)


def _without_constant_keys(select: Select) -> Select:
    """The engine would take a whole number among them for a column's position."""
    return replace(select, keys=[exp.cast(k, "DOUBLE") if k.is_number else k for k in select.keys])


def _within(scope: Scope, node: exp.Expr) -> exp.Expr:
    """As much of a condition's names as the tables so far can explain."""
    field = scope.own(node.name, node.table, node) if type(node) is exp.Column else None
    return field.value.copy() if field else node
