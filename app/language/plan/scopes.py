"""The names that a SELECT can use, and what each stands for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlglot import exp

from app.language.conditions.axes import LISTED
from app.language.conditions.catalog import Catalog
from app.language.conditions.suggestions import Speller, advice
from app.language.errors import QueryError, echo
from app.language.parse.text import fold_name, spell_name


class Field(NamedTuple):
    """`value` is in terms of the dataset's columns, which have no table, or of relations'."""

    table: str
    name: str
    value: exp.Expr
    hidden: bool = False
    """USING merged it with another, so only its full name finds it."""


class Scope:
    def __init__(
        self, fields: Sequence[Field], outer: "Scope | None", catalog: Catalog | None = None
    ) -> None:
        self.fields, self._outer, self._catalog = fields, outer, catalog
        self._named: dict[str, list[Field]] = {}
        for field in fields:
            self._named.setdefault(fold_name(field.name), []).append(field)

    def own(self, name: str, table: str = "", place: exp.Expr | None = None) -> Field | None:
        table = fold_name(table)
        named = self._named.get(fold_name(name), ())
        found = [field for field in named if (field.table == table if table else not field.hidden)]
        if len(found) > 1:
            detail = f"{echo(name)} names several columns; give it its table, or change an alias"
            raise QueryError("invalid_query", detail, place)
        return found[0] if found else None

    def find(self, column: exp.Expr) -> Field:
        name, table = column.name, column.text("table")
        scope: Scope | None = self
        while scope is not None:
            if field := scope.own(name, table, column) or scope.own(f"{table}.{name}"):
                if scope is not self and scope._catalog is not None:
                    raise single_rows(
                        "a subquery cannot refer to the outer rows (write x IN (SELECT …))", column
                    )
                return field
            scope = scope._outer
        if table:
            self._of(table, column)
        if self._catalog is not None and self._catalog.get(name) is None:
            self._catalog.find(name, column)
        names = [field.name for field in self.fields]
        nearest = Speller(names).nearest(name)
        hint = advice(
            list(map(spell_name, nearest)), list(map(spell_name, names[:LISTED])), len(names)
        )
        detail = (
            f"there is no column {echo(spell_name(name))} here; {hint if names else 'add FROM'}"
        )
        raise QueryError("unknown_column", detail, column, nearest)

    def star(self, node: exp.Expr) -> Iterator[Field]:
        star, table = (node, "") if type(node) is exp.Star else (node.this, node.text("table"))
        left_out = [self.find(column) for column in star.args.get("except_") or ()]
        fields = self._of(table, node) if table else [f for f in self.fields if not f.hidden]
        return (field for field in fields if not any(field is other for other in left_out))

    def _of(self, table: str, place: exp.Expr) -> list[Field]:
        if fields := [field for field in self.fields if field.table == fold_name(table)]:
            return fields
        raise QueryError("unknown_table", f"FROM names no table {echo(table)}", place)


def joined_fields(
    join: exp.Expr, left: list[Field], right: list[Field]
) -> tuple[list[exp.Expr], list[Field]]:
    """The equalities that USING or NATURAL stands for, and the fields of both sides."""
    kind, method = join.text("kind").upper(), join.text("method").upper()
    if method not in ("", "NATURAL") or kind not in ("", "INNER", "OUTER", "CROSS"):
        raise QueryError("unsupported_sql", "a join is INNER, LEFT, RIGHT, FULL or CROSS", join)
    scopes, side = (Scope(left, None), Scope(right, None)), join.text("side").upper()
    using = join.args.get("using") or ()
    if join.text("method"):
        using = [exp.to_identifier(f.name) for f in left if not f.hidden and scopes[1].own(f.name)]
    pairs = [[scope.find(name) for scope in scopes] for name in using]
    shared = []
    for a, b in pairs:
        value = b.value if side == "RIGHT" else a.value
        either = exp.func("COALESCE", a.value, b.value) if side == "FULL" else value
        shared.append(Field("", a.name, either))
    used = {id(field) for pair in pairs for field in pair}
    own = [f._replace(hidden=f.hidden or id(f) in used) for f in (*left, *right)]
    return [a.value.eq(b.value) for a, b in pairs], shared + own


def single_rows(problem: str, place: exp.Expr | None) -> QueryError:
    detail = (
        f"{problem}, since single rows are private. Aggregate first, in a subquery or WITH, and "
        "work on that result; or use the dataset's synthetic table (synthetic.csv)"
    )
    return QueryError("unsupported_sql", detail, place)
