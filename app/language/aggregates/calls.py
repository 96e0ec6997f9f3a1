"""The aggregates that can be taken over a dataset's rows."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from sqlglot import exp

from app.language.aggregates import order_statistics
from app.language.aggregates.bounds import Mean, Quantile, Statistic, Sum
from app.language.aggregates.estimator import Estimator, Figures
from app.language.conditions.values import Value, read_float
from app.language.errors import QueryError, span
from app.language.parse.nodes import AGGREGATES, WRAPPERS, bare

Measure = Statistic | Callable[[Estimator], Figures]
"""What is computed on the rows. Counts and statistics alone have guaranteed intervals."""


class Call(NamedTuple):
    """It reads the rows where `conditions` are true and no argument is NULL."""

    name: str
    kind: str
    """count, sum, mean, rank, distinct or moment."""
    measure: Measure
    arguments: tuple[exp.Expr, ...]
    conditions: tuple[exp.Expr, ...] = ()
    of_people: bool = False


_SIMPLE: dict[type[exp.Expr], tuple[str, int, Measure]] = {
    exp.Count: ("count", 1, Estimator.count),
    exp.RegrCount: ("count", 2, Estimator.count),
    exp.ApproxDistinct: ("distinct", 1, order_statistics.distinct),
    exp.Sum: ("sum", 1, Sum()),
    exp.Avg: ("mean", 1, Mean()),
    exp.Stddev: ("moment", 1, partial(Estimator.deviation, of_sample=True)),
    exp.StddevSamp: ("moment", 1, partial(Estimator.deviation, of_sample=True)),
    exp.StddevPop: ("moment", 1, partial(Estimator.deviation, of_sample=False)),
    exp.Variance: ("moment", 1, partial(Estimator.covariance, of_sample=True)),
    exp.VariancePop: ("moment", 1, partial(Estimator.covariance, of_sample=False)),
    exp.CovarSamp: ("moment", 2, partial(Estimator.covariance, of_sample=True)),
    exp.CovarPop: ("moment", 2, partial(Estimator.covariance, of_sample=False)),
    exp.Corr: ("moment", 2, Estimator.correlation),
    exp.RegrR2: ("moment", 2, Estimator.determination),
    exp.RegrSlope: ("moment", 2, partial(Estimator.line, intercept=False)),
    exp.RegrIntercept: ("moment", 2, partial(Estimator.line, intercept=True)),
}
_SHARES: dict[type[exp.Expr], float] = {
    exp.Min: 0.0,
    exp.LogicalAnd: 0.0,
    exp.Median: 0.5,
    exp.Max: 1.0,
    exp.LogicalOr: 1.0,
}


def estimate(measure: Measure, estimator: Estimator) -> Figures:
    if isinstance(measure, Quantile):
        return order_statistics.quantile(estimator, measure)
    if isinstance(measure, Sum | Mean):
        return estimator.sum() if isinstance(measure, Sum) else estimator.mean()
    return measure(estimator)


def read_call(node: exp.Expr) -> Call:
    conditions: tuple[exp.Expr, ...] = ()
    order = None
    while isinstance(node, WRAPPERS):
        if isinstance(node, exp.Filter):
            conditions += (node.expression.this,)
        elif isinstance(node, exp.WithinGroup):
            order = node.expression
        node = node.this
    kind = type(node)
    if kind not in AGGREGATES or not isinstance(node, exp.Func):
        raise QueryError("invalid_query", "FILTER and WITHIN GROUP must follow an aggregate", node)
    name = node.sql_name()
    arguments: list[exp.Expr] = list(node.iter_expressions())
    if arguments and type(arguments[0]) is exp.Distinct:
        if kind is not exp.Count or len(arguments[0].expressions) != 1:
            detail = "DISTINCT works only in COUNT(DISTINCT x); otherwise group by x in a subquery"
            raise QueryError("unsupported_sql", detail, node)
        kind, arguments = exp.ApproxDistinct, list(arguments[0].expressions)
    if kind is exp.Count and all(type(a) in (exp.Star, exp.Literal) for a in arguments):
        return Call(name, "count", Estimator.count, (), conditions)
    if kind is exp.CountIf:
        return Call(name, "count", Estimator.count, (), (*conditions, *arguments))
    if kind not in _SIMPLE:
        return _rank(node, name, arguments, order)._replace(conditions=conditions)
    what, wanted, measure = _SIMPLE[kind]
    if len(arguments) != wanted or order:
        detail = f"{name} takes {wanted} argument{'s' * (wanted > 1)}, and no WITHIN GROUP"
        raise QueryError("invalid_query", detail, node)
    return Call(name, what, measure, tuple(arguments), conditions)


def _rank(node: exp.Expr, name: str, arguments: list[exp.Expr], order: exp.Expr | None) -> Call:
    share, descending = _SHARES.get(type(node)), False
    if order is not None:
        descending = bool(order.expressions[0].args.get("desc"))
        arguments = [*(ordered.this for ordered in order.expressions), *arguments]
    if share is None and len(arguments) == 2 and bare(arguments[1]).is_number:
        share = _share(bare(arguments.pop()))
    if share is None or len(arguments) != 1:
        form = f"{name}(x)" if type(node) in _SHARES else "QUANTILE_CONT(x, q), with q from 0 to 1"
        raise QueryError("invalid_query", f"write {form}", node)
    continuous = isinstance(node, exp.Median | exp.PercentileCont)
    quantile = Quantile(Fraction(repr(share)), continuous, descending)
    return Call(name, "rank", quantile, (arguments[0],))


def _share(number: exp.Expr) -> float:
    wanted = "a quantile is a number from 0 to 1"
    value = Value("number", number.sql(), span(number))
    share = read_float(value, wanted)
    if not 0 <= share <= 1:
        raise value.mismatch(wanted)
    return share
