"""A binned column's groups are labels, but SQL may go on to use the column as a value."""

from collections.abc import Callable
from dataclasses import replace

from sqlglot import exp

from app.language.errors import QueryError, echo
from app.language.parse.nodes import COMPARISONS, bare, is_aggregate, is_margin
from app.language.parse.text import spell_text
from app.language.plan.lineage import Lookup
from app.language.plan.relations import Select

_TAKE_VALUES = (
    *(exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Floor, exp.Ceil, exp.Round),
    *(exp.Extract, exp.Year, exp.Quarter, exp.Month, exp.Monthname, exp.Hour, exp.TimeToStr),
    *(exp.DateTrunc, exp.TimestampTrunc, exp.DateDiff, exp.Anonymous),
)


def with_derived_keys(select: Select, is_labelled: Callable[[exp.Expr], bool]) -> Select:
    """With YEAR(x) or x >= 20 as a further key beside x, so that it is computed on values."""
    if select.sets is None or len(select.sets) > 1:
        return select

    def is_derived(node: exp.Expr) -> bool:
        columns = list(node.find_all(exp.Column))
        return (
            any(is_labelled(c) and _is_value(c) for c in columns if c is not node)
            and all(column in select.keys for column in columns)
            and not any(map(_is_of_groups, node.walk()))
            and not isinstance(node, exp.If | exp.Ordered | exp.Order | exp.Where)
        )

    def ends(node: exp.Expr) -> bool:
        return is_aggregate(node) or node in select.keys or is_derived(node)

    if not any(map(is_labelled, select.keys)):
        return select
    found = (bare(n) for e in select.results for n in e.dfs(prune=ends) if is_derived(n))
    keys = list(dict.fromkeys([*select.keys, *found]))
    return replace(select, keys=keys, sets=[tuple(range(len(keys)))])


def require_labels(node: exp.Expr, look_up: Lookup) -> None:
    """Refuse to take a label for a value, which would fail or be false without a word."""
    for column in node.find_all(exp.Column):
        output = look_up(column)
        if output is None or not output.bins or not _is_value(column):
            continue
        user = _user(column)
        others = [side for side in map(bare, user.iter_expressions()) if side is not column]
        named = all(side.is_string and side.name in output.bins for side in others)
        if not (named and isinstance(user, COMPARISONS)):
            detail = (
                "after GROUP BY, a binned column is a label such as "
                f"{echo(spell_text(output.bins[0]))}. Compare it with a label, or put this in the "
                "WHERE or GROUP BY that reads the dataset"
            )
            raise QueryError("invalid_query", detail, user)


def _is_value(column: exp.Expr) -> bool:
    user = _user(column)
    if isinstance(user, COMPARISONS):
        return len(list(user.find_all(exp.Column, exp.Subquery))) == 1
    return isinstance(user, _TAKE_VALUES) and not is_margin(user)


def _user(node: exp.Expr) -> exp.Expr:
    while type(node.parent) is exp.Paren:
        node = node.parent
    return node.parent or node


def _is_of_groups(node: exp.Expr) -> bool:
    return (
        is_aggregate(node)
        or is_margin(node)
        or isinstance(node, exp.Window | exp.Subquery | exp.Exists)
    )
