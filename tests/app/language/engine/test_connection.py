"""What keeps the engine from files, the network and work without end."""

import itertools
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import duckdb
import pytest

from app.language import Interrupted, Interrupter, QueryError
from app.language.engine import connection as engine
from tests.app.language.answering import TABLE

GROUPS = "WITH t AS (SELECT born, kids, debt, COUNT(*) n FROM people GROUP BY ALL) "
REACHING_OUT = [
    "SELECT * FROM read_csv('{place}.csv')",
    "SELECT * FROM read_parquet('{place}.parquet')",
    "SELECT * FROM read_json('{place}.json')",
    "SELECT * FROM read_text('{place}.csv')",
    "SELECT * FROM read_blob('{place}.csv')",
    "SELECT * FROM glob('{place}*')",
    "SELECT * FROM '{place}.csv'",
    "COPY (SELECT 1) TO '{place}.csv'",
    "ATTACH '{place}.db'",
    "INSTALL '{place}.duckdb_extension'",
    "INSTALL httpfs FROM '{place}'",
]


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It lists its callers. Even an engine that lost its locks would look only here for code."""

    class Handler(BaseHTTPRequestHandler):
        def setup(self):
            own.callers.append(self.client_address)
            super().setup()

        def log_message(self, *_):
            pass

    own = HTTPServer(("127.0.0.1", 0), Handler)
    own.callers, own.url = [], f"http://127.0.0.1:{own.server_port}"
    own.settings = {
        "custom_extension_repository": own.url,
        "autoinstall_extension_repository": own.url,
        "extension_directory": str(tmp_path / "extensions"),
    }
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(engine, "_SETTINGS", own.settings | engine._SETTINGS)
    monkeypatch.setattr(engine, "_idle", type(engine._idle)())
    threading.Thread(target=own.serve_forever, args=(0.01,)).start()
    yield own
    own.shutdown()
    own.server_close()


def test_files_and_the_network_are_refused_and_out_of_the_engine_s_reach(server, tmp_path):
    file = tmp_path / "own.csv"
    file.write_text("a\n1\n")
    for place in (tmp_path / "own", f"{server.url}/own"):
        for sql in (form.format(place=place) for form in REACHING_OUT):
            assert TABLE.refusal(sql).code in ("unsupported_sql", "unknown_table"), sql
            with engine.Engine() as running, pytest.raises(QueryError, match=r"Cannot|extension"):
                running.run(sql)
    assert (server.callers, list(tmp_path.iterdir()), file.read_text()) == ([], [file], "a\n1\n")


def test_an_engine_without_locks_would_be_noticed(server):
    with duckdb.connect(config=server.settings) as unlocked, pytest.raises(duckdb.Error):
        unlocked.execute(f"INSTALL httpfs FROM '{server.url}'")
    assert server.callers


def test_the_engine_has_guards_of_its_own(tmp_path, monkeypatch):
    file = tmp_path / "own.csv"
    file.write_text("a\n1\n")
    monkeypatch.setitem(engine._SETTINGS, "max_execution_time", 200)
    monkeypatch.setattr(engine, "ENGINE_SECONDS", 0.1)
    monkeypatch.setitem(engine._SETTINGS, "memory_limit", "8MB")
    monkeypatch.setattr(engine, "_idle", type(engine._idle)())
    for sql, says in [
        (f"SELECT * FROM read_csv('{file}')", "Cannot access"),
        (f"COPY (SELECT 2) TO '{file}'", "Cannot access"),
        ("SET enable_external_access = true", "Cannot change"),
        ("SELECT SUM(range) FROM range(1000000000000000)", "too much work"),
        ("SELECT list(range) FROM range(100000000)", "too much memory"),
    ]:
        with engine.Engine() as running, pytest.raises(QueryError, match=says):
            running.run(sql)
    assert file.read_text() == "a\n1\n"
    assert TABLE.ask("SELECT 1")["rows"] == [[1]]


LONG = "SELECT SUM(hash(range) % 7) FROM range({})"


def test_waiting_for_the_processor_is_not_work(monkeypatch):
    """A timer that runs out long before the work is done stands for a loaded machine."""
    monkeypatch.setitem(engine._SETTINGS, "max_execution_time", 1)
    monkeypatch.setattr(engine, "_idle", type(engine._idle)())
    with engine.Engine() as running:
        assert len(running.run(LONG.format(5 * 10**6))) == 1


def test_what_is_paid_for_may_take_more_work(monkeypatch):
    clock = itertools.count(step=3)
    monkeypatch.setattr(engine.time, "thread_time", lambda: next(clock))
    statement = TABLE.compile("SELECT 2 * COUNT(*) FROM people")
    with pytest.raises(QueryError, match="too much work"):
        statement.finish([], None)
    assert statement.finish([], None, paid=True)["rows"] == [[800]]


def test_another_thread_can_stop_the_work():
    def endless():
        with engine.Engine(paid=True) as running:
            threading.Timer(0.05, stop.interrupt).start()
            running.run(LONG.format(10**15))

    stop = Interrupter()
    with pytest.raises(Interrupted):
        stop.run(endless)
    with pytest.raises(Interrupted):
        stop.run(TABLE.ask, "SELECT 1")
    assert Interrupter().run(TABLE.ask, "SELECT 1")["rows"] == [[1]]


@pytest.mark.parametrize(
    "sql",
    [
        GROUPS + "SELECT COUNT(*) FROM t a, t b",
        GROUPS + "SELECT COUNT(*) FROM t a JOIN t b USING (kids)",
        GROUPS + "SELECT COUNT(*) FROM t a, t b WHERE a.born = a.born",
        GROUPS + "SELECT COUNT(*) FROM t a JOIN t b ON a.n * 0 = b.n * 0",
        GROUPS + "SELECT COUNT(*) FROM t a JOIN t b ON a.debt = b.debt AND a.debt + 0 = b.debt",
        GROUPS + "SELECT COUNT(*) FROM t a JOIN t b USING (born) JOIN t c USING (born)",
        GROUPS + "SELECT (SELECT SUM(n) FROM t b WHERE b.n < a.n) FROM t a",
        GROUPS + f"SELECT '{'x' * 100_000}' FROM t",
        GROUPS + "SELECT MAX(LPAD(a.n::text, 4000, 'x')) FROM t a JOIN t b USING (born)",
        "SELECT AVG(LENGTH(LPAD('', 4000, CONCAT(age, born, kids, debt)))) FROM people",
        "SELECT COUNT(*) FROM generate_series(1, 1000000000000)",
        "SELECT UNNEST(range(1000000000000))",
    ],
    ids=lambda sql: sql.removeprefix(GROUPS)[:70],
)
def test_what_is_huge_is_refused_before_the_engine_runs(sql, monkeypatch):
    monkeypatch.setattr(engine.Engine, "run", lambda *_: pytest.fail("the engine ran"))
    monkeypatch.setattr("app.language.cells.evaluation._FEW", 10**6)
    with pytest.raises(QueryError) as caught:
        TABLE.compile(sql)
    assert caught.value.code == ("unsupported_sql" if "000000)" in sql else "query_too_large")


@pytest.mark.parametrize(
    "select",
    [
        "a.n FROM t a JOIN t b USING (born, kids, debt)",
        "a.n FROM t a, t b WHERE a.born = b.born + 1 AND b.kids = a.kids",
        "n FROM t JOIN (SELECT kids, SUM(n) AS m FROM t GROUP BY 1) USING (kids)",
        "n / (SELECT SUM(n) FROM t b WHERE b.kids = a.kids) FROM t a",
        "n FROM t, (SELECT DISTINCT debt FROM t) d",
    ],
)
def test_a_join_of_a_sensible_size_is_let_through(select):
    assert TABLE.compile(f"{GROUPS} SELECT {select}").tabulations
