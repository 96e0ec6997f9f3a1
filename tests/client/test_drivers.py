"""DB-API 2.0 and SQLAlchemy, and the tools that sit on them."""

import datetime as dt
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

import halfspace
from halfspace.dialect import HalfspaceDialect
from tests.app.harness import ADMIN_TOKEN

TOWNS = "SELECT town, COUNT(*) AS n, MARGIN(COUNT(*)) AS m FROM people WHERE age >= ? GROUP BY 1"


@pytest.fixture
def engine(served):
    made = sa.create_engine(
        served.url.replace("http://", f"halfspace://:{ADMIN_TOKEN}@"), pool_pre_ping=True
    )
    yield made
    made.dispose()


def test_a_cursor_follows_the_standard(db):
    with db.cursor() as cursor:
        assert (cursor.description, cursor.rowcount) == (None, -1)
        rows = cursor.execute(TOWNS, (10,)).result.rows
        assert [each[1] for each in cursor.description[:2]] == [halfspace.STRING, halfspace.NUMBER]
        assert cursor.description[0][1] != halfspace.NUMBER and cursor.rowcount == 4
        assert [cursor.fetchone(), *cursor.fetchmany(), *cursor.fetchall()] == rows
        assert (cursor.fetchone(), cursor.fetchall(), list(cursor)) == (None, [], [])
        with pytest.raises(halfspace.ProgrammingError, match="synthetic"):
            cursor.execute("SELECT * FROM people")
        with pytest.raises(halfspace.ProgrammingError, match="nothing to fetch"):
            cursor.fetchall()
        with pytest.warns(halfspace.Warning):
            cursor.execute("SELECT COUNT(*) FROM visits WHERE weight < 30")
    db.close()
    for closed in (cursor.fetchall, db.cursor, db.commit, db.rollback, db.me):
        with pytest.raises(halfspace.InterfaceError):
            closed()
    for closed in (cursor.execute, cursor.setinputsizes, cursor.setoutputsize):
        with pytest.raises(db.InterfaceError):
            closed("")
    with pytest.raises(db.InterfaceError):
        cursor.executemany("", [])


@pytest.mark.filterwarnings("ignore:pandas only supports SQLAlchemy")
def test_pandas_reads_through_either(db, engine):
    expected = db.sql(TOWNS, [10]).to_pandas()[["town", "n", "m"]]
    for connection in (db, engine):
        pd.testing.assert_frame_equal(pd.read_sql(TOWNS, connection, params=(10,)), expected)
    like = sa.text("SELECT COUNT(*) AS n FROM people WHERE town LIKE '%y' AND age >= :least")
    assert pd.read_sql(like, engine, params={"least": 10})["n"][0] == pytest.approx(3000, abs=200)


def test_reflected_tables_make_statements_that_run(engine):
    tables = sa.MetaData()
    tables.reflect(engine)
    people, visits = tables.tables["people"], tables.tables["visits"]
    assert [column.type.python_type for column in visits.c] == [str, dt.date, str, bool, float]
    assert [column.nullable for column in people.c] == [False, False, True]
    assert not sa.inspect(engine).has_table("people", schema="other")
    with pytest.raises(sa.exc.NoSuchTableError):
        sa.Table("absent", tables, autoload_with=engine)

    count = sa.func.count()
    ill = sa.func.sum(sa.case((visits.c.ill, 1), else_=0))
    statement = (
        sa.select(visits.c["order"], ill / count, sa.cast(count, sa.Float), count // 1000)
        .where(visits.c.day >= dt.date(2020, 2, 1), visits.c["=ward"].in_(["=A", "7"]))
        .where(visits.c["=ward"].not_ilike("n_"), visits.c["order"].ilike("%", escape="!"))
        .group_by(visits.c["order"])
        .order_by(count)
        .offset(1)
    )
    with engine.connect() as connection:
        ((_, share, rows, thousands),) = connection.execute(statement).all()
        assert (float(share), rows) == pytest.approx((1 / 3, 2400), rel=0.1) and repr(
            thousands
        ) == "2"
        with pytest.raises(sa.exc.ProgrammingError, match="only SELECT"):
            connection.execute(people.delete())


def test_floor_division_and_regular_expressions(engine):
    people = sa.Table("people", sa.MetaData(), autoload_with=engine)
    town, count = people.c.town, sa.func.count()

    def keys(key, *conditions):
        with engine.connect() as connection:
            grouped = sa.select(key.label("k"), count).where(*conditions).group_by("k")
            return sorted(connection.execute(grouped.having(count > 500)).scalars())

    assert repr(keys((people.c.age - 5) // 10)) == "[-1, 0, 1]"
    assert repr(keys(people.c.age // 12.5)) == "[0.0, 1.0]"
    assert keys(town, town.regexp_match("y[er]")) == ["Ayr", "Rye"]
    assert keys(town, ~town.regexp_match("^e", flags="i")) == ["Ayr", "Rye"]
    assert keys(town.regexp_replace("[ye]", "_", flags="g"), town == "Rye") == ["R__"]


CONSTRAINTS = ["pk_constraint", "foreign_keys", "unique_constraints", "check_constraints"]


@pytest.mark.parametrize(
    "part", [*CONSTRAINTS, "columns", "indexes", "table_comment", "view_definition"]
)
def test_reflecting_a_missing_table_raises(engine, part):
    reflect = getattr(sa.inspect(engine), f"get_{part}")
    for table in [("absent",), ("people", "other")]:
        with pytest.raises(sa.exc.NoSuchTableError):
            reflect(*table)


def test_urls():
    def arguments(text):
        url = sa.make_url(text)
        return url.get_dialect()().create_connect_args(url)

    assert sa.make_url("halfspace://").get_dialect() is HalfspaceDialect
    assert arguments("halfspace://")[0] == [None, None]
    assert arguments("halfspace+https://:t@[::1]:8443/census?path=/hs&unchecked=true") == (
        ["https://[::1]:8443/hs", "t"],
        {"progress": False, "unchecked": True},
    )
    with pytest.raises(sa.exc.ArgumentError, match="takes max_cost"):
        arguments("halfspace://?max_cost=much")


def test_jupysql(engine, monkeypatch, tmp_path):
    monkeypatch.setenv("PLOOMBER_STATS_ENABLED", "false")
    monkeypatch.setenv("PLOOMBER_VERSION_CHECK_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    # IPython takes over `__main__` and the hooks of the process that it runs in.
    script = f"""
from IPython.core.interactiveshell import InteractiveShell
import halfspace.dialect
shell = InteractiveShell.instance()
shell.run_line_magic("load_ext", "sql")
shell.run_line_magic("sql", {engine.url.render_as_string(hide_password=False)!r})
shell.run_cell_magic("sql", "--save grown --no-execute", "SELECT * FROM people WHERE age >= 10")
towns = shell.run_cell_magic("sql", "", "SELECT town, COUNT(*) AS n FROM grown GROUP BY town")
print(shell.run_line_magic("sqlcmd", "columns --table people"))
print("counts", *towns.DataFrame()["n"])
"""
    monkeypatch.setenv("PYTHONPATH", str(Path(halfspace.__file__).parents[1]))
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "BIGINT" in done.stdout and ADMIN_TOKEN not in done.stdout
    counts = [int(each) for each in re.search("counts (.*)", done.stdout)[1].split()]
    assert counts == pytest.approx([3000] * 4, abs=200)


def test_descriptions_are_comments_to_sqlalchemy_and_plain_text_when_printed(db, capsys):
    table = sa.Table("visits", sa.MetaData(), autoload_with=sa.create_engine("halfspace://"))
    assert table.comment == "Stays in <i>2020</i>"
    assert [column.comment for column in table.columns] == [*[None] * 4, "Kg, 'dry'\x1b"]
    db.dataset("visits").describe()
    printed = capsys.readouterr().out
    assert table.comment in printed and "-- Kg, 'dry'\\x1b" in printed
