"""From PostgreSQL's forms to the engine's. Whatever is not listed here is refused."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlglot import exp

from app.language.errors import QueryError, echo
from app.language.limits import MAX_LENGTH
from app.language.parse.nodes import bare, kinds
from app.language.parse.postgres import escape_with_backslash, name_columns, respell_parts
from app.pgwire.catalog.columns import INFORMATION_SCHEMA, PG_CATALOG, TABLES
from app.pgwire.catalog.functions import FUNCTIONS, registered
from app.pgwire.catalog.reading import OWN, read

PREFIX = "catalog_"
"""Every table's name gets it, so that none can reach a view of the engine's own."""

Assignment = tuple[str, str, bool]

_LISTED = kinds(
    """Select Union Except Intersect Subquery With CTE From Join Table TableAlias Values Tuple Where
    Group Having Order Ordered Limit Offset Distinct Alias Column Identifier Star Dot Literal Null
    Boolean Paren And Or Not EQ NEQ LT LTE GT GTE Is In Between NullSafeEQ NullSafeNEQ Any All
    Exists Like ILike Escape RegexpLike RegexpILike Case If Coalesce Nullif Cast DataType
    DataTypeParam ColumnDef Add Sub Mul IntDiv Mod Neg BitwiseAnd BitwiseRightShift DPipe Concat
    Lower Upper Trim Length Substring Left Replace StrPosition Count Sum Min Max LogicalAnd
    LogicalOr ArrayAgg GroupConcat Filter Window RowNumber Rank Array Bracket ArraySize
    ArrayToString Unnest Explode GenerateSeries"""
)
_TYPES = "BOOLEAN SMALLINT INT BIGINT FLOAT DOUBLE DECIMAL TEXT VARCHAR CHAR ARRAY STRUCT"
_TEXTS = ("text", "varchar", "name", "char", "bpchar")
_REGISTRIES = ("regclass", "regtype", "regnamespace")


class Rewriter:
    def __init__(self, parameters: Sequence[Any]) -> None:
        self._parameters = parameters
        self.tables: set[str] = set()
        """Those of the catalog that the query reads."""
        self.assignments: list[Assignment] = []
        """What its calls of set_config set."""
        self._size = 0

    def rewrite(self, text: str) -> exp.Expr:
        tree = read(text)
        name_columns(tree.selects, text)
        respell_parts(tree, self._respelt)
        ctes = {cte.alias for cte in tree.find_all(exp.CTE)}
        for node in list(tree.walk()):
            _check(node)
            if isinstance(node, exp.CTE):
                node.args["alias"].set("this", exp.to_identifier(PREFIX + node.alias, quoted=True))
            elif isinstance(node, exp.Table) and isinstance(node.this, exp.Identifier):
                self._rename(node, ctes)
        return tree

    def _respelt(self, node: exp.Expr) -> exp.Expr:
        match node:
            case exp.Identifier(quoted=False):
                return exp.to_identifier(node.name.lower(), quoted=True).update_positions(node)
            case exp.Parameter() if node.name.isdecimal():
                if not 0 < int(node.name) <= len(self._parameters):
                    raise QueryError("invalid_query", "this parameter has no value", node)
                return self._paid(_constant(self._parameters[int(node.name) - 1]))
            case exp.Anonymous() if node.name.lower() == "set_config":
                return self._assigned(node)
            case exp.Anonymous() if (name := node.name.removeprefix(OWN)) in FUNCTIONS:
                return self._expanded(FUNCTIONS[name], node.expressions, node)
            case exp.Column() if node.db == "information_schema":
                node.set("db", None)
            case exp.Cast():
                return self._cast(node)
            case exp.DPipe() if node.left.is_string and node.right.is_string:
                return exp.Literal.string(node.left.name + node.right.name)
            case exp.Div():
                return exp.IntDiv(this=node.left, expression=node.right)
            case exp.Like() | exp.ILike():
                return escape_with_backslash(node)
            case exp.ExplodingGenerateSeries() if isinstance(node.parent, exp.Table):
                return exp.GenerateSeries(**node.args)
            case exp.ExplodingGenerateSeries():
                return exp.Explode(this=exp.GenerateSeries(**node.args))
            case exp.TableAlias() if not node.columns and _is_set_function(node.parent):
                node.set("columns", [node.this.copy()])  # its one column has the same name
        return node

    def _expanded(self, template: str, arguments: list[exp.Expr], call: exp.Expr) -> exp.Expr:
        body = _template(template).copy()
        marks = list(body.find_all(exp.Parameter))
        for number, mark in enumerate(marks):
            mark.replace(exp.Placeholder(this=f"{number}"))
        respell_parts(body, self._respelt)
        for place in list(body.find_all(exp.Placeholder)):
            name = marks[int(place.name)].name
            if len(arguments) < (number := max(len(arguments), 1) if name == "last" else int(name)):
                raise QueryError("invalid_query", "this function has too few arguments", call)
            place.replace(exp.Paren(this=self._paid(arguments[number - 1]).copy()))
        return body

    def _paid(self, node: exp.Expr) -> exp.Expr:
        """A parameter or an argument may be written out many times."""
        self._size += sum(10 + len(part.name) for part in node.walk())
        if self._size > MAX_LENGTH:
            raise QueryError("query_too_large", "the query is too long once it is spelt out")
        return node

    def _cast(self, node: exp.Cast) -> exp.Expr:
        name, user = _type_name(node), node.parent
        if name in _REGISTRIES:
            # Its value is a number, which is shown as a name.
            is_text = isinstance(user, exp.Cast) and _type_name(user) in _TEXTS
            shown = is_text or isinstance(user, exp.Alias)
            template = registered(name, "reg_name" if shown else "reg_oid")
            return self._expanded(template, [node.this], node)
        if name == "regproc" and node.this.is_string:
            return exp.Literal.string(node.this.name.removeprefix("pg_catalog."))
        if name in (*_TEXTS, "regproc"):
            return node.this if node.this.is_string else exp.cast(node.this, "TEXT", copy=False)
        return exp.cast(node.this, "BIGINT", copy=False) if name == "oid" else node

    def _assigned(self, call: exp.Expr) -> exp.Expr:
        is_alone = call.depth == 2 and not call.root().find(exp.From, exp.Where)
        match [bare(argument) for argument in call.expressions if is_alone]:
            case [exp.Literal() as name, exp.Literal() as value, exp.Boolean(this=local)]:
                self.assignments.append((name.name.lower(), value.name, local))
                return value
        raise QueryError("unsupported_sql", "write SELECT set_config('name', 'value', false)", call)

    def _rename(self, table: exp.Table, ctes: set[str]) -> None:
        known = {"": PG_CATALOG.keys() | ctes, "information_schema": INFORMATION_SCHEMA.keys()}
        if table.name not in known.get(table.db, ()):
            detail = (
                f"the catalog has no table {echo(table.name)}; ask a dataset in a query of its own"
            )
            raise QueryError("unknown_table", detail, table.this)
        self.tables |= {table.name} & TABLES.keys()
        table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this.copy()))
        table.set("this", exp.to_identifier(PREFIX + table.name, quoted=True))
        table.set("db", None)
        table.set("catalog", None)


@cache
def _template(sql: str) -> exp.Expr:
    return read(f"SELECT ({sql})").selects[0]


def _constant(value: Any) -> exp.Expr:
    if isinstance(value, list):
        return exp.Array(expressions=list(map(_constant, value)))
    plain = value is None or isinstance(value, bool | int | float)
    return exp.convert(value if plain else str(value))


def _type_name(cast: exp.Cast) -> str:
    return cast.to.sql("postgres").lower().strip('"').partition("(")[0]


def _is_set_function(node: exp.Expr | None) -> bool:
    return isinstance(node.this if isinstance(node, exp.Table) else node, exp.Func)


def _check(node: exp.Expr) -> None:
    match node:
        case exp.DataType():
            allowed = getattr(node.this, "name", "") in _TYPES.split()
        case exp.Star():
            allowed = not any(node.args.values())
        case exp.Select():
            allowed = not node.args.get("windows")
        case exp.Dot():
            allowed = isinstance(node.expression, exp.Identifier)
        case exp.GenerateSeries():
            # Outside FROM the engine makes a whole list of it, so it may only number an array.
            start, end = (bare(node.args[name]) for name in ("start", "end"))
            is_short = start == exp.Literal.number(1) and isinstance(end, exp.ArraySize)
            allowed = is_short or isinstance(node.parent, exp.Table)
        case _:
            allowed = type(node) in _LISTED
    if not allowed:
        name = node.name if isinstance(node, exp.Anonymous) else node.key
        detail = f"{echo(name.upper())} is not supported on the catalog"
        raise QueryError("unsupported_sql", detail, node)
