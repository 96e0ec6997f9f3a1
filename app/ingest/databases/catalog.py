"""What the engine can tell of the tables that a query names."""

import os

from sqlglot import exp

from app.ingest.databases.engines.base import Engine, Field, Kind
from app.ingest.databases.query import parsed
from app.schema import fold

ALIAS = "halfspace_source"


class Catalog:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._fields: dict[str, list[Field] | None] = {}
        self._views: dict[str, exp.Expr | None] = {}

    def sql(self, table: exp.Table) -> str:
        """The table alone, without its alias and whatever else follows it."""
        bare = table.copy()
        for clause in set(bare.args) - {"this", "db", "catalog"}:
            bare.set(clause, None)
        return bare.sql(self.engine.dialect)

    def fields(self, table: exp.Table) -> list[Field] | None:
        """None if the account may not read it, as can be so behind a view."""
        if (sql := self.sql(table)) not in self._fields:
            self._fields[sql] = self.engine.fields_if_readable(f"{sql} AS {ALIAS}")
        return self._fields[sql]

    def columns(self, table: exp.Table) -> list[str] | None:
        fields = self.fields(table)
        return None if fields is None else [fold(field.name) for field in fields]

    def view(self, table: exp.Table) -> exp.Expr | None:
        """The query behind it, if it is a view and the engine shows that."""
        if (sql := self.sql(table)) not in self._views:
            named = isinstance(table.this, exp.Identifier)
            text = self.engine.view(table.name, table.db, sql) if named else None
            tree = parsed(text, self.engine.dialect) if text else None
            if isinstance(tree, exp.Create):
                tree = tree.expression
            self._views[sql] = exp.Command(this=sql) if text and tree is None else tree
        return self._views[sql]

    def behind(self, tree: exp.Expr) -> list[exp.Expr]:
        """The query, and those of all the views that it reads."""
        trees = [tree]
        for each in trees:
            views = filter(None, map(self.view, each.find_all(exp.Table)))
            trees += [view for view in views if not any(view is seen for seen in trees)]
        return trees

    def repeats(self, table: exp.Expr, column: str) -> bool:
        if not isinstance(table, exp.Table):
            return False
        fields = [each for each in self.fields(table) or [] if fold(each.name) == column]
        if not fields or fields[0].kind is Kind.NESTED:
            return False
        x = fields[0].sql
        counts = f"SELECT COUNT({x}), COUNT(DISTINCT {x}) FROM {self.sql(table)} AS {ALIAS}"
        [(rows, values)] = self.engine.rows(counts)
        return bool(rows > values)


def table_name(table: exp.Table) -> str:
    """The same with a table's schema or without, and for a file or a call that reads it."""
    if isinstance(table.this, exp.Func):
        is_reader = isinstance(table.this, exp.ReadCSV | exp.ReadParquet | exp.Anonymous)
        first = next((e for e in table.this.dfs() if e.is_string), None) if is_reader else None
        return fold(os.path.normpath(first.name)) if first else table.this.sql()
    return fold(os.path.normpath(table.name))


def visible_name(table: exp.Table) -> str:
    """What a query calls a table that has no alias. DuckDB calls a file by its stem."""
    if table.db and table.name.lower() in ("csv", "tsv", "parquet", "json"):
        return table.db
    return os.path.basename(table.name).partition(".")[0]
