"""Rewrites what reads across groups so that it passes over those that seem empty."""

from collections.abc import Callable, Iterable, Sequence

from sqlglot import exp

from app.language.aggregates.presence import ABSENT, PRESENT
from app.language.parse.nodes import AGGREGATES, WRAPPERS, is_aggregate
from app.language.plan.lineage import Lookup, Output
from app.language.plan.relations import Relation, Select, Source, rewritten

_KEEP_ZERO = (exp.Paren, exp.Neg, exp.Cast, exp.Round, exp.Nullif, exp.Sum, exp.Filter)


class EmptyGroups:
    """Knows which of a statement's relations may have empty groups, and where that matters."""

    def __init__(self, look_up: Lookup, sql: Callable[[exp.Expr], str]) -> None:
        self._look_up, self._sql = look_up, sql
        self._aggregations: dict[str, frozenset[int]] = {}
        self._optional: set[str] = set()
        self.counted: set[int] = set()
        """The aggregations whose groups must be counted. Any other's are taken to have rows."""
        self.tests: dict[str, Output] = {}
        """By their SQL, the conditions that were put into expressions."""

    def add(self, table: str, relation: Relation, optional: bool) -> Relation:
        """It is `optional` if an outer join puts NULL in place of its empty groups."""
        self._aggregations[table] = relation.aggregations
        if not (optional and relation.aggregations):
            return relation
        self._optional.add(table)
        # A row that is only supposed keeps the id that the join has without it.
        items = f"* REPLACE (CASE WHEN p = {PRESENT} THEN id END AS id)"
        strict, relaxed = (
            f"SELECT {items} FROM ({sql}) WHERE p > {ABSENT}"
            for sql in (relation.strict, relation.relaxed)
        )
        columns = [column._replace(doubtful=column.estimated) for column in relation.columns]
        return relation._replace(columns=columns, strict=strict, relaxed=relaxed)

    def aggregations(self, tables: Iterable[str]) -> frozenset[int]:
        return frozenset[int]().union(*(self._aggregations[table] for table in tables))

    def is_additive(self, node: exp.Expr, source: Source) -> bool:
        return not self._bearing(node, source)

    def mark(self, source: Source, select: Select) -> str:
        """`p`, for the rows of the result. A grand total always has its row."""
        least = self._least(source.tables)
        if select.sets is None:
            return least
        if all(select.sets):
            return f"max({least})"
        left_out = [f"GROUPING({self._sql(key)}) = 1" for key in select.keys] or ["TRUE"]
        return f"CASE WHEN {' AND '.join(left_out)} THEN {PRESENT} ELSE max({least}) END"

    def unmatched(self, source: Source, select: Select) -> Source:
        """A WHERE that looks for what an outer join did not match must find the empty groups."""
        tests = (test for condition in select.where for test in condition.find_all(exp.Is))
        tables = self._optional & {c.table for test in tests for c in test.find_all(exp.Column)}
        self.counted |= self.aggregations(tables)
        return source._replace(noisy_rows=True, doubtful_rows=True) if tables else source

    def skipping(self, source: Source, select: Select) -> Select:
        return rewritten(select, lambda node: self._skipping(node, source, select))

    def _skipping(self, node: exp.Expr, source: Source, select: Select) -> exp.Expr:
        holder = exp.Paren(this=node.copy())
        for part in reversed(list(holder.walk())):
            is_window = type(part) is exp.Window
            if not is_window and (not is_aggregate(part) or _is_wrapped(part)):
                continue
            call = function = part.this if is_window else part
            while isinstance(function, WRAPPERS):
                function = function.this
            by_place = is_window and (type(function) not in AGGREGATES or _counts_rows(part))
            # A sum of counts needs to skip nothing, and would lose the rows of the small groups.
            adds = type(function) is exp.Sum and not (by_place or source.doubtful_rows)
            tables = self._bearing(function if adds else None, source)
            if type(function) is exp.Grouping or not (tables or source.doubtful_rows):
                continue
            self.counted |= self.aggregations(tables)
            is_late = is_window and select.sets is not None
            mark = self.mark(source, select) if is_late else self._least(tables)
            test = exp.Var(this=f"({mark} > {ABSENT})")
            self.tests[test.name] = Output(estimated=True, derived=True, doubtful=True)
            if by_place:
                part.set("partition_by", [*(part.args.get("partition_by") or ()), test])
                part.replace(exp.case().when(test.copy(), part.copy()))
            elif type(call) is exp.Filter:
                call.expression.set("this", exp.and_(call.expression.this, test))
            else:
                call.replace(exp.Filter(this=call.copy(), expression=exp.Where(this=test)))
        skipped: exp.Expr = holder.this
        return skipped.pop()

    def _bearing(self, term: exp.Expr | None, source: Source) -> list[str]:
        """The tables that may have empty groups, other than those for which `term` vanishes."""
        tables = (table for table in source.tables if self._aggregations[table])
        return [t for t in tables if term is None or not _vanishes(term, self._look_up, t)]

    def _least(self, tables: Sequence[str]) -> str:
        marks = [f"{t}.p" for t in tables if self._aggregations[t] and t not in self._optional]
        return f"least({', '.join([*marks, str(PRESENT)])})"


def _vanishes(node: exp.Expr, look_up: Lookup, table: str) -> bool:
    """Whether it is 0 or NULL wherever the row of `table` is an empty group."""

    def does(part: exp.Expr | None) -> bool:
        return part is None or _vanishes(part, look_up, table)

    if type(node) is exp.Column:
        output = look_up(node)
        return node.table == table and output is not None and output.additive
    if isinstance(node, _KEEP_ZERO):
        return does(node.this)
    if isinstance(node, exp.Div):
        # The ratio of two counts that are only noise is not small.
        return does(node.left) and not does(node.right)
    if isinstance(node, exp.Mul):
        return any(map(does, node.iter_expressions()))
    if isinstance(node, exp.Add | exp.Sub | exp.Coalesce):
        return all(map(does, node.iter_expressions()))
    if isinstance(node, exp.Case):
        return all(map(does, [*node.args["ifs"], node.args.get("default")]))
    if isinstance(node, exp.If):
        return does(node.args["true"]) and does(node.args.get("false"))
    return type(node) is exp.Null or (node.is_number and not node.to_py())


def _is_wrapped(node: exp.Expr) -> bool:
    return isinstance(node.parent, WRAPPERS) and node.arg_key == "this"


def _counts_rows(window: exp.Expr) -> bool:
    """Whether its frame reaches a number of rows or of peers away."""
    frame = window.args.get("spec")
    if frame is None or frame.text("kind").upper() == "RANGE":
        return False
    return any(isinstance(frame.args.get(end), exp.Expr) for end in ("start", "end"))
