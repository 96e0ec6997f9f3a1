"""A query is a statement of one shape: at most one aggregate of a column, in groups of columns."""

from collections.abc import Sequence
from typing import NoReturn

from sqlglot import exp
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.aggregates.bounds import Quantile, Statistic
from app.language.aggregates.calls import Call, read_call
from app.language.conditions.axes import Axis
from app.language.conditions.catalog import Catalog, catalog_of
from app.language.conditions.compiler import explaining, read_condition, translate
from app.language.conditions.ordered import BooleanAxis, DateAxis, OrderedAxis, TimeAxis
from app.language.engine.writer import Writer
from app.language.errors import Place, QueryError, echo
from app.language.limits import Meter
from app.language.parse.nodes import is_aggregate
from app.language.parse.parser import parse_select
from app.language.parse.respelling import keywords_as_names
from app.language.parse.signatures import typed_calls
from app.language.parse.text import fold_name, spell_name
from app.language.parse.tokens import source, tokenize
from app.language.plan.clauses import Clauses
from app.language.plan.relations import Select
from app.language.plan.scopes import Field, Scope
from app.language.queries.aggregate import Aggregate
from app.language.queries.question import Question, Selection, build_question
from app.language.schema import Schema

_FUNCTIONS = ("COUNT", "SUM", "AVG", "MEDIAN", "QUANTILE", "QUANTILE_CONT", "QUANTILE_DISC")
_PERCENTILES = ("PERCENTILE_CONT", "PERCENTILE_DISC")
_CLAUSES = ("expressions", "from_", "where", "group")
# Times any number of rows, this is still a float.
_LARGEST_SUMMAND = 1e280


def compile_question(
    schema: Schema,
    dataset: str,
    *,
    where: str | None = None,
    group_by: Sequence[str] | None = None,
    sql: str | None = None,
) -> Question:
    """The question in `sql`, or else the count of `where` in each group. Raises QueryError."""
    catalog = catalog_of(schema)
    if sql is None:
        condition = read_condition(where or "", schema, dataset)
        groups = {axis.name: axis for axis in map(catalog.find, group_by or ())}
        return build_question(condition, Selection(groups))
    if where is not None or group_by:
        detail = "`sql` is a whole statement, so it cannot come with `where` or `group_by`"
        raise QueryError("invalid_query", detail)
    with explaining(sql, catalog):
        tokens = keywords_as_names(tokenize(sql))
        select = _resolved(parse_select(sql, tokens), dataset, catalog)
        selection = _selection(select, tokens, catalog)
        condition = translate(select.where, catalog, Meter())
    return build_question(condition._replace(text=source(sql, _where(tokens))), selection)


def _resolved(tree: exp.Expr, dataset: str, catalog: Catalog) -> Select:
    for name, clause in tree.args.items():
        if clause and name not in _CLAUSES:
            _refuse(clause[0] if isinstance(clause, list) else clause)
    table = tree.args["from_"].this if tree.args.get("from_") else None
    if type(table) is not exp.Table:
        _refuse(table)
    if fold_name(named := ".".join(part.name for part in table.parts)) != fold_name(dataset):
        detail = f"this dataset is {spell_name(dataset)}, so FROM cannot name {echo(named)}"
        raise QueryError("unknown_table", detail, table, [dataset])
    name = fold_name(table.alias_or_name)
    fields = [Field(name, axis.name, exp.column(axis.name, quoted=True)) for axis in catalog.axes]
    return Clauses(tree, Scope(fields, None, catalog), Writer(), _refuse).read()


def _selection(select: Select, tokens: list[Token], catalog: Catalog) -> Selection:
    calls = [item for _, item in select.items if is_aggregate(item)]
    if len(calls) != 1 or select.sets != [tuple(range(len(select.keys)))]:
        _refuse(calls[-1] if calls else select.items[0][1])
    names = {axis: axis.name for axis in (_column(key, catalog) for key in select.keys)}
    for name, item in select.items:
        if item is not calls[0]:
            if (axis := _column(item, catalog)) not in names:
                detail = f"{axis.sql} is selected, so it must also be in GROUP BY"
                raise QueryError("invalid_query", detail, item)
            names[axis] = name
    groups = {name: axis for axis, name in names.items()}
    if len(groups) < len(names):
        raise QueryError("invalid_query", "two group columns have the same name; change an alias")

    call, (_, (name, _, place)) = read_call(calls[0]), min(typed_calls(tokens).items())
    if name not in (*_FUNCTIONS, *_PERCENTILES) or call.conditions or call.kind == "distinct":
        _refuse(place)
    if not call.arguments:
        return Selection(groups)
    axis = _column(call.arguments[0], catalog)
    if not isinstance(call.measure, Statistic):
        return Selection(groups, counted=axis)
    return Selection(groups, _aggregate(name, call, call.measure, axis))


def _aggregate(function: str, call: Call, statistic: Statistic, axis: Axis) -> Aggregate:
    name, node = f"{function}({axis.sql})", call.arguments[0]
    if isinstance(statistic, Quantile) and function != "MEDIAN":
        share, order = float(statistic.share), axis.sql + " DESC" * statistic.descending
        name = f"{function}({axis.sql}, {share})"
        if function in _PERCENTILES:
            name = f"{function}({share}) WITHIN GROUP (ORDER BY {order})"
    unfit = BooleanAxis if isinstance(statistic, Quantile) else (DateAxis, TimeAxis)
    if not isinstance(axis, OrderedAxis) or isinstance(axis, unfit):
        detail = (
            f"{name} has no meaning, since {axis.sql} holds {axis.holds}; SUM and AVG take "
            "numbers or booleans, and MEDIAN and quantiles take numbers, dates or times"
        )
        raise QueryError("unsupported_sql", detail, node)
    if not isinstance(statistic, Quantile) and max(-axis.cuts[0], axis.cuts[-1]) > _LARGEST_SUMMAND:
        detail = f"the edges of {axis.sql} are too large to bound a sum"
        raise QueryError("unsupported_sql", detail, node)
    return Aggregate(name, axis, call, statistic)


def _column(node: exp.Expr, catalog: Catalog) -> Axis:
    if type(node) is not exp.Column:
        _refuse(node)
    return catalog.find(node.name)


def _where(tokens: list[Token]) -> list[Token]:
    kinds = [*(token.token_type for token in tokens), T.GROUP_BY]
    return tokens[kinds.index(T.WHERE) + 1 : kinds.index(T.GROUP_BY)] if T.WHERE in kinds else []


def _refuse(place: Place) -> NoReturn:
    detail = (
        "a query is SELECT [group columns,] one aggregate FROM the dataset [WHERE condition] "
        "[GROUP BY columns], and the aggregate is COUNT, SUM, AVG, MEDIAN or a quantile, of a "
        "column; send anything else as a statement"
    )
    raise QueryError("unsupported_sql", detail, place)
