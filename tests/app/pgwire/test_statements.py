"""Statements over PostgreSQL's protocol take the same way as over HTTP."""

import asyncio
import datetime as dt
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import psycopg
import pytest
from pygwire import messages as m

from app.service.answering import path
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, eventually
from tests.app.pgwire.support import BY_SEX, Wire, connect, errors, refusal

BY_TOWN = "SELECT town, COUNT(*) AS n FROM people WHERE age = 7 GROUP BY town"


@pytest.mark.parametrize("binary", [False, True])
def test_figures_and_ranges_are_those_of_http(db, ana, binary):
    reply = ana.run(BY_SEX)
    assert list(map(list, db.execute(BY_SEX, binary=binary))) == reply["rows"]
    db.execute("SET halfspace.margins = on")
    cursor = db.execute(BY_SEX, binary=binary)
    assert [c.name for c in cursor.description] == [
        *("sex", "n", "n_low", "n_high", "age", "age_low", "age_high")
    ]
    (sex, n, age), (_, n_range, age_range) = reply["rows"][0], reply["likely"][0]
    assert cursor.fetchone() == (sex, n, *n_range, age, *age_range)


@pytest.mark.parametrize("binary", [False, True])
def test_every_type_of_result(db, binary):
    sql = """SELECT 'é', 7, 0.5, TRUE, NULL, DATE '1999-12-31', TIME '09:30',
        TIMESTAMP '2020-01-02 03:04:05'"""
    moments = dt.date(1999, 12, 31), dt.time(9, 30), dt.datetime(2020, 1, 2, 3, 4, 5)
    assert db.execute(sql, binary=binary).fetchone() == ("é", 7, 0.5, True, None, *moments)


@pytest.mark.parametrize("mark", ["%t", "%b"])
def test_every_type_of_parameter(db, mark):
    values = ["it's; --", -7, 2**40, 0.25, Decimal("-12345.5"), True, None]
    found = db.execute(f"SELECT {', '.join([mark] * len(values))}", values).fetchone()
    assert list(found) == values
    noon = dt.datetime(2020, 1, 2, 12, tzinfo=dt.timezone(dt.timedelta(hours=2)))
    sql = f"SELECT {mark}::date, {mark}::time, {mark}::timestamp"
    found = db.execute(sql, [dt.date(1999, 1, 2), dt.time(9, 30), noon]).fetchone()
    assert found == (dt.date(1999, 1, 2), dt.time(9, 30), dt.datetime(2020, 1, 2, 10))
    sql = f"SELECT DISTINCT age, town FROM people WHERE age = ANY({mark}) AND town = ANY({mark})"
    assert db.execute(sql, [[3, 5], ["Ely"]]).fetchall() == [(3, "Ely"), (5, "Ely")]


def test_notices_give_the_kind_the_cost_and_the_warnings(db, ana):
    db.execute("SET halfspace.unchecked = on")
    db.execute("SELECT MAX(age) FROM people")
    assert "MIN and MAX" in db.notices[0] and db.notices[-1].startswith("unchecked answer, no cost")
    db.execute("SET client_min_messages = error")
    db.notices.clear()
    db.execute("SELECT MAX(age) FROM people")
    assert db.notices == []


def test_a_statement_is_in_the_history_the_log_and_the_metrics(shared, db, ana, caplog):
    with caplog.at_level(logging.INFO, "halfspace"):
        db.execute("SELECT COUNT(*) FROM people WHERE town = %s", ["Rye"])
    (line,) = ana.lines("history")
    assert line["analyst"] == ana.name and line["query"]["params"] == ["Rye"]
    assert ana.run(**line["query"])["columns"] == line["reply"]["columns"]
    (fields,) = [r.fields for r in caplog.records if getattr(r, "fields", {}).get("method") == "PG"]
    assert fields.items() >= {"route": "execute", "status": 200, "caller": ana.name}.items()
    assert "Rye" not in str(fields) and ana.token not in str(fields)
    assert '{method="PG",route="execute",status="200"}' in shared.admin.get("/metrics").text


@pytest.mark.parametrize(
    ("sql", "sqlstate", "marked", "words"),
    [
        ("SELECT 1; SELECT AVG(agee) FROM people", "42703", "agee", "age"),
        ("SELECT COUNT(*) FROM people WHERE sex = 'é'", "22P02", "'é'", "'F'"),
        ("SELECT COUNT(*) FROM secret", "42P01", None, "no dataset"),
        ("SELECT * FROM people LIMIT 10", "0A000", None, "select aggregates"),
        ("DELETE FROM people", "0A000", "DELETE", "nothing can be created or changed"),
        ("COPY (SELECT COUNT(*) FROM people) TO STDOUT", "0A000", "COPY", "psql --csv"),
        ("EXPLAIN ANALYZE SELECT COUNT(*) FROM people", "0A000", "EXPLAIN", "ANALYZE"),
        ("EXPLAIN (ANALYZE) SELECT COUNT(*) FROM people", "0A000", "EXPLAIN", "ANALYZE"),
        ("SELECT 'open", "42601", "'open", "never closed"),
        ("SELECT DATE '9999-12-31' + 1", "22003", None, "after 9999"),
        ("SET halfspace.max_cost = 5", "22023", None, "from 0 to 1"),
        ("SET halfspace.spend = 0", "22023", None, "from 1e-06 to 1"),
        ("SET halfspace.maxcost = 0.1", "42704", None, "no setting"),
        ("SET client_encoding = 'LATIN1'", "22023", None, "UTF8"),
    ],
)
def test_refusals(db, sql, sqlstate, marked, words):
    error = refusal(db, sql)
    assert error.sqlstate == sqlstate and words in error.message_primary
    assert marked is None or sql[int(error.statement_position) - 1 :].startswith(marked)
    assert db.execute("SELECT 1").fetchone() == (1,)


def test_describe_and_explain_spend_nothing_and_leave_no_trace(shared, ana):
    def state():
        return shared.admin.lines("ledger"), shared.admin.lines("history"), shared.noise.flips

    sql = "SELECT town, COUNT(*) AS n FROM people WHERE age > $1 GROUP BY town"
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        wire.exchange(m.Query("SET halfspace.tolerance = 300"))
        before = state(), shared.noise.draws
        bind = m.Bind(param_values=[b"3"])
        received = wire.exchange(m.Parse("", sql), m.Describe("S"), bind, m.Describe("P"), m.Sync())
        assert [letter for letter, _ in received] == ["1", "t", "T", "2", "T", "Z"]
        received = wire.exchange(m.Query(f"EXPLAIN {BY_TOWN}"))
        assert not errors(received) and b"Cost: " in received[1][1]
        assert (state(), shared.noise.draws) == before
        wire.exchange(bind, m.Execute(), m.Sync())
    assert all(a != b for a, b in zip(state()[:2], before[0], strict=False))


def test_explain_gives_the_quote(db, ana):
    db.execute("SET halfspace.tolerance = 200")
    cost = ana.run(BY_TOWN, "/quotes", tolerance=200)["max_cost"]
    assert db.execute(f"EXPLAIN {BY_TOWN}").fetchone() == (
        f"Cost: {100 * cost:.3g}% of the budget",
    )
    db.execute("SET halfspace.max_cost = 0")
    assert refusal(db, BY_TOWN).message_detail == "cost_too_high"


def test_a_purchase_holds_for_the_next_statement_on_a_dataset(db):
    def is_set():
        return db.execute("SHOW halfspace.tolerance").fetchone() != ("",)

    db.execute("SET halfspace.tolerance = 250")
    for sql in ("SELECT 1", "SELECT relname FROM pg_class", f"EXPLAIN {BY_TOWN}"):
        db.execute(sql)
    assert is_set()
    db.execute(BY_TOWN)
    assert db.notices[-1].startswith("direct answer, cost") and not is_set()
    for ending in ("COMMIT", "ROLLBACK", "RESET ALL", "DISCARD ALL"):
        db.execute(f"BEGIN; SET halfspace.tolerance = 250; {ending}")
        assert not is_set()
    db.execute("COMMIT; SET halfspace.tolerance = 250")
    refusal(db, "SELECT AVG(nothing) FROM people")
    assert not is_set()


def test_spend_buys_one_statement(db, ana):
    sql = 'SELECT "Ward", COUNT(*) FROM visits_2020 WHERE urgent GROUP BY 1'
    db.execute("SET halfspace.spend = '1%'")
    db.execute(sql)
    db.execute("SELECT COUNT(*) FROM people WHERE age = 1")
    (line,) = ana.lines("history", "/v1/datasets/visits_2020")
    assert line["query"]["spend"] == 0.01 and 0 < line["reply"]["cost"] <= 0.01
    assert "spend" not in ana.lines("history")[0]["query"]


def test_settings_come_from_the_start_the_session_and_the_transaction(shared, ana):
    with connect(shared.pg_port, ana.token, options="-c halfspace.max_cost=0.1") as db:

        def shown(sql):
            db.execute(sql)
            return db.execute("SELECT current_setting('halfspace.max_cost')").fetchone()[0]

        assert shown("SELECT 1") == "0.1"
        assert shown("SELECT set_config('halfspace.max_cost', '20%', false)") == "0.2"
        assert shown("BEGIN; SET LOCAL halfspace.max_cost TO .3") == "0.3"
        assert shown("COMMIT") == "0.2"
        assert shown("RESET halfspace.max_cost") == "0.1"
    with pytest.raises(psycopg.OperationalError, match="for one statement"):
        connect(shared.pg_port, ana.token, options="-c halfspace.tolerance=100")


def test_a_rollback_undoes_settings_but_brings_back_no_purchase(db):
    def shown(sql, name="max_cost"):
        db.execute(sql)
        return db.execute(f"SHOW halfspace.{name}").fetchone()[0]

    assert shown("BEGIN; SET halfspace.max_cost = 0.1; COMMIT; ROLLBACK") == "0.1"
    assert shown("BEGIN; SET halfspace.max_cost = 1; BEGIN; ROLLBACK") == "0.1"
    assert shown("BEGIN; SET halfspace.max_cost = 0.2; SAVEPOINT a; RESET ALL; SAVEPOINT a") == ""
    assert shown("RELEASE a; ROLLBACK TO SAVEPOINT a") == "0.2"
    assert refusal(db, "ROLLBACK TO b").sqlstate == "3B001"
    bought = f"SET halfspace.tolerance = 250; SAVEPOINT b; {BY_TOWN}; ROLLBACK TO b"
    assert shown(bought, "tolerance") == ""
    assert shown("SAVEPOINT c;" * 150 + "ABORT") == "0.1"


def test_a_string_with_escapes(db):
    sql = r"SELECT E'a\tb\\ ''c\' \q\101\x42\xc3\xa9\u00e9\U0001F600', e''"
    assert db.execute(sql).fetchone() == ("a\tb\\ 'c' qABéé😀", "")
    for wrong in (r"\0", r"\xff", r"\u12", r"\ud800"):
        assert refusal(db, f"SELECT E'{wrong}'").sqlstate == "42601"


def test_a_statement_stops_when_its_client_goes(shared, ana, monkeypatch):
    started, stopped = threading.Event(), threading.Event()

    async def waiting(*_):
        started.set()
        try:
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            stopped.set()
            raise

    monkeypatch.setattr(path, "answer", waiting)
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        wire.send(m.Query(BY_TOWN))
        assert started.wait(30) and not stopped.is_set()
    assert stopped.wait(30)


def test_sampling_widens_the_ranges(db):
    db.execute("SET halfspace.margins = on; SET halfspace.sampling = on")
    low, high = db.execute(BY_SEX).fetchone()[2:4]
    db.execute("SET halfspace.sampling = off")
    narrow = db.execute(BY_SEX).fetchone()[2:4]
    assert high - low > narrow[1] - narrow[0]


def test_a_revoked_token_fails_on_an_open_connection(shared, db, ana):
    db.execute(BY_SEX, prepare=True)
    with Wire.logged_in(shared.pg_port, ana.token) as wire:
        shared.admin.ok("DELETE", f"/v1/analysts/{ana.name}")
        assert errors(wire.exchange(m.Query(BY_SEX))) == [("FATAL", "28P01")]
    # Some versions of psycopg lose the code of an error that comes with the connection's end.
    with pytest.raises(psycopg.OperationalError, match="revoked"):
        db.execute(BY_SEX, prepare=True)
    assert db.closed


def test_a_withdrawn_grant_fails_even_on_an_open_cursor(shared, db, ana):
    with db.cursor("held", withhold=True) as cursor:
        assert cursor.execute(BY_SEX).fetchone()[0] == "F"
        shared.admin.ok("DELETE", f"{DATASET}/grants/{ana.name}")
        with pytest.raises(psycopg.errors.UndefinedTable):
            cursor.fetchone()
    assert refusal(db, BY_SEX).sqlstate == "42P01"


@only_sqlite
def test_a_cancel_ends_the_wait_and_refunds_nothing(server):
    reached, resume = threading.Event(), threading.Event()
    server.noise.verdicts = ["hard"]
    server.noise.before_flip = lambda: (reached.set(), resume.wait(60))
    with connect(server.pg_port, server.analyst().token) as db, ThreadPoolExecutor() as pool:
        asking = pool.submit(refusal, db, BY_SEX)
        assert reached.wait(60)
        db.cancel_safe()
        assert asking.result(60).sqlstate == "57014"
        db.execute("SET statement_timeout = '50ms'")
        assert refusal(db, BY_TOWN).sqlstate == "57014"
        resume.set()
        eventually(lambda: "verdict" in [line["kind"] for line in server.admin.lines("ledger")])
        db.execute("RESET statement_timeout")
        assert len(db.execute(BY_SEX).fetchall()) == 2
