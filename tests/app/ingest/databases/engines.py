"""A scratch database on each engine, and a way to fill a table in it."""

import datetime as dt
import os
import secrets
import sqlite3
from contextlib import closing, contextmanager
from decimal import Decimal

import duckdb
import psycopg
import pymysql
import pytest
import sqlalchemy as sa

from app.ingest import DraftOptions
from app.ingest.databases.relation import Request

# By engine: PostgreSQL, MySQL, SQLite, DuckDB, Spark.
TYPES = {
    "int": ("BIGINT", "BIGINT", "INTEGER", "BIGINT", "BIGINT"),
    "decimal": ("NUMERIC(12,3)", "DECIMAL(12,3)", "NUMERIC", "DECIMAL(12,3)", "DECIMAL(12,3)"),
    "double": ("FLOAT8", "DOUBLE", "REAL", "DOUBLE", "DOUBLE"),
    "single": ("FLOAT4", "FLOAT", "REAL", "FLOAT", "FLOAT"),
    "bool": ("BOOLEAN",) * 5,
    "date": ("DATE",) * 5,
    "stamp": ("TIMESTAMP", "DATETIME(6)", "TEXT", "TIMESTAMP", "TIMESTAMP_NTZ"),
    "instant": ("TIMESTAMPTZ", "TIMESTAMP NULL", "TEXT", "TIMESTAMPTZ", "TIMESTAMP"),
    "time": ("TIME", "TIME", "TEXT", "TIME", "STRING"),
    "padded": ("CHAR(12)", "CHAR(12)", "TEXT COLLATE RTRIM", "VARCHAR", "STRING"),
    # Each of these ignores case, and MySQL's ignores accents and trailing spaces too.
    "text": (
        "TEXT COLLATE caseless",
        "VARCHAR(100) COLLATE utf8mb4_general_ci",
        "TEXT COLLATE NOCASE",
        "VARCHAR COLLATE NOCASE",
        "STRING COLLATE UTF8_LCASE",
    ),
}


class Database:
    place = None
    quote = '"'
    mark = "?"

    def __init__(self, url):
        self.url = url

    def name(self, text):
        return self.quote + text.replace(self.quote, 2 * self.quote) + self.quote

    def table(self, columns, rows):
        """The name of a new table. `columns` maps names to keys of TYPES."""
        name = f"t{secrets.token_hex(4)}"
        declared = ", ".join(f"{self.name(n)} {TYPES[t][self.place]}" for n, t in columns.items())
        self.fill(name, declared, len(columns), rows)
        return name

    def fill(self, name, declared, width, rows):
        self.execute(f"CREATE TABLE {name} ({declared})")
        if rows:
            line = f"({', '.join([self.mark] * width)})"
            values = [self.stored(value) for row in rows for value in row]
            self.execute(f"INSERT INTO {name} VALUES {', '.join([line] * len(rows))}", values)

    def stored(self, value):
        return value

    def request(self, table=None, query=None, zone="UTC", trusted=False, **options):
        return Request(self.url, query, table, zone, DraftOptions(**options), trusted)


class Postgres(Database):
    place, mark = 0, "%s"

    def execute(self, sql, values=None):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = psycopg.ClientCursor(connection).execute(sql, values)
            return cursor.fetchall() if cursor.description else None


class MySQL(Database):
    place, quote, mark = 1, "`", "%s"

    def execute(self, sql, values=None):
        url = sa.make_url(self.url)
        settings = url.translate_connect_args(username="user")
        with pymysql.connect(**settings, autocommit=True) as connection:
            cursor = connection.cursor()
            cursor.execute("SET time_zone = '+00:00'")
            cursor.execute(sql, values)
            return list(cursor.fetchall())

    def stored(self, value):
        return in_utc(value)


class SQLite(Database):
    place = 2

    def execute(self, sql, values=()):
        with closing(sqlite3.connect(self.url.removeprefix("sqlite:///"))) as file, file:
            return file.execute(sql, values).fetchall()

    def stored(self, value):
        return str(in_utc(value)) if isinstance(value, dt.date | dt.time | Decimal) else value


class DuckDB(Database):
    place = 3

    def execute(self, sql, values=()):
        with duckdb.connect(self.url.removeprefix("duckdb:///")) as connection:
            return connection.execute(sql, values).fetchall()


class Spark(Database):
    place, quote = 4, "`"

    def __init__(self, session):
        self.url, self.session = "spark://local[2]", session

    def execute(self, sql):
        return [tuple(row) for row in self.session.sql(sql).collect()]

    def fill(self, name, declared, width, rows):
        def spelt(value):
            return "NULL" if value is None else f"CAST(X'{str(value).encode().hex()}' AS STRING)"

        self.session.conf.set("spark.sql.variable.substitute", "false")
        layout = self.session.createDataFrame([], declared).schema
        lines = ", ".join(f"({', '.join(map(spelt, row))})" for row in rows or [[None] * width])
        casts = ", ".join(
            f"CAST(col{at + 1} AS {each.dataType.simpleString()}) AS {self.name(each.name)}"
            for at, each in enumerate(layout)
        )
        frame = self.session.sql(f"SELECT {casts} FROM VALUES {lines}").limit(len(rows))
        frame.repartition(2).localCheckpoint().createTempView(name)
        self.session.conf.set("spark.sql.variable.substitute", "true")


def in_utc(value):
    aware = isinstance(value, dt.datetime) and value.tzinfo
    return value.astimezone(dt.UTC).replace(tzinfo=None) if aware else value


def configured(variable):
    if not os.environ.get(variable):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{variable} is not set")
    return os.environ[variable]


@contextmanager
def _on_server(kind, variable, scheme, dropping=""):
    url, name = sa.make_url(configured(variable)).set(drivername=scheme), secrets.token_hex(6)
    server = kind(url.render_as_string(hide_password=False))
    server.execute(f"CREATE DATABASE halfspace_source_{name}")
    try:
        yield kind(url.set(database=f"halfspace_source_{name}").render_as_string(False))
    finally:
        server.execute(f"DROP DATABASE halfspace_source_{name} {dropping}")


@contextmanager
def scratch(engine, folder):
    if engine == "postgresql":
        with _on_server(Postgres, "HALFSPACE_TEST_POSTGRES_URL", engine, "WITH (FORCE)") as made:
            made.execute(
                "CREATE COLLATION caseless "
                "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
            )
            yield made
    elif engine == "mysql":
        with _on_server(MySQL, "HALFSPACE_TEST_MYSQL_URL", engine) as made:
            yield made
    elif engine == "spark":
        from app.ingest.databases.relation import opened

        with opened(Request("spark://local[2]", "SELECT 1")) as relation:
            yield Spark(relation.engine._session)
    else:
        made = {"sqlite": SQLite, "duckdb": DuckDB}[engine](f"{engine}:///{folder / 'source.db'}")
        made.execute("CREATE TABLE unused (x INTEGER)")
        yield made
