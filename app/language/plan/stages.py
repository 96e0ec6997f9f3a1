"""A statement whose rows depend on a subquery is answered in stages.

The subquery is a statement of its own, and its released result takes its place as constants.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sqlglot import exp

from app.language.aggregates.presence import SKIPPED
from app.language.errors import QueryError, echo
from app.language.limits import MAX_STAGES
from app.language.parse.nodes import bare, cte_named, is_aggregate, literal
from app.language.parse.parser import CATALOGUE, Parsed, parsed_tree
from app.language.parse.postgres import ANSWERED
from app.language.parse.table_functions import WEIGHTED, is_table_function
from app.language.parse.text import fold_name
from app.language.plan.correlation import as_membership, from_items, is_correlated
from app.language.plan.lookups import RELEASED

Result = Mapping[str, Any]

_FIXED = (
    "a subquery was answered first, and gave {}. The ranges take that as fixed, and leave out its "
    "own error"
)
_SKIPPED = "the subquery left out the groups that seem empty, and privacy hides a few rows"


class Stages:
    """Answer `current`, and `bind` its reply, until it `is_last`."""

    def __init__(self, parsed: Parsed) -> None:
        self._whole, self._bound = parsed, 0
        self._results: dict[str, Result] = {}
        self._needed, self.current = _first_needed(parsed.tree), parsed
        if self._needed is not None:
            self._whole = parsed._replace(tree=parsed.tree.copy(), is_staged=True)
            self._advance()

    @property
    def is_last(self) -> bool:
        return self._needed is None

    def bind(self, result: Result) -> None:
        """Raises QueryError."""
        assert self._needed is not None
        self._results[self.current.normal_form] = result
        said = _substitute(self._needed, result)
        if self.current.datasets:
            own = (
                _SKIPPED if w == SKIPPED else f"in the subquery, {w}" for w in result["warnings"]
            )
            warnings = (*self._whole.warnings, _FIXED.format(said), *own)
            self._whole = self._whole._replace(warnings=warnings)
        self._advance()

    def _advance(self) -> None:
        self._needed, self.current = _first_needed(self._whole.tree), self._whole
        if self._needed is None:
            return
        if is_correlated(self._needed) and (test := as_membership(self._needed)):
            assert self._needed.parent is not None
            self._needed.parent.replace(test)
            self._advance()
            return
        self._bound += 1
        if self._bound > MAX_STAGES:
            detail = f"the rows may depend on at most {MAX_STAGES} subqueries; split the statement"
            raise QueryError("query_too_large", detail, self._needed)
        tree = _on_its_own(self._needed)
        self.current = parsed_tree(self._whole.text, tree, self._whole.dialect, is_subquery=True)
        if (known := self._results.get(self.current.normal_form)) is not None:
            self.bind(known)


def _first_needed(tree: exp.Expr) -> exp.Expr | None:
    """A subquery or joined table on which some rows depend, and in which none do."""
    of_rows: dict[int, bool] = {}
    for select in _selects(tree, set()):
        if not any(_is_rows(item, of_rows) for item in from_items(select)):
            continue
        for item in from_items(select):
            if not item.meta.get(RELEASED) and not _is_rows(item, of_rows):
                return item
        for part in _parts_on_rows(select):
            for node in filter(_is_query, part.dfs(prune=_is_query)):
                has_values = type(node.parent) is exp.In or not _is_rows(node, of_rows)
                if as_membership(node) if is_correlated(node) else has_values:
                    return node
    return None


def _selects(node: exp.Expr, seen: set[int]) -> Iterator[exp.Select]:
    """Those that it uses, each after its own. A query of a WITH counts only if it is named."""
    if id(node) in seen:
        return
    seen.add(id(node))
    for part in node.dfs(prune=lambda p: p is not node and isinstance(p, exp.Select | exp.With)):
        if type(part) is exp.Table and (cte := cte_named(part)):
            yield from _selects(cte.this, seen)
        elif type(part) is exp.Select and part is not node:
            yield from _selects(part, seen)
    if type(node) is exp.Select:
        yield node


def _is_rows(node: exp.Expr, known: dict[int, bool]) -> bool:
    """Whether it stands for the dataset's single rows."""
    if id(node) not in known:
        below = from_items(node) if type(node) is exp.Select and not _aggregates(node) else []
        if type(node) is exp.Subquery:
            below = [node.this]
        elif type(node) is exp.Union and not node.args.get("distinct"):
            below = [node.expression]
        elif type(node) is exp.Table and is_table_function(node.this):
            below = node.this.expressions if node.this.name.lower() == WEIGHTED else []
        elif type(node) is exp.Table:
            if (cte := cte_named(node)) is None:
                return fold_name(node.db) != CATALOGUE
            below = [cte.this]
        known[id(node)] = any(_is_rows(item, known) for item in below)
    return known[id(node)]


def _aggregates(select: exp.Expr) -> bool:
    return any(map(select.args.get, ("group", "having", "distinct"))) or bool(_calls(select))


def _calls(select: exp.Expr) -> list[exp.Expr]:
    own = select.dfs(prune=lambda part: part is not select and _is_query(part))
    return list(filter(is_aggregate, own))


def _parts_on_rows(select: exp.Expr) -> Iterator[exp.Expr]:
    """The expressions that are computed for each row, and not for each group."""
    group, calls = select.args.get("group"), _calls(select)
    keys = list(map(bare, group.expressions)) if group else []
    for position, item in enumerate(select.expressions, 1):
        names = (bare(item.unalias()), exp.Literal.number(position), exp.column(item.alias or "?"))
        parts = item.dfs(prune=_is_query)
        is_key = any(name in keys for name in names) or (group and group.args.get("all"))
        if not (group or calls) or (is_key and not any(map(is_aggregate, parts))):
            yield item
    conditions = (join.args.get("on") for join in select.args.get("joins") or ())
    yield from filter(None, (*conditions, select.args.get("where"), group, *calls))


def _is_query(node: exp.Expr) -> bool:
    return isinstance(node, exp.Query)


def _on_its_own(node: exp.Expr) -> exp.Expr:
    """It as a statement, inside each WITH that it can see."""
    if isinstance(node.parent, exp.From | exp.Join) and node.arg_key == "this":
        tree: exp.Expr = exp.select("*").from_(node.copy())
    else:
        tree = node.unnest().copy()
        if type(node.parent) is exp.In and type(tree) is exp.Select and not _aggregates(tree):
            tree.set("distinct", None if tree.args.get("limit") else exp.Distinct())
    while (parent := node.parent) is not None:
        ctes = parent.expressions[: node.index] if isinstance(node, exp.CTE) else []
        if isinstance(parent, exp.Query) and node.arg_key != "with_":
            ctes = parent.ctes
        if ctes:
            if tree.args.get("with_") or type(tree) is not exp.Select:
                tree = exp.select("*").from_(exp.Subquery(this=tree))
            tree.set("with_", exp.With(expressions=[cte.copy() for cte in ctes]))
        node = parent
    return tree


def _substitute(node: exp.Expr, result: Result) -> str:
    """Put the result in the node's place, and say what it was."""
    kinds, user = [column["type"] for column in result["columns"]], node.parent
    rows = [list(map(_constant, row, kinds)) for row in result["rows"]]
    assert user is not None
    if isinstance(user, exp.From | exp.Join) and node.arg_key == "this":
        names = [exp.to_identifier(column["name"], quoted=True) for column in result["columns"]]
        alias = exp.TableAlias(this=exp.to_identifier(node.alias_or_name), columns=names)
        values = exp.Values(expressions=[exp.Tuple(expressions=row) for row in rows], alias=alias)
        node.replace(values).meta[RELEASED] = True
    elif type(user) is exp.Exists:
        user.replace(exp.Boolean(this=bool(rows)))
    elif type(user) is exp.In and node.arg_key == "query":
        _require_width(node, kinds, len(user.this.expressions) if _is_tuple(user.this) else 1)
        items = [exp.Tuple(expressions=row) if row[1:] else row[0] for row in rows]
        user.replace(exp.In(this=user.this, expressions=items) if items else exp.false())
    else:
        _require_width(node, kinds, 1)
        if len(rows) > 1:
            detail = "a subquery used as a value gives several rows; add LIMIT 1, or use IN"
            raise QueryError("invalid_query", detail, node)
        node.replace(rows[0][0] if rows else exp.Null())
    shown = (", ".join(map(_shown, row)) for row in result["rows"][:20])
    return echo("; ".join(shown)) or "no row"


def _is_tuple(node: exp.Expr) -> bool:
    return type(node) is exp.Tuple


def _require_width(node: exp.Expr, kinds: Sequence[str], width: int) -> None:
    if len(kinds) != width:
        detail = f"this subquery must give {width} column{'s' * (width > 1)}, not {len(kinds)}"
        raise QueryError("invalid_query", detail, node)


def _constant(value: Any, kind: str) -> exp.Expr:
    if value is None or kind in ("text", "boolean"):
        return exp.convert(value)
    if kind == "integer":
        whole = literal(value)
        whole.meta[ANSWERED] = True
        return whole
    if kind == "number":  # with an exponent, the engine reads it as a DOUBLE
        return exp.Literal(this=f"{value!r}{'' if 'e' in repr(value) else 'e0'}", is_string=False)
    return exp.cast(exp.Literal.string(value), kind)


def _shown(value: Any) -> str:
    return "NULL" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
