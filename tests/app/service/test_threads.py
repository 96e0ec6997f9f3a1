"""Tokens share the engine fairly, work stops when its asker has gone, and paid work waits on."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from app.language import Interrupted, Statement
from app.worker.modeller import Modeller
from tests.app.conftest import only_sqlite
from tests.app.harness import code, eventually
from tests.app.service.budget.test_verdicts import HARD, hanging_up

pytestmark = only_sqlite

HEAVY = "SELECT town, COUNT(*) AS heavy FROM people WHERE age > {} GROUP BY 1 HAVING heavy > 9"
LIGHT = "SELECT COUNT(*) FROM people WHERE age < 4"


@pytest.fixture
def engine(monkeypatch):
    """Heavy statements wait in the engine for `resume`. `ends` says how each of them ended."""

    class Held:
        resume, begun, ends = threading.Event(), [], []

    def reply(statement, *given, original=Statement.reply, **options):
        if "heavy" not in statement.names:
            return original(statement, *given, **options)
        Held.begun.append(statement)
        Held.resume.wait()
        try:
            return original(statement, *given, **options)
        except Interrupted:
            Held.ends.append("interrupted")
            raise

    monkeypatch.setattr(Statement, "reply", reply)
    yield Held
    Held.resume.set()


def running(server):
    return sum(bucket.running for bucket in server.app.state.throttle._buckets.values())


def test_a_tokens_backlog_takes_one_thread_and_delays_no_other_token(server, engine):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    with ThreadPoolExecutor(12) as pool:
        heavy = [pool.submit(ana.run, HEAVY.format(age)) for age in range(12)]
        eventually(lambda: running(server) == 12 and engine.begun)
        light, begun = bob.run(LIGHT), len(engine.begun)
        engine.resume.set()
    assert (light["kind"], begun) == ("easy", 1)
    assert {future.result()["kind"] for future in heavy} == {"easy"}


def test_unpaid_work_stops_when_its_asker_hangs_up(server, engine):
    with hanging_up(server, "/v1/statements", {"sql": HEAVY.format(1)}):
        eventually(lambda: engine.begun)
        with hanging_up(server, "/v1/statements", {"sql": HEAVY.format(2)}):
            eventually(lambda: running(server) == 2)
    eventually(lambda: not running(server))
    engine.resume.set()
    server.admin.run(LIGHT)
    assert (len(engine.begun), engine.ends, server.noise.flips) == (1, ["interrupted"], 1)
    assert [line["query"]["sql"] for line in server.admin.lines("history")] == [LIGHT]


def test_a_statement_that_has_paid_outwaits_a_slow_model_and_a_busy_dataset(server, monkeypatch):
    slow, reach = Future(), Modeller.reach
    server.noise.before_flip = lambda: server.wait_at_most(0.3)
    slow.set_running_or_notify_cancel()
    monkeypatch.setattr(Modeller, "reach", lambda *_: slow)
    server.noise.verdicts = ["hard", "hard"]
    with ThreadPoolExecutor() as pool:
        paid = pool.submit(server.admin.statement, HEAVY.format(3))
        eventually(lambda: server.admin.view()["hard_queries"] == 2)
        assert code(server.admin.statement(LIGHT)) == (503, "busy")
        with server.service.database.locked(1, 60):
            monkeypatch.undo()
            slow.set_result(reach(server.service.cache.get(1).modeller, 1, 1).result(60))
            eventually(lambda: server.waiting() or paid.done())
            assert code(server.admin.query("age = 1")) == (503, "busy")
    assert paid.result().json()["kind"] == "hard" and server.ledger() == ["verdict", *HARD]
