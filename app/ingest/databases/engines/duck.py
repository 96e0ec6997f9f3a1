"""DuckDB: a database file, or files and folders of Parquet."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
from sqlglot import exp

from app.ingest.databases.address import Address
from app.ingest.databases.engines.base import Engine, Field, Kind, Rows, fetched
from app.ingest.databases.engines.duck_files import FileScan
from app.ingest.databases.engines.duck_types import check_inference
from app.ingest.databases.errors import UnreachableError
from app.ingest.databases.query import mentions
from app.scratch import private_folder

_WIDTHS = ("tinyint", "smallint", "integer", "bigint", "hugeint")
_KINDS = {
    **dict.fromkeys((*_WIDTHS, *(f"u{width}" for width in _WIDTHS)), Kind.INTEGER),
    **dict.fromkeys(("list", "array", "struct", "map", "union", "interval"), Kind.NESTED),
    "decimal": Kind.DECIMAL,
    "double": Kind.DOUBLE,
    "float": Kind.SINGLE,
    "boolean": Kind.BOOLEAN,
    "date": Kind.DATE,
    "blob": Kind.BYTES,
}


class DuckDB(Engine):
    title = "DuckDB"
    dialect = "duckdb"
    errors = (duckdb.Error,)
    _connection: Any

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._scans: list[FileScan] = []

    def _connect(self) -> None:
        path = "" if self.address.path == ":memory:" else self.address.path
        if path and not Path(path).is_file():
            raise UnreachableError(
                f"There is no DuckDB file {Path(path).absolute()}. "
                "For Parquet, give --from duckdb:// and the folder as --table."
            )
        options = self.address.options
        spill = self._cleanup.enter_context(private_folder(options.pop("temp_directory", None)))
        settings: dict[str, Any] = {
            # Left alone, DuckDB keeps what it has read until most of the machine's memory is full.
            "memory_limit": f"{256 * max(os.cpu_count() or 1, 4)}MiB",
            "temp_directory": str(spill),
            "autoinstall_known_extensions": False,
        }
        settings |= options
        self._connection = duckdb.connect(path or ":memory:", bool(path), settings)
        self._cleanup.callback(self._connection.close)
        self._cleanup.callback(self._connection.interrupt)  # Or Ctrl-C would wait for the query.

    def _begin(self, zone: str) -> None:
        self._connection.execute(f"SET TimeZone = {self.quoted(zone)}")
        self._connection.execute("SET enable_progress_bar = true")
        self._connection.execute("SET enable_progress_bar_print = false")
        self._connection.execute("BEGIN TRANSACTION READ ONLY")

    def _fields(self, sql: str) -> list[Field]:
        columns = self._connection.execute(sql).description
        return [Field(name, _kind(kind.id), self.name(name)) for name, kind, *_ in columns]

    def _batches(self, sql: str) -> Iterator[Rows]:
        try:
            yield from fetched(self._connection.execute(sql))
        except RuntimeError as error:
            if "interrupted" in str(error):
                raise KeyboardInterrupt from None
            raise

    def view(self, name: str, schema: str, sql: str) -> str | None:
        given = f"LOWER({self.literal(schema)})"
        found = self.rows(
            "SELECT sql FROM duckdb_views() "
            f"WHERE NOT internal AND LOWER(view_name) = LOWER({self.literal(name)}) "
            f"AND (LOWER(schema_name) = {given} OR schema_name = current_schema() "
            f"AND {given} IN ('', LOWER(database_name)))"
        )
        return found[0][0] if found else None

    def watch(self, relation: str, queries: list[exp.Expr]) -> None:
        super().watch(relation, queries)
        for scan in self._scans:
            if files := [name for name, *_ in self.rows(scan.listing)]:
                check_inference(scan, files, mentions(queries))

    def _find_files(self, relation: str, queries: list[exp.Expr]) -> None:
        tables = (table for query in queries for table in query.find_all(exp.Table))
        for scan in (FileScan.of(table, self) for table in tables):
            if scan is not None and scan not in self._scans:
                self._scans.append(scan)

    def _files(self) -> Rows:
        # A failed read may have ended the connection's own transaction.
        with self._connection.cursor() as cursor:
            return [
                file for scan in self._scans for file in cursor.execute(scan.listing).fetchall()
            ]

    def fraction_done(self) -> float | None:
        try:
            percent: float = self._connection.query_progress()
        except duckdb.Error:
            return None
        return percent / 100 if percent > 0 else None

    def table(self, name: str) -> str:
        if self.address.path not in ("", ":memory:"):
            return super().table(name)
        path = os.path.expanduser(name)
        if os.path.isdir(path):
            path = os.path.join(path, "**", "*.parquet")
        # A partition's value is text, which is read by the rules for files.
        options = "union_by_name = true, hive_types_autocast = false"
        return f"read_parquet({self.quoted(path)}, {options})"

    def literal(self, text: str) -> str:
        return " || chr(0) || ".join(map(self.quoted, text.split("\0")))

    def string(self, x: str, kind: Kind) -> str:
        return f"decode({x})" if kind is Kind.BYTES else f"CAST({x} AS VARCHAR)"

    def exact(self, x: str) -> str:
        return f'({x}) COLLATE "binary"'

    def identity(self, x: str) -> str:
        plain = f"LOWER(TRIM(REGEXP_REPLACE({x}, '  +', ' ', 'g'), ' '))"
        return self.exact(rf"REGEXP_REPLACE({plain}, '^0*([0-9]+)([.]0+)?$', '\1')")


def _kind(name: str) -> Kind:
    if name.startswith("time"):
        return Kind.TIMESTAMP if name.startswith("timestamp") else Kind.TIME
    return _KINDS.get(name, Kind.TEXT)
