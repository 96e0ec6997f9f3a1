"""SQLite. It runs in this process, so Python supplies the functions that it lacks."""

import hashlib
import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from app.ingest.databases.engines.base import Engine, Field, Kind, Rows, fetched
from app.ingest.databases.errors import UnreachableError, UsageError
from app.ingest.people.identifiers import person_keys

_PLAIN = re.compile(r"(?![0-9]+\.0+$)[!-~]+(?: [!-~]+)*")


class SQLite(Engine):
    title = "SQLite"
    dialect = "sqlite"
    errors = (sqlite3.Error,)
    integer_type = "INTEGER"
    _connection: Any

    def _connect(self) -> None:
        path = Path(self.address.path)
        if not path.is_file():
            raise UnreachableError(f"There is no SQLite file {path.absolute()}.")
        uri = f"{path.absolute().as_uri()}?mode=ro"
        self._connection = sqlite3.connect(uri, uri=True, isolation_level=None)
        self._cleanup.callback(self._connection.close)

    def _begin(self, zone: str) -> None:
        if zone != "UTC":
            raise UsageError("SQLite has no time zones: a time counts as it is written.")
        connection = self._connection
        connection.text_factory = bytes
        for name, function in (("real", float), ("identity", _identity), ("digest", _digest)):
            connection.create_function(f"halfspace_{name}", -1, function, deterministic=True)
        # Python handles Ctrl-C only when it gets a turn.
        connection.set_progress_handler(lambda: 0, 1_000_000)
        connection.execute("PRAGMA query_only = ON")
        connection.execute("BEGIN")

    def _fields(self, sql: str) -> list[Field]:
        names = [name for name, *_ in self._connection.execute(sql).description]
        return [Field(name, Kind.ANY, self.name(name)) for name in names]

    def _batches(self, sql: str) -> Iterator[Rows]:
        try:
            yield from fetched(self._connection.execute(sql))
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_INTERRUPT:
                raise KeyboardInterrupt from None
            raise

    def view(self, name: str, schema: str, sql: str) -> str | None:
        found = self.rows(
            "SELECT sql FROM sqlite_master "
            f"WHERE type = 'view' AND name = {self.literal(name)} COLLATE NOCASE"
        )
        return found[0][0].decode(errors="replace") if found else None

    def literal(self, text: str) -> str:
        return " || char(0) || ".join(map(self.quoted, text.split("\0")))

    def real(self, value: float) -> str:
        """SQLite's own reading of a literal can be a bit off, which would move an edge."""
        return f"halfspace_real('{value!r}')"

    def string(self, x: str, kind: Kind) -> str:
        return f"CAST({x} AS TEXT)"

    def exact(self, x: str) -> str:
        return f"({x}) COLLATE BINARY"

    def identity(self, x: str) -> str:
        return f"halfspace_identity(CAST({x} AS BLOB))"

    def unusual(self, x: str) -> None:
        return None

    def _hashable(self, x: str) -> str:
        return f"HEX({x})"  # Python would refuse text that is not UTF-8.

    def _hash(self, parts: str) -> str:
        return f"halfspace_digest({parts})"

    def is_number(self, x: str) -> str:
        return f"typeof({x}) IN ('integer', 'real')"

    def is_whole(self, x: str) -> str:
        return f"{x} = CAST({x} AS INTEGER)"


def _identity(raw: bytes | None) -> str | None:
    if raw is None:
        return None
    try:
        text = raw.decode().replace("\0", "")
    except UnicodeDecodeError:
        return f"x{raw.hex()}"
    if _PLAIN.fullmatch(text):  # Arrow is slow on one value at a time.
        return (text.lstrip("0") or "0") if text.isdigit() else text.lower()
    key: str = person_keys(pa.array([text]))[0].as_py()
    return key


def _digest(*parts: object) -> str:
    return hashlib.sha256("".join(map(str, parts)).encode()).hexdigest()
