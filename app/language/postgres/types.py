"""The type that PostgreSQL would give to an expression, as far as its meaning depends on that."""

from collections.abc import Iterable, Mapping
from typing import Self

from sqlglot import exp

from app.columns.types import IntegerColumn, SchemaColumn
from app.language.parse.nodes import WRAPPERS, cte_named, kinds
from app.language.parse.postgres import ANSWERED, NUMERIC
from app.language.parse.text import fold_name
from app.language.schema import Schema

WHOLE = "whole numeric"
"""A numeric that has no decimals, such as a sum of counts. Its division keeps the fraction."""
INTEGERS = ("integer", "bigint")
FRACTIONAL = (WHOLE, "numeric", "float8")

Kind = str | None
"""None is unknown, as the type of a quoted value or of NULL is."""
Fields = list[tuple[str, Kind]]


class Rounded(str):
    """A numeric, to which it is equal, that has so many decimals."""

    places: int

    def __new__(cls, places: int) -> Self:
        kind = super().__new__(cls, "numeric")
        kind.places = places
        return kind


_WIDENING = (*INTEGERS, ANSWERED, *FRACTIONAL, "date", "timestamp")
_MOST_FIELDS = 10_000
_CASTS = {
    **dict.fromkeys(("TINYINT", "SMALLINT", "INT"), "integer"),
    **dict.fromkeys(("TEXT", "VARCHAR"), "text"),
    "BIGINT": "bigint",
    "DOUBLE": "float8",
    "DECIMAL": "numeric",
    "BOOLEAN": "boolean",
    "DATE": "date",
    "TIME": "time",
    "TIMESTAMP": "timestamp",
    "TIMESTAMPNTZ": "timestamp",
}
_FIXED = {
    "bigint": "Count CountIf RegrCount RowNumber Rank DenseRank",
    "integer": "Length StrPosition Ntile Grouping",
    WHOLE: "Extract",
    "float8": "Pi Cbrt Sin Cos Tan Asin Acos Atan Radians Degrees Median PercentRank CumeDist "
    "PercentileCont Corr CovarSamp CovarPop RegrR2 RegrSlope RegrIntercept",
    "text": "Lower Upper Trim Substring Left Right Concat ConcatWs DPipe Replace Pad SplitPart",
    "timestamp": "DateTrunc TimestampTrunc",
}
_OF_FUNCTION = {node: kind for kind, names in _FIXED.items() for node in kinds(names)}
_OF_FIRST = (
    *kinds("Paren Alias Neg Abs Min Max Nullif Lag Lead FirstValue LastValue NthValue Window"),
    *WRAPPERS,
    exp.Ordered,
)
_OF_WIDEST = tuple(kinds("Add Sub Mul Div IntDiv Mod Coalesce Greatest Least"))
_ROUNDINGS = (exp.Round, exp.Trunc, exp.Floor, exp.Ceil, exp.Sign)
_ANALYTIC = (exp.Pow, exp.Sqrt, exp.Exp, exp.Ln, exp.Log)
_MEANS = tuple(kinds("Avg Stddev StddevSamp StddevPop Variance VariancePop"))


def column_type(column: SchemaColumn) -> str:
    """As the catalog declares it."""
    if isinstance(column, IntegerColumn):
        return "integer" if column.cuts[0] >= -(2**31) and column.cuts[-1] <= 2**31 else "bigint"
    return {"category": "text", "number": "float8"}.get(column.type, column.type)


class Typer:
    """For one tree, which must not change meanwhile."""

    def __init__(self, schemas: Mapping[str, Schema]) -> None:
        self._datasets = {fold_name(name): schema for name, schema in schemas.items()}
        self._kinds: dict[int, Kind] = {}
        self._fields: dict[int, Fields] = {}

    def of(self, node: exp.Expr) -> Kind:
        if id(node) not in self._kinds:
            self._kinds[id(node)] = None  # for a name that stands for itself
            self._kinds[id(node)] = self._of(node)
        return self._kinds[id(node)]

    def _of(self, node: exp.Expr) -> Kind:
        match node:
            case exp.Column():
                return self._of_name(node)
            case exp.Literal() if node.meta.get(ANSWERED):
                return ANSWERED
            case exp.Literal() if node.is_number:
                digits = node.name.removeprefix("-")
                if not digits.isdecimal():
                    return "numeric"
                return (
                    "integer" if int(digits) < 2**31 else "bigint" if int(digits) < 2**63 else WHOLE
                )
            case exp.Cast():
                return "numeric" if node.meta.get(NUMERIC) else _CASTS.get(node.to.this.name)
            case exp.Predicate() | exp.Connector() | exp.Not() | exp.Boolean():
                return "boolean"
            case exp.Query():
                return next((kind for _, kind in self._fields_of(node)), None)
            case exp.Case():
                values = [branch.args["true"] for branch in node.args["ifs"]]
                return _widest(map(self.of, filter(None, [*values, node.args.get("default")])))
            case exp.WithinGroup(this=exp.PercentileDisc()):
                return self.of(node.expression.expressions[0])
            case exp.Anonymous() if node.name.upper() in ("DATE_PART", "LOG10"):
                return "float8"
        return _OF_FUNCTION.get(type(node)) or self._of_operation(node)

    def _of_operation(self, node: exp.Expr) -> Kind:
        parts = [self.of(part) for part in node.iter_expressions()]
        first = self.of(node.this) if isinstance(node.this, exp.Expr) else None
        if isinstance(node, exp.Sub) and parts[:2] == ["date", "date"]:
            return "integer"
        if isinstance(node, _OF_WIDEST):
            widest = _widest(parts)
            return "numeric" if isinstance(node, exp.Div) and widest == WHOLE else widest
        if isinstance(node, exp.Sum):
            return {"integer": "bigint", "boolean": "bigint", "bigint": WHOLE}.get(
                first or "", first
            )
        if isinstance(node, _ROUNDINGS) and len(parts) > 1:
            places = node.args.get("decimals")
            is_plain = type(places) is exp.Literal and places.name.isdecimal()
            return Rounded(int(node.text("decimals"))) if is_plain else "numeric"
        if isinstance(node, _ROUNDINGS):
            return WHOLE if first in (WHOLE, "numeric") else "float8"
        if isinstance(node, _ANALYTIC):
            return "numeric" if _widest(parts) in (WHOLE, "numeric") else "float8"
        if isinstance(node, _MEANS):
            return "float8" if first == "float8" else "numeric"
        return first if isinstance(node, _OF_FIRST) else None

    def _of_name(self, column: exp.Column) -> Kind:
        name, select = fold_name(column.name), column.parent_select
        while select is not None:
            fields = self._visible(select, column.table)
            if found := [kind for field, kind in fields if field == name]:
                return found[0]
            if aliased := [i for i in select.expressions if i.alias and fold_name(i.alias) == name]:
                return self.of(aliased[0])
            select = select.parent_select
        return None

    def _visible(self, select: exp.Expr, table: str) -> Fields:
        clauses = [select.args.get("from_"), *(select.args.get("joins") or ())]
        sources = [clause.this for clause in clauses if clause is not None]
        named = [s for s in sources if fold_name(s.alias_or_name) == fold_name(table)]
        return [field for source in named or sources for field in self._fields_of(source)]

    def _fields_of(self, node: exp.Expr) -> Fields:
        if id(node) not in self._fields:
            self._fields[id(node)] = []
            names = dict(enumerate(map(fold_name, node.alias_column_names)))
            found = enumerate(self._own_fields(node)[:_MOST_FIELDS])
            self._fields[id(node)] = [(names.get(at, name), kind) for at, (name, kind) in found]
        return self._fields[id(node)]

    def _own_fields(self, node: exp.Expr) -> Fields:
        match node:
            case exp.Select():
                return [field for item in node.expressions for field in self._selected(node, item)]
            case exp.Union():
                pairs = zip(
                    self._fields_of(node.this), self._fields_of(node.expression), strict=False
                )
                return [(name, _widest([left, right])) for (name, left), (_, right) in pairs]
            case exp.Values():
                columns = zip(*(row.expressions for row in node.expressions), strict=False)
                return [("", _widest(map(self.of, values))) for values in columns]
            case exp.Table() if cte := cte_named(node):
                return self._fields_of(cte)
            case exp.Table():
                schema = self._datasets.get(fold_name(node.name))
                schemas = self._datasets.values() if schema is None else [schema]
                declared = (column for schema in schemas for column in schema.columns)
                return [(fold_name(c.name), column_type(c)) for c in declared]
            case exp.Subquery() | exp.CTE():
                return self._fields_of(node.this)
        return []

    def _selected(self, select: exp.Select, item: exp.Expr) -> Fields:
        if item.is_star and not isinstance(item, exp.Subquery):
            return self._visible(select, item.text("table"))
        return [(fold_name(item.alias_or_name), self.of(item))]


def _widest(found: Iterable[Kind]) -> Kind:
    known = [str(kind) for kind in found if kind is not None]  # without a `Rounded`'s places
    return max(known, key=lambda k: _WIDENING.index(k) if k in _WIDENING else -1, default=None)
