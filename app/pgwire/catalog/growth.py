"""Bounds what the engine's own caps miss: long values, and a query that grows as it is planned.

A name can stand for an expression of other names, so a short query can double at every step.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sqlglot
from sqlglot import exp

from app.language.errors import QueryError

_MOST_NODES, _MOST_CHARACTERS, _MOST_COLUMNS = 100_000, 500_000, 400
_NAME, _LONGEST_TEXT = 64, 2_000
_DESCRIPTIONS = ("description", "table_comment", "column_comment")
_JOINING = (exp.DPipe, exp.Concat, exp.Array, exp.Tuple)
_REPEATING = (exp.Nullif, exp.Between, exp.Like, exp.ILike, exp.ArrayToString, exp.Concat)
_GUARD = sqlglot.parse_one(
    f"""list_transform([:value], lambda v: CASE WHEN length(CAST(v AS TEXT)) > {_LONGEST_TEXT}
        THEN error('an array or a list of values is too long') ELSE v END)[1]""",
    "duckdb",
)


class _Size(NamedTuple):
    nodes: int = 1
    """Once its names are spelt out."""
    length: int = _NAME
    """Of its longest value."""


class _Shape(NamedTuple):
    """Of a relation. Any of its columns is taken to be as large as the largest."""

    largest: _Size = _Size()
    columns: int = 32


def bounded(tree: exp.Expr) -> exp.Expr:
    """The query, if it is small enough, with a guard on each value that gathers rows."""
    _Meter().query(tree, _Size(), {})
    for node in reversed([node for node in tree.walk() if _gathers(node)]):
        whole = node.parent if isinstance(node.parent, exp.Filter | exp.Window) else node
        assert whole is not None
        whole.replace(guard := _GUARD.copy())
        next(guard.find_all(exp.Placeholder)).replace(whole)
    return tree


class _Meter:
    def __init__(self) -> None:
        self._nodes = self._characters = 0

    def query(self, node: exp.Expr, outer: _Size, ctes: Mapping[str, exp.Expr]) -> _Shape:
        """A query of a WITH is paid for at each use, as the engine may plan it at each."""
        self._spend(_Size(length=0))
        if with_ := node.args.get("with_"):
            ctes = {**ctes, **{cte.alias: cte.this for cte in with_.expressions}}
        if isinstance(node, exp.Table) and node.name in ctes:
            others = {name: cte for name, cte in ctes.items() if name != node.name}
            first = [self.query(ctes[node.name], outer, others)]
        elif isinstance(node, exp.Subquery | exp.SetOperation):
            sides = filter(None, (node.this, node.args.get("expression")))
            first = [self.query(side, outer, ctes) for side in sides]
        elif isinstance(node, exp.Select):
            first = [self.query(f.this, outer, ctes) for f in [node.args.get("from_")] if f]
        else:  # a table of the catalog, VALUES, or a function
            parts = (part for part in node.iter_expressions() if not isinstance(part, exp.Join))
            first = [_Shape(_largest(self._value(part, outer, {}, ctes) for part in parts))]
        for join in node.args.get("joins") or ():
            first.append(
                self.query(join.this, _largest([outer, *(s.largest for s in first)]), ctes)
            )
        shape = _Shape(
            _largest([outer, *(s.largest for s in first)]), sum(s.columns for s in first)
        )
        return self._clauses(node, shape, ctes)

    def _clauses(self, node: exp.Expr, source: _Shape, ctes: Mapping[str, exp.Expr]) -> _Shape:
        aliases: dict[str, _Size] = {}
        items: list[_Size] = []
        for item in node.expressions if isinstance(node, exp.Select) else ():
            size = self._value(item, source.largest, aliases, ctes)
            aliases[item.alias.lower()] = _largest([size, aliases.get(item.alias.lower(), size)])
            items += [size] * (source.columns if item.is_star else 1)
            if len(items) > _MOST_COLUMNS:
                raise _too_large()
        self._spend(_Size(0, sum(item.length for item in items)))
        clauses = [node.args.get(name) for name in ("where", "group", "having", "order", "limit")]
        clauses += [node.args.get(name) for name in ("offset", "distinct", "windows")]
        clauses += [join.args.get("on") for join in node.args.get("joins") or ()]
        for clause in clauses:
            if isinstance(clause, exp.Expr):
                self._value(clause, source.largest, aliases, ctes)
        return _Shape(_largest(items), len(items)) if items else source

    def _value(
        self,
        node: exp.Expr,
        column: _Size,
        aliases: Mapping[str, _Size],
        ctes: Mapping[str, exp.Expr],
    ) -> _Size:
        if isinstance(node, exp.Column | exp.Star):
            name = node.name.lower()
            own = _Size(1, _LONGEST_TEXT if name in _DESCRIPTIONS else _NAME)
            size = _largest([column, own, aliases.get(name, own)])
            self._spend(size._replace(length=0))
            return size
        if isinstance(node, exp.Query):
            return self.query(node, _largest([column, *aliases.values()]), ctes).largest._replace(
                nodes=1
            )
        if isinstance(node, exp.Literal):
            return _Size(1, len(node.name))
        parts = [self._value(part, column, aliases, ctes) for part in node.iter_expressions()]
        nodes = 1 + sum(part.nodes for part in parts)
        if isinstance(node, exp.In | exp.Case) and node.this:
            nodes += parts[0].nodes * len(parts)
        size = _Size(
            nodes * (1 + isinstance(node, _REPEATING)), _length(node, [p.length for p in parts])
        )
        self._spend(
            _Size(
                size.nodes - sum(p.nodes for p in parts),
                size.length * isinstance(node, exp.Func | exp.DPipe),
            )
        )
        return size

    def _spend(self, size: _Size) -> None:
        self._nodes += size.nodes
        self._characters += size.length
        if self._nodes > _MOST_NODES or self._characters > _MOST_CHARACTERS:
            raise _too_large()


def _length(node: exp.Expr, parts: list[int]) -> int:
    if _gathers(node):
        return _LONGEST_TEXT
    if isinstance(node, exp.Predicate | exp.Connector):
        return 5
    if isinstance(node, exp.Replace | exp.ArrayToString):
        return parts[0] * max(parts[-1], 1)
    return sum(parts) + len(parts) if isinstance(node, _JOINING) else max(parts, default=0)


def _gathers(node: exp.Expr) -> bool:
    of_query = isinstance(node, exp.Array) and isinstance(
        next(iter(node.expressions), None), exp.Query
    )
    return of_query or isinstance(node, exp.ArrayAgg | exp.GroupConcat)


def _largest(sizes: Iterable[_Size]) -> _Size:
    return _Size(*map(max, zip(_Size(1, 1), *sizes, strict=True)))


def _too_large() -> QueryError:
    return QueryError("query_too_large", "this query on the catalog is too complex; split it")
