"""The real clients, each through its stock driver."""

import asyncio
import datetime as dt
import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import asyncpg
import pandas as pd
import pytest
import sqlalchemy as sa

from tests.app.pgwire.support import BY_SEX, require

HERE = Path(__file__).parent
JDBC = Path("/usr/share/java/postgresql.jar")
IN_ELY = BY_SEX.replace("GROUP", "WHERE age >= 10 AND town = 'Ely' GROUP")


def run(*command, **environment):
    require(shutil.which(command[0]), command[0])
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0 and "ERROR" not in done.stderr, done.stderr
    return done.stdout.splitlines()


def test_psql(shared, ana):
    commands = [
        r"\dt+",
        r"\d people",
        r"\d+ visits_2020",
        r"\l",
        r"\dn+",
        r"\du",
        r"\df",
        r"\dv",
        BY_SEX,
    ]
    options = [f"--command={command}" for command in commands]
    url = f"postgresql://ana@127.0.0.1:{shared.pg_port}/halfspace"
    lines = run("psql", "-XAt", url, *options, PGPASSWORD=ana.token)
    assert lines[:5] == [
        "public|people|table|admin|permanent|heap||",
        "public|visits_2020|table|admin|permanent|heap||One row for each visit",
        *("age|integer||not null|", "sex|text||not null|", "town|text|||"),
    ]
    assert lines[5].startswith("Ward|text|") and lines[5].endswith("|Where")
    assert lines[-2:] == ["|".join(map(str, row)) for row in ana.run(BY_SEX)["rows"]]


def test_asyncpg(shared, ana):
    async def ask():
        url = f"postgresql://ana:{ana.token}@127.0.0.1:{shared.pg_port}/halfspace"
        async with asyncpg.create_pool(url, min_size=1, max_size=1) as pool:
            sql = BY_SEX.replace("GROUP", "WHERE age >= $1 AND town = $2 GROUP")
            assert list(map(list, await pool.fetch(sql, 10, "Ely"))) == ana.run(IN_ELY)["rows"]
            async with pool.acquire() as db:
                await db.execute("SET halfspace.margins = on")
                assert (await db.fetchrow(sql, 10, "Ely"))["n_high"] > 0
            sql = """SELECT DISTINCT day, urgent, "Ward" FROM visits_2020
                WHERE day > $1 AND urgent = $2 AND "Ward" LIKE $3 LIMIT $4"""
            (row,) = await pool.fetch(sql, dt.date(2020, 1, 2), True, "A\\_%", 5)
            assert tuple(row) == (dt.date(2020, 1, 3), True, "A_1")
            sql = (
                "SELECT DISTINCT age / $1 FROM people WHERE age = ANY($2) AND sex = ANY($3::text[])"
            )
            assert list(map(tuple, await pool.fetch(sql, 2, [-1, 3, 7], ["F"]))) == [(1,), (3,)]
            sql = "SELECT COUNT(*) FROM people WHERE age - 7.5 = ANY($1)"
            assert await pool.fetchval(sql, [-8.5, -99]) == 0
            sql = "SELECT DISTINCT day + INTERVAL '1 hour' FROM visits_2020 WHERE day > $1"
            assert await pool.fetchval(sql, dt.date(2020, 1, 2)) == dt.datetime(2020, 1, 3, 1)
            assert await pool.fetchval("SELECT typname FROM pg_type WHERE oid = $1", 25) == "text"

    asyncio.run(ask())


def test_sqlalchemy_and_pandas(shared, ana):
    url = f"postgresql+psycopg://ana:{ana.token}@127.0.0.1:{shared.pg_port}/halfspace"
    engine, metadata = sa.create_engine(url, poolclass=sa.NullPool), sa.MetaData()
    with engine.connect() as db:
        metadata.reflect(db)
        assert sorted(metadata.tables) == ["people", "visits_2020"]
        people, visits = metadata.tables["people"], metadata.tables["visits_2020"]
        assert [c.type.python_type for c in visits.c] == [str, bool, dt.date, dt.time, float]
        assert (visits.comment, visits.c.Ward.comment) == ("One row for each visit", "Where")
        assert [c.nullable for c in people.c] == [False, False, True]
        assert sa.inspect(db).get_schema_names() == ["information_schema", "public"]
        query = sa.select(people.c.sex, sa.func.count(), sa.func.avg(people.c.age))
        query = query.where(people.c.age >= 10, people.c.town.startswith("El"))
        frame = pd.read_sql(query.group_by(people.c.sex), db)
    assert frame.values.tolist() == ana.run(IN_ELY)["rows"]


@pytest.mark.parametrize("cursors", [0, 1])
def test_odbc(shared, ana, cursors):
    drivers = Path("/etc/odbcinst.ini")
    require(drivers.exists() and "PostgreSQL Unicode" in drivers.read_text(), "psqlODBC")
    import pyodbc

    place = f"Server=127.0.0.1;Port={shared.pg_port};Database=halfspace;UseDeclareFetch={cursors}"
    with closing(pyodbc.connect(f"Driver=PostgreSQL Unicode;{place};Uid=a;Pwd={ana.token}")) as db:
        cursor = db.cursor()
        assert [row.table_name for row in cursor.tables()] == ["people", "visits_2020"]
        columns = [(row.column_name, row.type_name) for row in cursor.columns("people")]
        assert columns == [("age", "int4"), ("sex", "text"), ("town", "text")]
        assert not cursor.primaryKeys("people").fetchall() + cursor.statistics("people").fetchall()
        assert not cursor.foreignKeys(foreignTable="people").fetchall()
        cursor.execute(BY_SEX.replace("GROUP", "WHERE age >= ? AND town = ? GROUP"), 10, "Ely")
        assert list(map(list, cursor)) == ana.run(IN_ELY)["rows"]
        sql = "SELECT DISTINCT day FROM visits_2020 WHERE day > ?"
        assert cursor.execute(sql, dt.date(2020, 1, 2)).fetchval() == dt.date(2020, 1, 3)
        db.commit()


@pytest.mark.slow
def test_jdbc(shared, ana):
    require(JDBC.exists(), "PostgreSQL's JDBC driver")
    url = f"jdbc:postgresql://127.0.0.1:{shared.pg_port}/halfspace"
    lines = run("java", "-cp", JDBC, HERE / "Jdbc.java", url, ana.token)

    def printed(label):
        return [line.split("|")[1:] for line in lines if line.startswith(f"{label}|")]

    assert printed("table") == [["people", "null"], ["visits_2020", "One row for each visit"]]
    assert printed("column") == [
        ["age", "int4", "NO"],
        ["sex", "text", "NO"],
        ["town", "text", "YES"],
    ]
    assert ["public"] in printed("schema") and ["int8"] in printed("type") and not printed("key")
    assert printed("session") == [["public", "true"]] and printed("described") == [["int8"]]
    rows = [[sex, int(n), float(age)] for sex, n, age in printed("row")]
    assert rows == ana.run(IN_ELY)["rows"] * 7
    assert printed("day") == [["2020-01-03"]]


@pytest.mark.slow
def test_r_with_dbi_and_dbplyr(shared, ana):
    require(shutil.which("Rscript"), "R")
    loads = ["Rscript", "-e", "library(RPostgreSQL); library(dbplyr)"]
    require(subprocess.run(loads, capture_output=True).returncode == 0, "RPostgreSQL or dbplyr")
    lines = run("Rscript", HERE / "analysis.R", shared.pg_port, HALFSPACE_TOKEN=ana.token)
    assert lines[:2] == ["people visits_2020", "age sex town"]
    model = "SELECT term, estimate FROM linear_regression((SELECT age, sex FROM people))"
    expected = [*ana.run(IN_ELY)["rows"], *ana.run(model)["rows"]]
    for line, (key, *figures) in zip(lines[2:], expected, strict=True):
        assert line.split()[0] == key
        assert list(map(float, line.split()[1:])) == pytest.approx(figures)
