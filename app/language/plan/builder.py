"""Writes a SELECT on relations as a relation."""

from dataclasses import replace

from sqlglot import exp

from app.language.aggregates.presence import ABSENT
from app.language.engine.writer import SHORT, Writer, write
from app.language.errors import QueryError
from app.language.parse.nodes import ORDERINGS, bare, has_aggregate, is_margin
from app.language.plan import cardinality
from app.language.plan.bin_labels import require_labels
from app.language.plan.empty_groups import EmptyGroups
from app.language.plan.lineage import Output, trace
from app.language.plan.relations import Projection, Relation, Select, Source, rewritten, sized


class Builder:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._outputs: dict[tuple[str, str], Output] = {}
        self._sizes: dict[str, int] = {}
        self._projections: dict[str, Projection | None] = {}
        self.empty_groups = EmptyGroups(self.output, self.sql)
        self.margins: list[Relation] = []
        """The argument of each MARGIN. Their half-widths go in the tables margin0, margin1, …."""
        self.totals: dict[exp.Expr, exp.Expr] = {}
        """For each column that may hold a total, what is above 0 where it does."""

    def source(self, relation: Relation, optional: bool = False) -> tuple[Source, list[exp.Expr]]:
        """The relation under a new name, and its columns. An outer join makes it `optional`."""
        name = f"t{len(self._sizes)}"
        self._sizes[name], self._projections[name] = relation.size, relation.projection
        relation = self.empty_groups.add(name, relation, optional)
        columns: list[exp.Expr] = []
        for number, output in enumerate(relation.columns):
            self._outputs[name, f"c{number}"] = output
            columns.append(exp.column(f"c{number}", name))
        for hidden, number in enumerate(relation.totals, len(columns)):
            self.totals[columns[number].copy()] = exp.column(f"c{hidden}", name)
        strict, relaxed = (f"({sql}) AS {name}" for sql in (relation.strict, relation.relaxed))
        source = Source(strict, relaxed, (name,), relation.size, relation.noisy_rows)
        return source._replace(doubtful_rows=relation.doubtful_rows), columns

    def subquery(self, relation: Relation) -> exp.Expr:
        listed = ", ".join(f"c{number}" for number in range(len(relation.columns)))
        strict = self.without_empty_groups(relation).strict
        first, sql = relation.columns[0], f"SELECT {listed} FROM ({strict})"
        columns = relation.columns
        doubtful = (
            bool(relation.aggregations)
            or relation.doubtful_rows
            or any(c.doubtful for c in columns)
        )
        estimated = doubtful or relation.noisy_rows or any(c.estimated for c in columns)
        self._outputs["", sql] = Output(
            "", estimated, estimated, None, first.limits, length=first.length, doubtful=doubtful
        )
        return exp.Var(this=sql)

    def without_empty_groups(self, relation: Relation) -> Relation:
        if not relation.aggregations:
            return relation
        self.empty_groups.counted |= relation.aggregations
        strict = f"SELECT * FROM ({relation.strict}) WHERE p > {ABSENT}"
        return relation._replace(strict=strict, projection=None)

    def output(self, node: exp.Expr) -> Output | None:
        if type(node) is exp.Column or type(node) is exp.Var:
            found = self._outputs.get((node.text("table"), node.name))
            return found or self.empty_groups.tests.get(node.name)
        return None

    def is_estimated(self, node: exp.Expr, noisy_rows: bool = False) -> bool:
        return trace(node, self.output, noisy_rows)[0].estimated

    def is_doubtful(self, node: exp.Expr) -> bool:
        return trace(node, self.output, False)[0].doubtful

    def sql(self, node: exp.Expr) -> str:
        self._measure(node)
        if type(node) is exp.Column and (node.table, node.name) in self._outputs:
            return f"{node.table}.{node.name}"
        require_labels(node, self.output)
        for test in list(node.find_all(*ORDERINGS)):
            sides = list(test.iter_expressions())
            order = next((o.order for o in map(self.output, sides) if o and o.order), "")
            for side in (side for side in sides if order and side.is_string):
                side.replace(exp.Var(this=f"CAST({write(side)} AS {order})"))
        return write(node)

    def build(self, source: Source, select: Select) -> Relation:
        with self._writer.on_rows(self._rows_seen(source, select)):
            relation = self._build(source, select)
        return relation._replace(projection=self._projection(source, select))

    def _projection(self, source: Source, select: Select) -> Projection | None:
        items = [bare(item) for _, item in select.items]
        below = self._projections[source.tables[0]] if len(source.tables) == 1 else None
        if below is None or select != Select(select.items):
            return None
        if not all(type(item) is exp.Column and item.table in source.tables for item in items):
            return None
        return below._replace(columns=tuple(below.columns[int(item.name[1:])] for item in items))

    def _rows_seen(self, source: Source, select: Select) -> int:
        """A subquery that refers to an outer query's rows is joined with them."""
        columns = (c for e in (*select.where, *select.results) for c in e.find_all(exp.Column))
        outer = {column for column in columns if column.table not in source.tables}
        if not outer:
            return source.size
        tables = {column.table for column in outer}
        askers = cardinality.groups(outer, max(self._sizes.get(t, 1) for t in tables), self.output)
        sides = (source.tables, source.size), (tables, askers)
        rows = cardinality.pairs(*sides, select.where, self.output)
        cardinality.require_few_rows(rows, "this subquery, run for each row,")
        return rows

    def _size(self, source: Source, select: Select) -> int:
        """Before any filter or limit."""
        sets = [[e for _, e in select.items]] if select.distinct else []
        if select.sets is not None:
            sets = [[select.keys[k] for k in chosen] for chosen in select.sets]
        return (
            sum(cardinality.groups(keys, source.size, self.output) for keys in sets) or source.size
        )

    def _distinct(self, item: exp.Expr, source: Source, select: Select) -> int | None:
        numbers_rows = type(item) is exp.Window and type(item.this) is exp.RowNumber
        if (numbers_rows and not item.args.get("partition_by")) or select.keys == [bare(item)]:
            return self._size(source, select)
        return cardinality.distinct(item, self.output)

    def _build(self, source: Source, select: Select) -> Relation:
        distinct = [self._distinct(item, source, select) for _, item in select.items]
        select = self._with_margins(source, select)
        source = self.empty_groups.unmatched(source, select)
        if any(map(self.is_doubtful, [*select.where, *select.keys])):
            source = source._replace(doubtful_rows=True)
        select = self.empty_groups.skipping(source, select)
        grouped = select.sets is not None
        windowed = any(e.find(exp.Window) for e in select.results)
        noisy_rows = source.noisy_rows or any(map(self.is_estimated, [*select.where, *select.keys]))
        noisy_rows = noisy_rows or any(self.is_estimated(e, noisy_rows) for e in select.having)
        columns, strict, relaxed = self._items(source, select, noisy_rows)
        columns = [c._replace(distinct=n) for c, n in zip(columns, distinct, strict=True)]
        aggregations = self.empty_groups.aggregations(
            source.tables if select.keys or not grouped else ()
        )
        for items in (strict, relaxed) if aggregations else ():
            items.append(f"{self.empty_groups.mark(source, select)} AS p")
        size = self._size(source, select)
        # A limit that bites must not be filled with empty groups.
        chooses = bool(aggregations) and (select.offset > 0 or (select.limit or size) < size)
        ids = [f"min({table}.id)" if grouped else f"{table}.id" for table in source.tables]
        order = [(self.sql(e), direction) for e, direction in select.order]
        if order or source.in_order or grouped or windowed or len(ids) > 1:
            order += [(natural, "") for natural in ids]
        elif chooses:
            order = [("row_number() OVER ()", "")]
        strict += [f"{sql} AS o{number}" for number, (sql, _) in enumerate(order)]
        inner = f"SELECT {', '.join(strict)} {self._clauses(source.strict, select)}"
        ways = [f"o{number}{way}" for number, (_, way) in enumerate(order)]
        text = _finished(inner, select, columns, ways, bool(aggregations), chooses)

        spared = replace(select, qualify=[])
        if not windowed:
            spared.having = []
            if not grouped:
                spared.where = [e for e in select.where if not self.is_estimated(e)]
        below = source.strict if grouped or windowed else source.relaxed
        relaxed_sql = f"SELECT {', '.join(relaxed)} {self._clauses(below, spared)}"
        cut = select.limit is not None or select.offset > 0
        deciding = [*select.qualify, *(e for e, _ in select.order if cut)]
        deciding += [e for _, e in select.items if select.distinct]
        noisy_rows = noisy_rows or any(map(self.is_estimated, deciding))
        doubtful_rows = (
            source.doubtful_rows
            or chooses
            or any(map(self.is_doubtful, [*deciding, *select.having]))
        )
        size = min(size, select.limit or size)
        return sized(
            Relation(columns, text, relaxed_sql, size, noisy_rows, aggregations, doubtful_rows)
        )

    def _items(
        self, source: Source, select: Select, noisy_rows: bool
    ) -> tuple[list[Output], list[str], list[str]]:
        """The columns, and their SQL with and without rounding."""
        columns, strict = [], [f"{self._id(source, select)} AS id"]
        relaxed = strict.copy()
        for number, (name, item) in enumerate(select.items):
            output, same = trace(item, self.output, noisy_rows)
            if select.sets is not None or len(source.tables) > 1:
                output = output._replace(per_row=None, counts_all=False)
            if select.sets is not None:
                output, same = output._replace(derived=output.estimated), None
            length, additive = self._measure(item), self.empty_groups.is_additive(item, source)
            self._writer.spend_text(length, item)
            columns.append(output._replace(name=name, length=length, additive=additive))
            sql = self.sql(item)
            strict.append(f"{sql} AS c{number}")
            if output.estimated and item.find(exp.Round):
                sql = self.sql(self._unrounded(item, select.sets is not None))
            relaxed.append(f"{sql} AS c{number}")
            if output.estimated:
                slot = f"{same.text('table')}.s{same.name[1:]}" if same else "CAST(NULL AS BIGINT)"
                strict.append(f"{slot} AS s{number}")
                relaxed.append(strict[-1])
        return columns, strict, relaxed

    def _unrounded(self, node: exp.Expr, grouped: bool) -> exp.Expr:
        holder = exp.Paren(this=node.copy())
        for rounded in list(holder.find_all(exp.Round)):
            is_key = grouped and not has_aggregate(rounded)
            if self.is_estimated(rounded, True) and not (is_key or _becomes_text(rounded)):
                if isinstance(cast := rounded.this, exp.Cast) and cast.to.is_type("decimal"):
                    cast.set("to", exp.DataType.build("DOUBLE"))
                rounded.replace(exp.Paren(this=rounded.this))
        return holder

    def _id(self, source: Source, select: Select) -> str:
        parts = [f"{table}.id" for table in source.tables]
        if select.sets is not None:
            keys = list(map(self.sql, select.keys))
            parts = ["0", *keys, *(f"GROUPING({key})" for key in keys if len(select.sets) > 1)]
        elif len(parts) == 1:
            return parts[0]
        return f"CAST(hash({', '.join(parts or ['0'])}) >> 1 AS BIGINT)"

    def _clauses(self, tables: str, select: Select) -> str:
        clauses = [f"FROM {tables}"] if tables else []
        if select.where:
            clauses.append("WHERE " + " AND ".join(map(self.sql, select.where)))
        if select.sets is not None:
            keys = list(map(self.sql, select.keys))
            sets = (f"({', '.join(keys[k] for k in chosen)})" for chosen in select.sets)
            clauses.append(f"GROUP BY GROUPING SETS ({', '.join(sets)})")
        for word, conditions in (("HAVING", select.having), ("QUALIFY", select.qualify)):
            if conditions:
                clauses.append(f"{word} " + " AND ".join(map(self.sql, conditions)))
        return " ".join(clauses)

    def _with_margins(self, source: Source, select: Select) -> Select:
        """Each MARGIN's argument becomes a relation of its own, which is computed beforehand."""
        if not any(map(_has_margin, [*select.results, *select.where])):
            return select
        where, having = (
            [e for e in es if not _has_margin(e)] for es in (select.where, select.having)
        )

        def looked_up(node: exp.Expr) -> exp.Expr:
            if not is_margin(node):
                return node
            (argument,) = node.expressions
            if _has_margin(argument):
                raise QueryError("invalid_query", "a margin has no margin of its own", node)
            probe = Select([("", argument.copy())], where)
            if has_aggregate(argument):
                probe = replace(probe, keys=select.keys, sets=select.sets, having=having)
            self.margins.append(self.build(source, probe))
            table, row = f"margin{len(self.margins) - 1}", self._id(source, probe)
            return exp.Paren(this=exp.Var(this=f"SELECT half FROM {table} WHERE name = {row}"))

        select = replace(select, where=[e.transform(looked_up) for e in select.where])
        return rewritten(select, lambda e: e.transform(looked_up))

    def _measure(self, node: exp.Expr) -> int:
        return self._writer.measure(
            node, lambda part: o.length if (o := self.output(part)) else SHORT
        )


def _finished(
    inner: str, select: Select, columns: list[Output], order: list[str], marked: bool, chooses: bool
) -> str:
    """With DISTINCT, ORDER BY and LIMIT. It `chooses` rows that are not `marked` as empty first."""
    values = [f"c{number}" for number in range(len(columns))]
    slots = [f"s{number}" for number, column in enumerate(columns) if column.estimated]
    if select.distinct:
        first = ", ".join(["p DESC"] * marked + (order or ["id"]))
        window = f"PARTITION BY {', '.join(values)} ORDER BY {first}"
        inner = f"SELECT * FROM ({inner}) QUALIFY row_number() OVER ({window}) = 1"
    limit = "" if select.limit is None else f" LIMIT {select.limit}"
    limit += f" OFFSET {select.offset}" if select.offset else ""
    if chooses:
        inner = f"SELECT * FROM ({inner}) ORDER BY p = {ABSENT}, {', '.join(order)}{limit}"
    tail = (f" ORDER BY {', '.join(order)}" if order else "") + ("" if chooses else limit)
    return f"SELECT {', '.join(['id', *values, *slots, *['p'] * marked])} FROM ({inner}){tail}"


def _becomes_text(node: exp.Expr) -> bool:
    cast = node.find_ancestor(exp.Cast)
    is_cast = cast is not None and cast.to.is_type(*exp.DataType.TEXT_TYPES)
    return is_cast or node.find_ancestor(exp.Concat, exp.ConcatWs, exp.DPipe) is not None


def _has_margin(node: exp.Expr) -> bool:
    return any(map(is_margin, node.walk()))
