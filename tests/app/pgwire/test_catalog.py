"""The catalog shows the caller's own datasets, and can be made to do nothing else."""

import pytest

from app.pgwire.catalog.columns import INFORMATION_SCHEMA, PG_CATALOG
from tests.app.pgwire.support import refusal


def test_no_table_holds_anything_of_a_dataset_without_a_grant(db):
    names = [*PG_CATALOG, *(f"information_schema.{name}" for name in INFORMATION_SCHEMA)]
    everything = str([db.execute(f"SELECT * FROM {name}").fetchall() for name in names])
    assert "visits_2020" in everything and "secret" not in everything


def test_it_follows_the_grants_on_an_open_connection(shared, db, ana):
    listing = "SELECT tablename FROM pg_tables ORDER BY 1"
    assert db.execute(listing).fetchall() == [("people",), ("visits_2020",)]
    shared.admin.ok("DELETE", f"/v1/datasets/visits_2020/grants/{ana.name}")
    assert db.execute(listing).fetchall() == [("people",)]


def recursion(first, step, wanted="x"):
    rows = f"SELECT {first} UNION ALL SELECT {step}"
    return f"WITH RECURSIVE t(x) AS ({rows}) SELECT {wanted} FROM t, pg_catalog.pg_am"


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT current_database(), current_schema, 7 / 2", ("halfspace", "public", 3)),
        ("SELECT obj_description('public.visits_2020'::regclass)", ("One row for each visit",)),
        ("SELECT col_description('visits_2020'::regclass, 1)", ("Where",)),
        ("SELECT oid::regclass FROM pg_class WHERE relname LIKE 'visits\\_2%'", ("visits_2020",)),
        ("SELECT to_regclass('secret'), format_type(20, NULL)", (None, "bigint")),
        (recursion("1", "x + 1 FROM t WHERE x < 10", "MAX(x), COUNT(*)"), (10, 10)),
        ("SELECT has_table_privilege('people', 'INSERT')", (False,)),
        (
            """SELECT array_agg(data_type ORDER BY ordinal_position) FROM information_schema.columns
            WHERE table_name = 'visits_2020'""",
            (["text", "boolean", "date", "time without time zone", "double precision"],),
        ),
    ],
)
@pytest.mark.parametrize("binary", [False, True])
def test_look_ups(db, sql, expected, binary):
    assert db.execute(sql, binary=binary).fetchall() == [expected]


def doubling(step, times=30):
    sql = "SELECT relname AS a FROM pg_class"
    for _ in range(times):
        sql = step.format(sql)
    return sql


@pytest.mark.parametrize(
    ("sql", "sqlstate"),
    [
        ("SELECT * FROM pg_class, read_csv('none.csv')", "0A000"),
        ("SELECT * FROM pg_class, duckdb_tables", "42P01"),
        (
            "SELECT * FROM pg_class, (WITH duckdb_tables AS (SELECT 1) SELECT 1) t, duckdb_tables",
            "42601",
        ),
        ("SELECT * FROM pg_class, people", "42P01"),
        ("SELECT repeat(relname, 1000000000) FROM pg_class", "0A000"),
        ("SELECT relname.repeat(1000000000) FROM pg_class", "0A000"),
        ("SELECT generate_series(1, 1000000000), version()", "0A000"),
        ("SELECT oid::regoper FROM pg_class", "0A000"),
        ("SELECT * REPLACE (relname || relname AS relname) FROM pg_class", "0A000"),
        (doubling("SELECT ARRAY[a]::text AS a FROM ({}) t"), "54000"),
        ("SELECT * INTO copy FROM pg_class", "0A000"),
        (recursion("version()", "* FROM t"), "0A000"),
        (recursion("version()", "x || x FROM t"), "42601"),
        ("SELECT string_agg(a.typname, b.typname) FROM pg_type a, pg_type b", "42601"),
        ("SELECT " + "NOT " * 4000 + "version()", "54000"),
        ("SELECT " + "ARRAY[" * 1000 + "version()" + "]" * 1000, "54000"),
        ("SELECT " + "quote_ident(" * 30 + "'a'" + ")" * 30, "54000"),
        (doubling("SELECT a || a AS a FROM ({}) t"), "54000"),
        (doubling("SELECT *, * FROM ({}) t"), "54000"),
        (doubling("WITH t AS ({}) SELECT x.a FROM t x, t y"), "54000"),
        (
            "SELECT oid AS a0, "
            + ", ".join(f"a{n} + a{n} AS a{n + 1}" for n in range(40))
            + " FROM pg_class",
            "54000",
        ),
    ],
    ids=lambda value: value[:50],
)
def test_what_is_not_listed_or_would_grow_is_refused(db, sql, sqlstate):
    assert refusal(db, sql).sqlstate == sqlstate
