"""Bounds what the engine's own caps miss: long values, and a query that grows as it is planned.

A name can stand for an expression of other names, so a short query can double at every step.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sqlglot
from sqlglot import exp

from app.language.errors import QueryError

_MOST_NODES, _MOST_CHARACTERS, _MOST_COLUMNS = 100_000, 500_000, 400
_NAME, _LONGEST_TEXT, _WIDEST_TABLE = 64, 2_000, 32
_DESCRIPTIONS = ("description", "table_comment", "column_comment")
_CLAUSES = ("where", "group", "having", "order", "limit", "offset", "distinct")
# The engine plans these with their arguments written out again.
_REPEATING = (exp.Nullif, exp.Between, exp.Like, exp.ILike, exp.ArrayToString, exp.Concat)
_GUARD = sqlglot.parse_one(
    f"""list_transform([:value], lambda v: CASE WHEN length(CAST(v AS TEXT)) > {_LONGEST_TEXT}
        THEN error('an array or a list of values is too long') ELSE v END)[1]""",
    "duckdb",
)


class _Size(NamedTuple):
    nodes: int
    """Once its names are spelt out."""
    length: int
    """Of its longest value."""


class _Relation(NamedTuple):
    column: _Size
    """The largest, for which any of its columns is taken."""
    columns: int


class _Scope(NamedTuple):
    column: _Size
    """The largest of the columns in sight."""
    aliases: Mapping[str, _Size]
    ctes: Mapping[str, tuple[_Relation, int]]
    """With the nodes of each, which are paid for at each use, as the engine may plan it at each."""

    def beside(self, sizes: Iterable[_Size]) -> "_Scope":
        return self._replace(column=_largest([self.column, *sizes]))


def bounded(tree: exp.Expr) -> exp.Expr:
    """The query, if it is small enough, with a guard on each value that gathers rows or recurs."""
    _Meter().relation(tree, _Scope(_Size(1, _NAME), {}, {}))
    for node in reversed([node for node in tree.walk() if _gathers(node)]):
        whole = node.parent if isinstance(node.parent, exp.Filter | exp.Window) else node
        assert whole is not None
        _guard(whole)
    for step in filter(None, map(_recursive_step, list(tree.find_all(exp.CTE)))):
        for item in step.selects:
            _guard(item.unalias())
    return tree


def _guard(value: exp.Expr) -> None:
    value.replace(guard := _GUARD.copy())
    next(guard.find_all(exp.Placeholder)).replace(value)


def _recursive_step(cte: exp.CTE) -> exp.Select | None:
    """The SELECT that reads its own rows. The engine's caps end it, if nothing else does."""
    readers = [table for table in cte.find_all(exp.Table) if table.name == cte.alias]
    if not (readers and isinstance(cte.parent, exp.With) and cte.parent.recursive):
        return None
    step = cte.this.args.get("expression")
    if not isinstance(step, exp.Select) or step.is_star:
        detail = "on the catalog, recursion must end in UNION and a SELECT that lists its columns"
        raise QueryError("unsupported_sql", detail)
    return step


class _Meter:
    def __init__(self) -> None:
        self._nodes = self._characters = 0

    def relation(self, node: exp.Expr, scope: _Scope) -> _Relation:
        self._spend(nodes=1)
        for cte in node.args["with_"].expressions if node.args.get("with_") else ():
            if step := _recursive_step(cte):
                guarded = _Relation(_Size(1, _LONGEST_TEXT), len(step.selects))
                scope = scope._replace(ctes={**scope.ctes, cte.alias: (guarded, 0)})
            before, measured = self._nodes, self.relation(cte.this, scope)
            scope = scope._replace(ctes={**scope.ctes, cte.alias: (measured, self._nodes - before)})
        sources, joins = self._sources(node, scope), node.args.get("joins") or ()
        for join in joins:
            sources.append(self.relation(join.this, scope.beside(s.column for s in sources)))
        scope, width = scope.beside(s.column for s in sources), sum(s.columns for s in sources)

        items: list[_Size] = []
        for item in node.expressions if isinstance(node, exp.Select) else ():
            size, name = self._value(item, scope), item.alias.lower()
            aliased = _largest([size, scope.aliases.get(name, size)])
            scope = scope._replace(aliases={**scope.aliases, name: aliased})
            items += [size] * (width if item.is_star else 1)
            if len(items) > _MOST_COLUMNS:
                raise _too_large()
        self._spend(characters=sum(item.length for item in items))
        for clause in (*map(node.args.get, _CLAUSES), *(join.args.get("on") for join in joins)):
            if isinstance(clause, exp.Expr):
                self._value(clause, scope)
        return _Relation(_largest(items), len(items)) if items else _Relation(scope.column, width)

    def _sources(self, node: exp.Expr, scope: _Scope) -> list[_Relation]:
        """What it reads, apart from its joins."""
        if isinstance(node, exp.Table) and node.name in scope.ctes:
            relation, nodes = scope.ctes[node.name]
            self._spend(nodes=nodes)
            return [relation]
        if isinstance(node, exp.Select):
            return [self.relation(node.args["from_"].this, scope)] if node.args.get("from_") else []
        if isinstance(node, exp.Subquery | exp.SetOperation):
            sides = filter(None, (node.this, node.args.get("expression")))
            return [self.relation(side, scope) for side in sides]
        parts = (part for part in node.iter_expressions() if not isinstance(part, exp.Join))
        return [_Relation(_largest(self._value(part, scope) for part in parts), _WIDEST_TABLE)]

    def _value(self, node: exp.Expr, scope: _Scope) -> _Size:
        if isinstance(node, exp.Literal):
            return _Size(1, len(node.name))
        if isinstance(node, exp.Query):
            inner = scope.beside(scope.aliases.values())
            return _Size(1, self.relation(node, inner).column.length)
        if isinstance(node, exp.Column | exp.Star):
            own = _Size(1, _LONGEST_TEXT if node.name.lower() in _DESCRIPTIONS else _NAME)
            size = _largest([scope.column, own, scope.aliases.get(node.name.lower(), own)])
            self._spend(nodes=size.nodes)
            return size
        parts = [self._value(part, scope) for part in node.iter_expressions()]
        nodes = sum(part.nodes for part in parts)
        added = 1 + nodes * isinstance(node, _REPEATING)
        if isinstance(node, exp.In | exp.Case) and node.this:
            added += parts[0].nodes * len(parts)
        length = _length(node, [part.length for part in parts])
        self._spend(added, length * isinstance(node, exp.Func | exp.DPipe))
        return _Size(nodes + added, length)

    def _spend(self, nodes: int = 0, characters: int = 0) -> None:
        self._nodes += nodes
        self._characters += characters
        if self._nodes > _MOST_NODES or self._characters > _MOST_CHARACTERS:
            raise _too_large()


def _length(node: exp.Expr, parts: list[int]) -> int:
    if _gathers(node):
        return _LONGEST_TEXT
    if isinstance(node, exp.Predicate | exp.Connector):
        return 5
    if isinstance(node, exp.Replace | exp.ArrayToString):
        return parts[0] * max(parts[-1], 1)
    if isinstance(node, exp.Array | exp.Tuple):
        return 2 * (sum(parts) + len(parts))  # as text, with its elements escaped
    return sum(parts) if isinstance(node, exp.DPipe | exp.Concat) else max(parts, default=0)


def _gathers(node: exp.Expr) -> bool:
    if isinstance(node, exp.Array):
        return any(isinstance(element, exp.Query) for element in node.expressions[:1])
    return isinstance(node, exp.ArrayAgg | exp.GroupConcat)


def _largest(sizes: Iterable[_Size]) -> _Size:
    return _Size(*map(max, zip(_Size(1, 1), *sizes, strict=True)))


def _too_large() -> QueryError:
    return QueryError("query_too_large", "this query on the catalog is too complex; split it")
