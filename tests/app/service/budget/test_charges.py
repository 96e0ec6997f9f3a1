"""No charge without an answer, and none that the history does not show."""

import pytest

from app.service.answering.query_core import QueryCore
from app.service.budget.outages import Outages
from app.service.errors import ServiceError
from app.storage import answers
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code, distinct, eventually
from tests.app.service.budget.test_verdicts import HARD, disk_full

MEAN = "SELECT AVG(age) FROM people"


def assert_history_shows_all(analyst):
    shown = sum(line["reply"]["cost"] for line in analyst.lines("history"))
    assert shown == pytest.approx(analyst.view()["share"]["spent"]) and shown > 0


@only_sqlite
def test_an_aggregate_whose_share_ends_midway_returns_what_it_paid_for(server):
    cost = server.admin.view()["plan"]["hard_query_cost"]
    ana, bob = (server.analyst(name, budget_share=1.5 * cost) for name in ("ana", "bob"))
    server.noise.verdicts = ["easy", "hard"]
    mean = ana.ask(sql=MEAN)
    assert (mean["kind"], mean["interval"], mean["cost"]) == ("unchecked", None, cost)
    assert mean["value"] == pytest.approx(12.825, abs=0.3) and "your share" in mean["warnings"][-1]
    assert [line["reply"] for line in ana.lines("history")] == [mean]
    assert code(ana.query(sql=MEAN)) == (409, "quota_exhausted")

    server.noise.verdicts = ["hard"]
    women, men = bob.ask(sql="SELECT sex, SUM(age) FROM people GROUP BY sex")["groups"]
    assert women["kind"] == "unchecked" and men["error"]["code"] == "quota_exhausted"
    assert_history_shows_all(bob)
    by = server.admin.ok("GET", f"{DATASET}/spending")["by"]
    assert [(each["analyst"], each["queries"]) for each in by] == [
        (None, 0),
        ("ana", 1),
        ("bob", 1),
    ]
    assert by[1]["spent"] == cost and list(by[1]["kinds"]) == ["count", "verdict"]


def test_a_query_that_is_cut_short_leaves_its_charges_in_the_history(server, monkeypatch):
    ana, add, plan = server.analyst(), answers.add, iter([True, True, False])
    server.noise.verdicts = ["hard", "hard"]
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add", lambda *a: add(*a) if next(plan) else disk_full())
        assert code(ana.query(sql=MEAN)) == (503, "unavailable")
    eventually(lambda: server.ledger() == [*HARD, *HARD, "forfeit"])
    paid, lost = ana.lines("history")
    assert paid["query"] == lost["query"] == {"sql": MEAN}
    assert paid["reply"]["unfinished"] and paid["reply"]["cost"] == 2 * lost["reply"]["cost"]
    assert ana.ask(sql=MEAN)["cost"] == 0
    assert_history_shows_all(ana)

    server.noise.verdicts = ["hard"]
    monkeypatch.setattr(QueryCore, "finish", lambda *_: 1 / 0)
    assert code(ana.query(sql="SELECT COUNT(*) FROM people WHERE age = 3")) == (
        500,
        "internal_error",
    )
    assert server.ledger()[-2:] == HARD
    assert_history_shows_all(ana)


def test_an_analyst_who_has_stored_too_much_is_refused_alone(start_server):
    server = start_server(max_stored_bytes=20_000)
    server.load(mechanism="gaussian")
    ana, bob = server.analyst("ana"), server.analyst("bob")
    assert len(ana.batch(distinct(3))) == 3
    ana.ask("age = 1" + " " * 20_000)
    spent = server.ledger()
    for where in ("age = 1", "age = 2"):
        assert code(ana.query(where)) == (409, "storage_exhausted")
    assert server.ledger() == spent and len(ana.lines("history")) == 4
    assert bob.ask("age = 2")["kind"] == "hard"
    assert start_server().client(ana.token).ask("age = 1")["kind"] == "repeat"


def test_commits_that_fail_though_the_database_writes_are_tried_ever_more_seldom(database):
    now, tried = 0, []
    outages = Outages(lambda: now)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(answers, "rehearse", lambda *_: None)
        for now in range(100):
            try:
                outages.require_sound(database, 1)
            except ServiceError:
                continue
            tried.append(now)
            outages.failed(1, 0)
    assert tried == [0, 1, 2, 3, 5, 9, 17, 33, 65]
    outages.require_sound(database, 2)
    outages.succeeded(1)
    outages.require_sound(database, 1)
