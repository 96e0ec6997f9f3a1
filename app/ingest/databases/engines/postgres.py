"""PostgreSQL, through psycopg."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from itertools import islice
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlglot import exp
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from app.ingest.databases.engines.base import BATCH_ROWS, Engine, Field, Kind, Rows
from app.ingest.databases.steps import Steps

_KINDS = {
    **dict.fromkeys(("int2", "int4", "int8"), Kind.INTEGER),
    **dict.fromkeys(("timestamp", "timestamptz"), Kind.TIMESTAMP),
    **dict.fromkeys(("time", "timetz"), Kind.TIME),
    "numeric": Kind.DECIMAL,
    "money": Kind.DECIMAL,
    "float8": Kind.DOUBLE,
    "float4": Kind.SINGLE,
    "bool": Kind.BOOLEAN,
    "date": Kind.DATE,
    "bytea": Kind.BYTES,
}
_NESTED_CATEGORIES = "ACGPRT"
_SETTINGS = {
    "standard_conforming_strings": "on",
    "DateStyle": "ISO",
    "extra_float_digits": "1",
    "jit": "off",  # Compiling a long CASE takes longer than running it.
}


class Postgres(Engine):
    title = "PostgreSQL"
    dialect = "postgres"
    errors = (psycopg.Error, sa.exc.SQLAlchemyError)
    double_type = "DOUBLE PRECISION"
    _connection: psycopg.Connection[Any]

    def _connect(self) -> None:
        url = self.address.url("postgresql+psycopg")
        given = url.get_dialect()().create_connect_args(url)[1]
        usual = {"connect_timeout": 20, "keepalives_idle": 60, "application_name": "halfspace"}
        settings: dict[str, Any] = usual | dict(given) | {"client_encoding": "UTF8"}
        self._connection = psycopg.connect(**settings)
        self._cleanup.callback(self._connection.close)
        self._connection.read_only = True
        self._connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ

    def _begin(self, zone: str) -> None:
        for setting in (_SETTINGS | {"TimeZone": zone}).items():
            self._connection.execute("SELECT set_config(%s, %s, true)", setting)

    def _fields(self, sql: str) -> list[Field]:
        columns = self._connection.execute(sql).description or []
        types = self._connection.execute(
            "SELECT oid, typname, CAST(typcategory AS TEXT) FROM pg_type WHERE oid = ANY(%s)",
            [[column.type_code for column in columns]],
        )
        known = {oid: (name, category) for oid, name, category in types}
        fields = []
        for column in columns:
            name, category = known[column.type_code]
            kind = _KINDS.get(name, Kind.NESTED if category in _NESTED_CATEGORIES else Kind.TEXT)
            x = self.name(column.name)
            fields.append(
                Field(column.name, kind, f"CAST({x} AS NUMERIC)" if name == "money" else x)
            )
        return fields

    def _batches(self, sql: str) -> Iterator[Rows]:
        # A cursor on the server would forgo parallel plans.
        rows = self._connection.cursor().stream(sql, size=BATCH_ROWS)
        while batch := list(islice(rows, BATCH_ROWS)):
            yield batch

    def _attempt(self) -> AbstractContextManager[object]:
        return self._connection.transaction()

    def view(self, name: str, schema: str, sql: str) -> str | None:
        found = self.rows(
            "SELECT pg_get_viewdef(oid) FROM pg_class "
            f"WHERE oid = to_regclass({self.literal(sql)}) AND relkind IN ('v', 'm')"
        )
        return found[0][0] if found else None

    def _lost(self, error: Exception) -> bool:
        state = getattr(error, "sqlstate", None) or "08"
        return isinstance(error, psycopg.OperationalError) and state.startswith(("08", "57P"))

    def _reason(self, error: Exception) -> str:
        return super()._reason(error).removeprefix("connection failed: ")

    def _table_part(self, part: exp.Expr) -> str:
        return self.name(normalize_identifiers(part, self.dialect).name)

    def string(self, x: str, kind: Kind) -> str:
        if kind is Kind.BYTES:
            return f"convert_from({x}, 'UTF8')"
        return f'CAST({x} AS TEXT) COLLATE "default"'

    def exact(self, x: str) -> str:
        return f'({x}) COLLATE "C"'

    def identity(self, x: str) -> str:
        plain = f"LOWER(BTRIM(REGEXP_REPLACE({self.exact(x)}, '  +', ' ', 'g')))"
        return self.exact(rf"REGEXP_REPLACE({plain}, '^0*([0-9]+)([.]0+)?$', '\1')")

    def stepped(self, x: str, steps: Steps) -> str:
        """One search in an array, which reads `x` once."""
        kind = "BIGINT" if steps.whole else self.double_type
        starts = ",".join(map(repr, steps.starts))
        codes = ",".join("-1" if code is None else str(code) for code in steps.codes)
        bucket = f"width_bucket(CAST({x} AS {kind}), CAST('{{{starts}}}' AS {kind}[]))"
        return f"NULLIF((CAST('[0:{len(steps.starts)}]={{{codes}}}' AS INTEGER[]))[{bucket}], -1)"
