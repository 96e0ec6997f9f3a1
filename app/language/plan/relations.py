"""The public rest of a statement, as SQL that the engine can run on each replicate.

A relation has an `id` that names each row alike in every replicate, its columns c0, c1, …, and
for each estimated column a slot s0, s1, …, which is set where the value is an aggregate of rows.
If it has `aggregations`, its column `p` says which of its rows stand for empty groups: see
`presence`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sqlglot import exp

from app.language.aggregates.presence import PRESENT
from app.language.errors import QueryError
from app.language.plan.cardinality import require_few_rows
from app.language.plan.lineage import UNSCALED, Output
from app.language.stacks.stack import Stack

REPLICATE = "\0"
"""Stands for the replicate's number. No name or text can hold this character."""

PUBLIC = -1
"""The slot of a value that is no estimate, in a column that has some."""

_LONGEST_SQL, _MOST_SUBQUERIES = 1_000_000, 500


class Projection(NamedTuple):
    """Columns of a table that the engine holds, in the table's own order of rows."""

    table: str
    columns: tuple[int, ...]


class Relation(NamedTuple):
    """`relaxed` is `strict` without the rounding, and the filters on estimates, that it can spare.

    So a row that only just passes HAVING or LIMIT still has a value in every replicate.
    """

    columns: Sequence[Output]
    strict: str
    relaxed: str
    size: int
    noisy_rows: bool = False
    """Whether estimates decide which rows it has."""
    aggregations: frozenset[int] = frozenset()
    """The aggregations whose empty groups may be among its rows."""
    doubtful_rows: bool = False
    """Whether it would have other rows if other groups were taken to be empty."""
    totals: tuple[int, ...] = ()
    """The columns that may hold a total. Their marks follow the last column, in order."""
    projection: Projection | None = None
    """Set if that is all that it is, so that there is nothing for the engine to compute."""


class Rows(NamedTuple):
    """The stack's rows where each of `where` holds, with columns computed from them."""

    stack: Stack
    items: list[tuple[str, exp.Expr]]
    where: list[exp.Expr]
    limit: int | None = None
    weighted: bool = False


class Source(NamedTuple):
    """A FROM clause. Its relations go by the names in `tables`."""

    strict: str = ""
    relaxed: str = ""
    tables: tuple[str, ...] = ()
    size: int = 1
    noisy_rows: bool = False
    in_order: bool = False
    """Whether its rows should come in the order of their ids."""
    doubtful_rows: bool = False


@dataclass
class Select:
    """A SELECT whose names have been looked up."""

    items: list[tuple[str, exp.Expr]]
    where: list[exp.Expr] = field(default_factory=list)
    keys: list[exp.Expr] = field(default_factory=list)
    sets: list[tuple[int, ...]] | None = None
    """None unless it aggregates."""
    having: list[exp.Expr] = field(default_factory=list)
    qualify: list[exp.Expr] = field(default_factory=list)
    order: list[tuple[exp.Expr, str]] = field(default_factory=list)
    distinct: bool = False
    limit: int | None = None
    offset: int = 0

    @property
    def results(self) -> list[exp.Expr]:
        """The expressions that are computed after any grouping."""
        return [
            *(e for _, e in self.items),
            *self.having,
            *self.qualify,
            *(e for e, _ in self.order),
        ]


def rewritten(select: Select, change: Callable[[exp.Expr], exp.Expr]) -> Select:
    """With `change` applied to each of its results."""
    return replace(
        select,
        items=[(name, change(e)) for name, e in select.items],
        having=[change(e) for e in select.having],
        qualify=[change(e) for e in select.qualify],
        order=[(change(e), direction) for e, direction in select.order],
    )


def union(parts: Sequence[Relation]) -> Relation:
    columns = list(map(_either, zip(*(part.columns for part in parts), strict=True)))
    lists, aggregations = [], frozenset[int]().union(*(part.aggregations for part in parts))
    totals = tuple(sorted({number for part in parts for number in part.totals}))
    for branch, part in enumerate(parts):
        items = [f"CAST(hash({branch}, id) >> 1 AS BIGINT) AS id"]
        for number, (column, own) in enumerate(zip(columns, part.columns, strict=True)):
            kept = f"s{number}" if own.scaling == column.scaling else "NULL"
            slot = f"CAST({kept if own.estimated else PUBLIC} AS BIGINT) AS s{number}"
            items += [f"c{number}", slot] if column.estimated else [f"c{number}"]
        marks = {n: f"c{hidden}" for hidden, n in enumerate(part.totals, len(columns))}
        items += [f"{marks.get(n, 0)} AS c{at}" for at, n in enumerate(totals, len(columns))]
        items += ["p" if part.aggregations else f"{PRESENT} AS p"] * bool(aggregations)
        lists.append(", ".join(items))
    strict, relaxed = (
        " UNION ALL ".join(
            f"SELECT {items} FROM ({sql})" for items, sql in zip(lists, texts, strict=True)
        )
        for texts in ([part.strict for part in parts], [part.relaxed for part in parts])
    )
    size, noisy_rows = sum(part.size for part in parts), any(part.noisy_rows for part in parts)
    doubtful_rows = any(part.doubtful_rows for part in parts)
    return sized(
        Relation(columns, strict, relaxed, size, noisy_rows, aggregations, doubtful_rows, totals)
    )


def sized(relation: Relation) -> Relation:
    require_few_rows(relation.size, "this")
    length = len(relation.strict) + len(relation.relaxed)
    if length > _LONGEST_SQL or relation.strict.count("(SELECT") > _MOST_SUBQUERIES:
        detail = "the statement is too long once its names are spelt out; split it"
        raise QueryError("query_too_large", detail)
    return relation


def _either(outputs: Sequence[Output]) -> Output:
    """A column whose values come from any of these."""
    column = Output(outputs[0].name, length=max(output.length for output in outputs))
    if all(output.distinct for output in outputs):
        column = column._replace(distinct=max(output.distinct or 0 for output in outputs))
    if len({output.role for output in outputs}) == 1:
        column = column._replace(role=outputs[0].role)
    estimates = [output for output in outputs if output.estimated]
    if not estimates:
        return column
    digits, ends = {o.digits for o in estimates}, [end for o in estimates for end in o.limits]
    scalings = {output.scaling for output in estimates}
    return column._replace(
        scaling=estimates[0].scaling if len(scalings) == 1 else UNSCALED,
        doubtful=any(output.doubtful for output in estimates),
        additive=all(output.additive for output in outputs),
        exponential=all(output.exponential for output in estimates),
        estimated=True,
        derived=len(scalings) > 1 or any(output.derived for output in estimates),
        digits=digits.pop() if len(digits) == 1 else None,
        limits=(min(ends), max(ends)),
    )
