"""MySQL and MariaDB, through PyMySQL."""

from collections.abc import Iterator
from typing import Any

import pymysql
import sqlalchemy as sa
from pymysql.constants import FIELD_TYPE

from app.ingest.databases.engines.base import BytewiseEngine, Field, Kind, Rows, fetched

_NAMES = {
    Kind.INTEGER: ("TINY", "SHORT", "LONG", "INT24", "LONGLONG", "YEAR", "BIT"),
    Kind.DECIMAL: ("DECIMAL", "NEWDECIMAL"),
    Kind.DOUBLE: ("DOUBLE",),
    Kind.SINGLE: ("FLOAT",),
    Kind.DATE: ("DATE", "NEWDATE"),
    Kind.TIMESTAMP: ("TIMESTAMP", "DATETIME"),
    Kind.TIME: ("TIME",),
    Kind.NESTED: ("GEOMETRY",),
}
_KINDS = {getattr(FIELD_TYPE, name): kind for kind, names in _NAMES.items() for name in names}
_LOST = (0, 1053, 1927, 2006, 2013, 2014, 2055, 4031)


class MySQL(BytewiseEngine):
    """Results are buffered: PyMySQL cannot give up a streamed one, even on a lost connection."""

    title = "MySQL"
    dialect = "mysql"
    errors = (pymysql.Error, sa.exc.SQLAlchemyError)
    random = "RANDOM_BYTES(8)"  # RAND() has 30 bits, and its neighbouring values are related.
    integer_type = "SIGNED"
    _connection: Any

    def _connect(self) -> None:
        url = self.address.url("mysql+pymysql")
        given = url.get_dialect()().create_connect_args(url)[1]
        settings: dict[str, Any] = {"connect_timeout": 20, **given, "charset": "utf8mb4"}
        settings["password"] = settings.get("password", "").encode()  # Else it would be Latin-1.
        self._connection = self._cleanup.enter_context(pymysql.connect(**settings))
        if "MariaDB" not in self._connection.get_server_info():  # It allows ROW_NUMBER no frame.
            self.frame = "ROWS UNBOUNDED PRECEDING"

    def _begin(self, zone: str) -> None:
        cursor = self._connection.cursor()
        # Names of zones need tables that many servers have not loaded.
        cursor.execute("SET time_zone = %s", ["+00:00" if zone == "UTC" else zone])
        cursor.execute("SET max_sort_length = CAST(GREATEST(@@max_sort_length, 2048) AS SIGNED)")
        cursor.execute("SET sql_select_limit = 18446744073709551615")
        cursor.execute("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        cursor.execute("START TRANSACTION WITH CONSISTENT SNAPSHOT")

    def _fields(self, sql: str) -> list[Field]:
        cursor = self._connection.cursor()
        cursor.execute(sql)
        types = [(name, self.name(name), code) for name, code, *_ in cursor.description]
        # Text and bytes share their codes.
        sets = ", ".join(f"CHARSET({x})" for _, x, _ in types)
        [charsets] = self.rows(f"SELECT {sets} FROM (SELECT 1) one LEFT JOIN ({sql}) s ON FALSE")
        return [
            Field(
                name,
                _KINDS.get(code, Kind.BYTES if charset == "binary" else Kind.TEXT),
                f"({x} + 0)" if code in (FIELD_TYPE.BIT, FIELD_TYPE.YEAR) else x,
            )
            for (name, x, code), charset in zip(types, charsets, strict=True)
        ]

    def _batches(self, sql: str) -> Iterator[Rows]:
        cursor = self._connection.cursor()
        cursor.execute(sql)
        yield from fetched(cursor)

    def view(self, name: str, schema: str, sql: str) -> str | None:
        """The text is empty for an account without SHOW VIEW."""
        within = self.literal(schema) if schema else "DATABASE()"
        found = self.rows(
            "SELECT view_definition FROM information_schema.views WHERE "
            f"{self.exact('table_name')} = {self.literal(name)} "
            f"AND {self.exact('table_schema')} = {self.exact(within)}"
        )
        return found[0][0] if found else None

    def _lost(self, error: Exception) -> bool:
        return isinstance(error, OSError) or (bool(error.args) and error.args[0] in _LOST)

    def _reason(self, error: Exception) -> str:
        coded = isinstance(error, pymysql.Error) and len(error.args) == 2
        return str(error.args[1]) if coded else super()._reason(error)

    def string(self, x: str, kind: Kind) -> str:
        return x if kind is Kind.BYTES else f"CONVERT({x} USING utf8mb4)"

    def _hash(self, parts: str) -> str:
        return f"SHA2(CONCAT({parts}), 256)"  # MySQL 9.6 has no MD5().

    def identity(self, x: str) -> str:
        plain = f"LOWER(TRIM(REGEXP_REPLACE({x}, '  +', ' ')))"
        number = f"REGEXP_REPLACE({plain}, '^0+(?=[0-9])|[.]0+$', '')"
        return self.exact(f"IF({plain} REGEXP '^[0-9]+([.]0+)?$', {number}, {plain})")

    def unusual(self, x: str) -> str:
        return f"REGEXP_REPLACE({x} COLLATE utf8mb4_bin, '[ -~]+', '')"

    def day(self, x: str) -> str:
        return f"DATEDIFF({x}, '1970-01-01')"

    def minute(self, x: str, kind: Kind) -> str:
        # A TIME can be negative or longer than a day, and a DATETIME can be all zeros.
        valid = f"TIME_TO_SEC({x}) >= 0" if kind is Kind.TIME else f"{self.day(x)} IS NOT NULL"
        return f"CASE WHEN {valid} THEN {super().minute(x, kind)} END"
