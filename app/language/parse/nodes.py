"""Kinds of node in a syntax tree, and small helpers on them."""

from collections.abc import Iterator

from sqlglot import exp

from app.language.parse.text import fold_name


def kinds(names: str) -> frozenset[type[exp.Expr]]:
    return frozenset(getattr(exp, name) for name in names.split())


AGGREGATES = kinds(
    """Count CountIf RegrCount ApproxDistinct Sum Avg Stddev StddevSamp StddevPop Variance
    VariancePop CovarSamp CovarPop Corr RegrR2 RegrSlope RegrIntercept Min Max Median LogicalAnd
    LogicalOr Quantile ApproxQuantile PercentileCont PercentileDisc Grouping"""
)
WRAPPERS = (exp.Filter, exp.WithinGroup, exp.IgnoreNulls)
SUMS = (exp.Add, exp.Sub)
ORDERINGS = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
COMPARISONS = (*ORDERINGS, exp.EQ, exp.NEQ, exp.In)

_LONG_SUM = 32


def bare(node: exp.Expr) -> exp.Expr:
    while type(node) is exp.Paren:
        node = node.this
    return node


def is_aggregate(node: exp.Expr) -> bool:
    """Whether it is an aggregate, or a clause around one, that is not a window's function."""
    if type(node) not in AGGREGATES and not isinstance(node, WRAPPERS):
        return False
    while isinstance(node.parent, WRAPPERS) and node.arg_key == "this":
        node = node.parent
    return not (type(node.parent) is exp.Window and node.arg_key == "this")


def has_aggregate(node: exp.Expr) -> bool:
    return any(map(is_aggregate, node.walk()))


def operands(node: exp.Expr, kind: type[exp.Expr] = exp.And) -> Iterator[exp.Expr]:
    """The conditions that a chain of AND, or of another `kind`, joins."""
    pending = [node]
    while pending:
        node = pending.pop()
        if type(link := bare(node)) is kind:
            pending += link.expression, link.this
        else:
            yield node


def cte_named(table: exp.Table) -> exp.CTE | None:
    """The query of a WITH in sight that has this name. Such a query sees only those before it."""
    node: exp.Expr = table
    while node.parent is not None and not table.db:
        ctes = node.parent.expressions[: node.index] if isinstance(node, exp.CTE) else []
        if isinstance(node.parent, exp.Query) and node.arg_key != "with_":
            ctes = node.parent.ctes
        for cte in reversed(ctes):
            if isinstance(cte, exp.CTE) and fold_name(cte.alias) == fold_name(table.name):
                return cte
        node = node.parent
    return None


def literal(value: str | float | None) -> exp.Expr:
    """A negative number is one literal, and no negation of another."""
    if value is None or isinstance(value, bool | str):
        return exp.convert(value)
    return exp.Literal(this=repr(value), is_string=False)


def is_margin(node: exp.Expr) -> bool:
    return type(node) is exp.Anonymous and node.name.upper() == "MARGIN"


def balanced(kind: type[exp.Expr], links: list[exp.Expr]) -> exp.Expr:
    """A chain is parsed as a tree as deep as it is long."""
    if len(links) == 1:
        return links[0]
    half = (len(links) + 1) // 2
    return kind(this=balanced(kind, links[:half]), expression=balanced(kind, links[half:]))


def balanced_sum(node: exp.Expr) -> exp.Expr:
    """The same for a long chain of + and −. A short one keeps its order of evaluation."""
    terms, first = [], node
    while type(first) in SUMS:
        terms.append((type(first) is exp.Sub, first.expression))
        first = first.this
    return node if len(terms) < _LONG_SUM else _halved([(False, first), *reversed(terms)])


def _halved(terms: list[tuple[bool, exp.Expr]]) -> exp.Expr:
    """Each term says whether it is subtracted. The sum is relative to the sign of the first."""
    if len(terms) == 1:
        return terms[0][1]
    half = len(terms) // 2
    kind = exp.Add if terms[half][0] == terms[0][0] else exp.Sub
    return kind(this=_halved(terms[:half]), expression=exp.Paren(this=_halved(terms[half:])))
