"""The forms of SQL that may reach the engine. Whatever is not listed here is refused."""

import datetime as dt
import re
from collections.abc import Sequence

from sqlglot import exp
from sqlglot.tokenizer_core import Token

from app.language.errors import QueryError, echo
from app.language.parse.date_templates import TEMPLATED
from app.language.parse.nodes import (
    AGGREGATES,
    COMPARISONS,
    SUMS,
    balanced,
    balanced_sum,
    kinds,
    operands,
)
from app.language.parse.signatures import SIGNATURES, Typed, typed_calls
from app.language.parse.table_functions import (
    MODELS,
    WEIGHTED,
    is_table_function,
    mark_tables,
)
from app.language.parse.text import lowered, raised

ROWS = (
    "single rows are private, so select aggregates such as COUNT(*) or AVG(x). For rows to look "
    "at, download the dataset's synthetic table (synthetic.csv)"
)


OPERATORS = kinds(
    """Add Sub Mul Div IntDiv Mod Pow Neg Paren And Or Not EQ NEQ LT LTE GT GTE Is In Between
    NullSafeEQ NullSafeNEQ Like ILike Escape SimilarTo DPipe Case If Cast TryCast Coalesce Tuple"""
)
FUNCTIONS = kinds(
    """Abs Sign Round Floor Ceil Trunc Sqrt Cbrt Exp Ln Log Pi Sin Cos Tan Asin Acos Atan Radians
    Degrees Greatest Least Nullif IsNan Lower Upper Trim Length Substring Left Right Concat
    ConcatWs Replace Pad Reverse SplitPart StrPosition StartsWith EndsWith Contains RegexpLike
    RegexpFullMatch RegexpExtract RegexpReplace Extract TimestampTrunc DateTrunc Year Quarter Month
    Week WeekOfYear Day DayOfMonth DayOfWeek DayOfWeekIso DayOfYear Dayname Monthname Hour Minute
    LastDay Date DateDiff DateFromParts TimeToStr StrToTime Interval"""
)
WINDOWS = kinds(
    "RowNumber Rank DenseRank PercentRank CumeDist Ntile Lag Lead FirstValue LastValue NthValue"
)
_PARTS = kinds(
    """Literal Null Boolean Identifier Var Alias TableAlias From Where Having Qualify Order Ordered
    Offset Rollup Cube GroupingSets Filter WithinGroup Window WindowSpec IgnoreNulls Distinct Exists
    DataType DataTypeParam Fetch CTE"""
)
# These have clauses that are not supported, so those that are must be named.
_TAIL = "with_ order limit offset"
_CLAUSES = {
    getattr(exp, kind): set(clauses.split())
    for kind, clauses in {
        "Select": f"expressions distinct from_ joins where group having qualify windows {_TAIL}",
        "Union": f"this expression distinct {_TAIL}",
        "Subquery": f"this alias {_TAIL}",
        "Table": "this db catalog alias",
        "Join": "this on using side kind method",
        "Group": "expressions all rollup cube grouping_sets",
        "Values": "expressions alias",
        "With": "expressions",
        "Limit": "expression",
        "LimitOptions": "rows",
        "Column": "this table db catalog",
        "Star": "except_",
        "In": "this expressions query",
        "Exists": "this",
        "Cast": "this to",
        "TryCast": "this to safe",
        "Floor": "this",
        "Ceil": "this",
    }.items()
}
_LISTED = OPERATORS | FUNCTIONS | AGGREGATES | WINDOWS | _PARTS | _CLAUSES.keys()
# sqlglot has no node for these, or one that it writes back with another meaning.
_CALLED = {"MARGIN", "DATE_PART", "DATEPART", "ISODOW", "LOG2", "LOG10", *TEMPLATED}
_CALLED |= {"DATE_SUB", "DATESUB", "DATE_ADD", "AGE", "TIME_BUCKET", "MAKE_TIME", "DAYS_IN_MONTH"}
_CALLED |= {"YEARWEEK", "ISOYEAR", "WEEKDAY", "DECADE", "CENTURY", "SECOND", "EPOCH", "JULIAN"}
_SYNONYMS: dict[str, type[exp.Func]] = {
    "MEAN": exp.Avg,
    "COVAR": exp.CovarSamp,
    "VAR": exp.Variance,
    "VARP": exp.VariancePop,
    "STD": exp.Stddev,
    "STDEVP": exp.StddevPop,
}
_TYPES = """BOOLEAN TINYINT SMALLINT INT BIGINT INT128 DOUBLE DECIMAL TEXT VARCHAR CHAR DATE
    TIME TIMESTAMP TIMESTAMPNTZ INTERVAL"""
_ADVICE = {
    **{n.upper(): f"{n} stands in FROM: SELECT … FROM {n}(…)" for n in (WEIGHTED, *MODELS)},
    "recursive": "WITH RECURSIVE is not supported; list the values with VALUES or UNION ALL",
    "sample": "sampling is not supported, and not needed: a statement is as quick on all rows",
    "pivots": "PIVOT is not supported; use COUNT(*) FILTER (WHERE …) for each column",
    "Pivot": "PIVOT is not supported; use COUNT(*) FILTER (WHERE …) for each column",
    "Intersect": "INTERSECT is not supported; use a join, or IN with a subquery",
    "Except": "EXCEPT is not supported; use NOT EXISTS with a subquery",
    "Mode": "MODE is not supported; group by the column, ORDER BY COUNT(*) DESC and LIMIT 1",
    "GroupConcat": "STRING_AGG is not supported; group by the column to get a row for each value",
    "Dot": "write a function as f(x), with nothing before its name",
    "Any": "ANY is not supported; use IN, or compare with MIN or MAX",
    "All": "ALL is not supported; use NOT IN, or compare with MIN or MAX",
    "WidthBucket": "WIDTH_BUCKET is not supported; use FLOOR((x - low) / width) or CASE",
    "AnyValue": "ANY_VALUE is not supported; add the column to GROUP BY",
    "IQR": "IQR is not supported; write QUANTILE_CONT(x, 0.75) - QUANTILE_CONT(x, 0.25)",
    "GEOMEAN": "GEOMEAN is not supported; write EXP(AVG(LN(x)))",
    "ISNULL": "ISNULL is not supported; write COALESCE(x, y), or x IS NULL",
    **{n: f"{n} is not supported; write ROUND(x, 1) || '%'" for n in ("FORMAT", "PRINTF")},
    "DATEADD": "DATEADD is not supported; move a date as in x + INTERVAL 7 DAY",
    "DATE_FORMAT": "DATE_FORMAT is not supported; write STRFTIME(x, '%Y-%m')",
    "limit_options": "PERCENT and WITH TIES are not supported; use QUALIFY with a rank",
    "with_ties": "WITH TIES is not supported; use QUALIFY RANK() OVER (ORDER BY …) <= n",
}
_UNCHAINED = kinds("EQ NEQ LT LTE GT GTE")
# Most nodes are of these kinds, which have one spelling and no clause.
_PLAIN = _UNCHAINED | kinds("Identifier Between Not Paren Alias")
_NUMBER = re.compile(r"(?!.{401})-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[ T](?:[01]?\d|2[0-3]):[0-5]\d[\d:.+Z-]*", re.ASCII)
"""A date, which is its group, with a time of day."""


def checked(tree: exp.Expr, text: str, tokens: Sequence[Token]) -> exp.Expr:
    """The tree with one spelling for each form, if all its forms are listed."""
    names = {}
    if calls := typed_calls(tokens):
        mark_tables(tree)
        names = _call_names(tree, text, calls)
    holder = exp.Paren(this=tree)
    for node in reversed([node for node in tree.walk() if type(node) not in _PLAIN]):
        if (plain := _respelt(node, names.get(id(node), ""), text)) is not node:
            node.replace(plain)
    tree = next(holder.iter_expressions()).pop()
    for node in tree.walk():
        if type(node) is exp.Literal:
            _check_literal(node)
        elif type(node) in _UNCHAINED:
            _check_comparison(node)
        elif type(node) not in _PLAIN:
            _check(node, text)
    return tree


def _call_names(tree: exp.Expr, text: str, calls: dict[int, Typed]) -> dict[int, str]:
    """Refuse a call that has no signature. Gives the names as typed, by the id of their nodes."""
    names = {}
    for node in tree.walk():
        start = node.meta.get("start", -1)
        if start in calls and (type(node) is exp.Identifier or type(node.parent) is exp.Table):
            del calls[start]
        elif start in calls:
            if calls[start].name not in SIGNATURES:
                raise _unlisted(node, text)
            names[id(node)] = calls[start].name
    # Not every call's node knows its place.
    for call in calls.values():
        call.require_signature()
    return names


def _respelt(node: exp.Expr, name: str, text: str) -> exp.Expr:
    """`name` is that of the function, if the node was typed as a call."""
    kind = type(node)
    if kind is exp.Literal and MOMENT.fullmatch(node.name) and isinstance(node.parent, COMPARISONS):
        # JSON has no timestamps, so a parameter is known for one by its form.
        is_parameter = text[node.meta.get("end", 0)] != "'"
        return exp.cast(node, "TIMESTAMP") if is_parameter else node
    if kind is exp.Literal or kind is exp.Column:
        return node
    if kind is exp.And or kind is exp.Or:
        return node if type(node.parent) is kind else balanced(kind, list(operands(node, kind)))
    if kind in SUMS and not (type(node.parent) in SUMS and node.arg_key == "this"):
        return balanced_sum(node)
    if kind is exp.In:
        if list(map(type, node.expressions)) == [exp.Values]:
            rows = node.expressions[0].expressions
            node.set("expressions", [r if r.expressions[1:] else r.expressions[0] for r in rows])
        return node
    if kind is exp.Neg and type(number := node.this) is exp.Literal and number.is_number:
        number.set("this", number.name[1:] if number.name[0] == "-" else f"-{number.name}")
        if (start := number.meta.get("start")) and text[start - 1] == "-":
            number.meta["start"] -= 1
        return number
    if isinstance(node, exp.DPipe) and node.left.is_string and node.right.is_string:
        node.left.set("this", node.left.name + node.right.name)
        return node.left
    if kind in (exp.Lower, exp.Upper) and node.this.is_string:
        # Tools write LIKE LOWER('%a%'), and a pattern must be a constant.
        return exp.Literal.string((lowered if kind is exp.Lower else raised)([node.this.name])[0])
    if kind is exp.Concat and all(part.is_string for part in node.expressions):
        return exp.Literal.string("".join(part.name for part in node.expressions))
    if isinstance(node, exp.Cast) and node.to.is_type("float", "decimal"):
        return _fractional(node)
    if isinstance(node, exp.National):
        return exp.Literal.string(node.name)
    if name in _SYNONYMS:
        return _SYNONYMS[name](**dict(zip(("this", "expression"), node.expressions, strict=False)))
    if name in _CALLED and kind is not exp.Anonymous:
        arguments = [node.expression] if kind is exp.Log else list(node.iter_expressions())
        return exp.Anonymous(this=name, expressions=arguments).update_positions(node)
    if kind is exp.CurrentDate or name == "TODAY":
        return exp.cast(exp.Literal.string(dt.datetime.now(dt.UTC).date()), "DATE")
    if kind is exp.CurrentTimestamp or name == "NOW":
        return exp.cast(exp.Literal.string(f"{dt.datetime.now(dt.UTC):%F %T}"), "TIMESTAMP")
    if kind in (exp.CurrentSchema, exp.CurrentDatabase, exp.CurrentVersion):
        return exp.Literal.string("public" if kind is exp.CurrentSchema else "halfspace")
    return node


def _fractional(cast: exp.Cast) -> exp.Expr:
    """DuckDB would keep 7 digits of a FLOAT. A DECIMAL is a rounding, and is marked as one."""
    if cast.to.is_type("float"):
        return type(cast)(this=cast.this, to=exp.DataType.build("DOUBLE"))
    places = [part.this.copy() for part in cast.to.expressions[1:]]
    return exp.Round(this=type(cast)(this=cast.this, to=cast.to), decimals=next(iter(places), None))


def _check_literal(node: exp.Literal) -> None:
    """A number is written back without quotes."""
    if not node.args["is_string"] and not _NUMBER.fullmatch(node.name):
        detail = f"{echo(node.name)} is not a number of at most 400 digits"
        raise QueryError("invalid_query", detail, node)


def _check_comparison(node: exp.Expr) -> None:
    sides = {type(node.this), type(node.expression)}
    if sides & _UNCHAINED and exp.Boolean not in sides:
        detail = "comparisons cannot be chained; join them with AND, as in 40 <= x AND x < 60"
        raise QueryError("unsupported_sql", detail, node)


def _check(node: exp.Expr, text: str) -> None:
    kind = type(node)
    if kind is exp.Table and not (
        type(node.this) is exp.Identifier or is_table_function(node.this)
    ):
        detail = f"FROM takes no files, and no table functions but {WEIGHTED}, {', '.join(MODELS)}"
        raise QueryError("unsupported_sql", detail, node)
    is_known = kind is exp.Anonymous and (node.name.upper() in _CALLED or is_table_function(node))
    if kind not in _LISTED and not is_known:
        raise _unlisted(node, text)
    for clause in (node.args.keys() - _CLAUSES[kind]) if kind in _CLAUSES else ():
        if node.args[clause]:
            detail = f"{clause.strip('_').replace('_', ' ').upper()} is not supported; leave it out"
            raise QueryError("unsupported_sql", _ADVICE.get(clause, detail), node)
    # These are written back without quotes.
    if kind is exp.Var and not re.fullmatch("[A-Za-z_]+|CURRENT ROW|NO OTHERS", node.name):
        detail = f"{echo(node.name)} is not a part of a date, such as year, month or day"
        raise QueryError("invalid_query", detail, node.parent)
    if kind is exp.Interval and not re.fullmatch(r"[\w .:+-]*", node.text("this"), re.ASCII):
        raise QueryError("invalid_query", "write an interval as in INTERVAL '3 months'", node)
    if kind is exp.DataType and getattr(node.this, "name", "") not in _TYPES.split():
        detail = "a cast can be to BOOLEAN, INTEGER, DOUBLE, DECIMAL, TEXT, DATE, TIME or TIMESTAMP"
        raise QueryError("unsupported_sql", detail, node.parent)


def _unlisted(node: exp.Expr, text: str) -> QueryError:
    kind = type(node).__name__
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", kind).upper()
    if isinstance(node, exp.Func) and "start" in node.meta:
        name = text[node.meta["start"] : node.meta["end"] + 1].upper()
    elif isinstance(node, exp.Anonymous):
        name = node.name.upper()
    detail = f"{echo(name)} is not supported; "
    if isinstance(node, exp.AggFunc):
        detail += "use counts, sums, means, variances, correlations or quantiles, or GROUP BY"
    else:
        detail += (
            "most things can be said with CASE, arithmetic, and the usual text and date functions"
        )
    return QueryError("unsupported_sql", _ADVICE.get(kind) or _ADVICE.get(name, detail), node)
