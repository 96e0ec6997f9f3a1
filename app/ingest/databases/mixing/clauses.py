"""Read the clauses of one SELECT, without entering its subqueries."""

import re
from collections.abc import Iterable, Iterator

from sqlglot import exp

from app.ingest.databases.mixing.joins import Scope
from app.ingest.databases.mixing.terms import Term
from app.schema import fold

_TABLE_CLAUSES = ("with_", "from_", "joins", "laterals")
_COUNTERS = {"rownum", "nextval", "monotonically_increasing_id", "spark_partition_id"}
# The engines' aggregates that sqlglot takes for plain functions.
_AGGREGATES = re.compile(
    r"mean|total|every|arbitrary|product|entropy|mad|sem|favg|fsum|kahan_sum|sumkahan|count_star"
    r"|(?:histogram|kurtosis|reservoir|arg_m(?:in|ax))\w*|\w+agg"
)
_SUBTOTALS = (exp.Rollup, exp.Cube, exp.GroupingSets)


def parts(nodes: Iterable[exp.Expr]) -> Iterator[exp.Expr]:
    """All that the nodes are made of. A subquery is one part."""
    for node in nodes:
        yield from node.walk(prune=lambda each: isinstance(each, exp.Query))


def of(node: exp.Expr) -> list[exp.Expr]:
    """The clauses that hold expressions, and not tables."""
    return [each for each in node.iter_expressions() if each.arg_key not in _TABLE_CLAUSES]


def aggregates(nodes: Iterable[exp.Expr]) -> list[exp.Expr]:
    """The calls that merge a group's rows. A window's own function is none."""
    return [
        call
        for call in parts(nodes)
        if _is_aggregate(call)
        and not _is_windows(call)
        # With several arguments, SQLite's MIN and MAX work within a row.
        and not (isinstance(call, exp.Min | exp.Max) and call.expressions)
    ]


def _is_aggregate(call: exp.Expr) -> bool:
    if isinstance(call, exp.Anonymous):
        return bool(_AGGREGATES.fullmatch(call.name.lower()))
    return isinstance(call, exp.AggFunc | exp.JSONArrayAgg)


def _is_windows(call: exp.Expr) -> bool:
    wrappers = (exp.Filter, exp.IgnoreNulls, exp.RespectNulls, exp.WithinGroup)
    while isinstance(call.parent, wrappers) and call.arg_key == "this":
        call = call.parent
    return isinstance(call.parent, exp.Window) and call.arg_key == "this"


def partition(window: exp.Window, select: exp.Select) -> list[exp.Expr]:
    """Its own PARTITION BY, or that of the named window on which it builds."""
    named = {fold(each.name): each for each in select.args.get("windows") or []}
    while not window.args.get("partition_by") and fold(window.alias) in named:
        window = named.pop(fold(window.alias))
    return list(window.args.get("partition_by") or [])


def group_keys(select: exp.Select, scope: Scope) -> list[Term]:
    """Those that every group has: a subtotal spans the keys that it rolls up."""
    if (group := select.args.get("group")) is None:
        return []
    # WITH ROLLUP, or Spark's GROUPING SETS after the keys, takes in all of them.
    if any(group.args.get(each) for each in ("rollup", "cube", "grouping_sets")):
        return []
    if group.args.get("all") and not group.expressions:
        plain = [each for each in select.expressions if not aggregates([each])]
        return [term for each in plain for _, term in scope.listed(each)]
    keys = [each for each in group.expressions if not isinstance(each, _SUBTOTALS)]
    return [term for each in keys for term in key_terms(each, scope)]


def key_terms(key: exp.Expr, scope: Scope) -> list[Term]:
    """A number stands for a column of the result."""
    if key.is_int:
        return [term for _, term in scope.aliases[int(key.name) - 1 :][:1]]
    return scope.terms(key)


def tallies(select: exp.Select, counts: str | None) -> bool:
    """Whether the query only merges equal rows, and gives their number in the column `counts`."""
    total = next((e.unalias() for e in select.expressions if fold(e.alias) == counts), None)
    while isinstance(total, exp.Cast | exp.Filter):
        total = total.this
    others = [each for each in of(select) if each.arg_key != "order"]
    return (
        isinstance(total, exp.Count | exp.Sum)
        and len(aggregates(others)) == 1
        and not select.args.get("having")
        and not any(isinstance(each, _SUBTOTALS) for each in parts(others))
    )


def counts_rows(node: exp.Expr) -> bool:
    """Whether its value depends on the rows that came before, as MySQL's @n := @n + 1 does."""
    if isinstance(node, exp.PropertyEQ):
        return isinstance(node.this, exp.Parameter)
    return isinstance(node, exp.Anonymous) and node.name.lower() in _COUNTERS


def sought_in(query: exp.Expr) -> exp.Expr | None:
    """The x of `x IN (query)` or `x = ANY (query)`."""
    parent, sought = query.parent, None
    if isinstance(parent, exp.In) and query.arg_key == "query":
        sought = parent.this
    elif isinstance(parent, exp.Any | exp.All) and parent.arg_key == "expression":
        comparison = exp.EQ if isinstance(parent, exp.Any) else exp.NEQ
        sought = parent.parent.this if isinstance(parent.parent, comparison) else None
    return sought


def takes_values(table: exp.Table) -> bool:
    """Whether it is a function of the enclosing row or of a subquery, like json_each(v.codes)."""
    for part in table.this.walk() if isinstance(table.this, exp.Func) else ():
        names_option = isinstance(part.parent, exp.EQ | exp.Kwarg) and part.arg_key == "this"
        if isinstance(part, exp.Query) or (isinstance(part, exp.Column) and not names_option):
            return True
    return False
