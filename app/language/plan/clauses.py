"""The clauses of a SELECT, with every name replaced by what it stands for."""

from collections.abc import Callable
from itertools import chain, combinations, product

from sqlglot import exp

from app.language.engine.writer import Writer
from app.language.errors import QueryError, echo
from app.language.parse.nodes import bare, has_aggregate, is_aggregate, operands
from app.language.parse.text import fold_name
from app.language.plan.relations import Select
from app.language.plan.scopes import Scope

_MOST_SETS, _MOST_ITEMS, _LONGEST_NAME = 64, 500, 200

Sets = list[list[exp.Expr]]


class Clauses:
    """`subquery` gives what stands in for a query inside an expression."""

    def __init__(
        self, node: exp.Expr, scope: Scope, writer: Writer, subquery: Callable[[exp.Expr], exp.Expr]
    ) -> None:
        self._node, self._scope, self._writer, self._subquery = node, scope, writer, subquery
        self._items: list[tuple[str, exp.Expr]] = []
        self._aliases: dict[str, exp.Expr] = {}
        self._windows = {fold_name(w.name): w for w in node.args.get("windows") or ()}

    def read(self) -> Select:
        """Of a query that is not a SELECT, only ORDER BY and LIMIT count."""
        node = self._node
        is_select = isinstance(node, exp.Select)
        for item in node.expressions if is_select else [exp.Star()]:
            self._add_item(item)
        if not 0 < len(self._items) <= _MOST_ITEMS:
            raise QueryError("invalid_query", f"select from 1 to {_MOST_ITEMS} columns", node)
        select = Select(self._items, self._conditions("where"), order=self._order())
        select.having, select.qualify = self._conditions("having"), self._conditions("qualify")
        select.limit, select.offset = _number(node, "limit"), _number(node, "offset") or 0
        select.distinct = bool(distinct := node.args.get("distinct"))
        if isinstance(distinct, exp.Distinct) and distinct.args.get("on"):
            detail = "DISTINCT ON is not supported; use QUALIFY ROW_NUMBER() OVER (…) = 1"
            raise QueryError("unsupported_sql", detail, distinct)
        if node.args.get("group") or select.having or any(map(has_aggregate, select.results)):
            sets = self._sets(node.args.get("group"))
            select.keys = list(dict.fromkeys(chain(*sets)))
            select.sets = [tuple(dict.fromkeys(map(select.keys.index, keys))) for keys in sets]
        for early in (*select.where, *select.keys):
            if has_aggregate(early) or early.find(exp.Window):
                detail = (
                    "WHERE and GROUP BY cannot hold an aggregate or a window; use HAVING or QUALIFY"
                )
                raise QueryError("invalid_query", detail, early)
        return select

    def resolve(self, node: exp.Expr, *, late: bool = False) -> exp.Expr:
        """A column wins over an alias, except `late`, outside aggregates, over an aggregate's."""

        def replaced(part: exp.Expr) -> exp.Expr:
            if isinstance(part, exp.Query) and not (type(part) is exp.Subquery and _wraps(part)):
                return self._subquery(part)
            if type(part) is exp.Window and (name := part.args.pop("alias", None)):
                self._inherit(part, name)
            if (
                part.is_star
                and type(part.parent) is not exp.Count
                and type(part) is not exp.Subquery
            ):
                raise QueryError("invalid_query", "* can stand only alone or in COUNT(*)", part)
            if type(part) is not exp.Column:
                return part
            if part.is_star:
                return exp.Star()
            value = None if part.table else self._aliases.get(fold_name(part.name))
            wins = late and value is not None and has_aggregate(value) and not _in_aggregate(part)
            if value is None or (not wins and self._scope.own(part.name, "", part)):
                value = self._scope.find(part).value
            value = self._writer.copy(value)
            if type(value) is exp.Column:
                value.this.meta.update(part.this.meta)
            return value

        return node.transform(replaced)

    def _add_item(self, item: exp.Expr) -> None:
        if type(item) is exp.Star or (type(item) is exp.Column and item.is_star):
            self._items += [(f.name, self._writer.copy(f.value)) for f in self._scope.star(item)]
            return
        inner = item.this if type(item) is exp.Alias else item
        value = self.resolve(inner, late=type(inner) is not exp.Column)
        if type(item) is exp.Alias:
            self._aliases[fold_name(item.alias)] = value
            name = item.alias
        elif type(item) is exp.Column:
            field = self._scope.own(item.name, item.table)
            name = field.name if field else item.name
        else:
            name = _spelling(item, self._writer)
        self._items.append((name, value))

    def _conditions(self, clause: str) -> list[exp.Expr]:
        found = self._node.args.get(clause)
        return list(operands(self.resolve(found.this, late=clause != "where"))) if found else []

    def _order(self) -> list[tuple[exp.Expr, str]]:
        order = []
        for term in self._node.args["order"].expressions if self._node.args.get("order") else ():
            way = " DESC" if term.args.get("desc") else ""
            way += " NULLS FIRST" if term.args.get("nulls_first") else " NULLS LAST"
            key = term.this
            if type(key) is exp.Var:
                order += [(value.copy(), way) for _, value in self._items]
                continue
            is_name = type(key) is exp.Column and not key.table
            named = [
                v for name, v in self._items if is_name and fold_name(name) == fold_name(key.name)
            ]
            order.append((named[0].copy() if named else self._term(key, late=True), way))
        return order

    def _term(self, node: exp.Expr, *, late: bool = False) -> exp.Expr:
        if type(node) is not exp.Literal or node.is_string:
            return bare(self.resolve(node, late=late))
        if not (
            node.name.isdecimal() and len(node.name) < 9 and 0 < int(node.name) <= len(self._items)
        ):
            detail = f"{echo(node.name)} is not the number of a selected column"
            raise QueryError("invalid_query", detail, node)
        return bare(self._writer.copy(self._items[int(node.name) - 1][1]))

    def _sets(self, group: exp.Expr | None) -> Sets:
        if group is not None and group.args.get("all"):
            plain = (v for _, v in self._items if not (has_aggregate(v) or v.find(exp.Window)))
            return [[bare(value.copy()) for value in plain if value.find(exp.Column)]]
        sets: Sets = [[]]
        terms = list(group.iter_expressions()) if group else []
        for term in terms:
            if type(term) in (exp.Rollup, exp.Cube) and not term.expressions:  # WITH ROLLUP
                sets = self._subsets(term, [[key] for key in sets[0]])
            else:
                sets = _few([a + b for a, b in product(sets, self._term_sets(term))])
        return sets

    def _term_sets(self, term: exp.Expr) -> Sets:
        term = bare(term)
        if type(term) is exp.GroupingSets:
            return _few([keys for part in term.expressions for keys in self._term_sets(part)])
        if type(term) in (exp.Rollup, exp.Cube):
            return self._subsets(term, [self._term_sets(part)[0] for part in term.expressions])
        return [
            [self._term(key) for key in (term.expressions if type(term) is exp.Tuple else [term])]
        ]

    def _subsets(self, term: exp.Expr, units: Sets) -> Sets:
        sizes = range(len(units), -1, -1)
        if type(term) is exp.Rollup:
            return _few([list(chain(*units[:size])) for size in sizes[: _MOST_SETS + 1]])
        units = units[: _MOST_SETS.bit_length()]
        return _few([list(chain(*some)) for size in sizes for some in combinations(units, size)])

    def _inherit(self, window: exp.Expr, name: exp.Expr) -> None:
        named = self._windows.get(fold_name(name.name))
        if named is None or named.args.get("alias"):
            detail = f"define {echo(name.name)} in a WINDOW clause, in full"
            raise QueryError("invalid_query", detail, name)
        copy = self._writer.copy(named).this
        for clause in ("partition_by", "order", "spec"):
            window.set(clause, window.args.get(clause) or copy.args.get(clause))


def _wraps(node: exp.Expr) -> bool:
    """Whether these are no more than the parentheses around a query."""
    return not any(value for name, value in node.args.items() if name != "this")


def _in_aggregate(node: exp.Expr) -> bool:
    while node.parent is not None and not is_aggregate(node):
        node = node.parent
    return is_aggregate(node)


def _spelling(item: exp.Expr, writer: Writer) -> str:
    """The name of a column that has no alias."""
    writer.measure(item, lambda _: 1)
    try:
        return item.sql("duckdb")[:_LONGEST_NAME]
    except Exception:  # what is wrong with it is said when it is computed
        return "?"


def _few(sets: Sets) -> Sets:
    if len(sets) > _MOST_SETS:
        raise QueryError("query_too_large", f"there may be at most {_MOST_SETS} grouping sets")
    return sets


def _number(node: exp.Expr, clause: str) -> int | None:
    found = node.args.get(clause)
    if found is None:
        return None
    value = (
        found.args.get("count") or exp.Literal.number(1)
        if type(found) is exp.Fetch
        else found.expression
    )
    while type(value) in (exp.Cast, exp.Paren):
        value = value.this
    if type(value) is exp.Null or (type(value) is exp.Column and value.name.upper() == "ALL"):
        return None
    if type(value) is not exp.Literal or not value.name.isdecimal() or len(value.name) > 30:
        raise QueryError(
            "invalid_query", f"{clause.upper()} takes a whole number, 0 or more", found
        )
    return min(int(value.name), 2**40)
