"""Statements through the transaction, with the coin rigged so that each verdict is known."""

import gc
import weakref

import pytest

from app.api import replies
from app.service.budget.transaction import Transaction
from app.storage import answers
from tests.app import test_mechanisms
from tests.app.conftest import only_sqlite
from tests.app.harness import code, eventually
from tests.app.service.budget.test_charges import assert_history_shows_all
from tests.app.service.budget.test_verdicts import HARD, disk_full
from tests.noise import SeededNoise

STUDY = (
    "SELECT town, COUNT(*) AS n, AVG(age) AS age, AVG(sex = 'F') AS women"
    " FROM People GROUP BY town ORDER BY town"
)
TOWNS = "SELECT town, COUNT(*) FROM people WHERE age < 10 GROUP BY town ORDER BY town"
# Each is fine until it meets a count.
FAULTY = "SELECT CAST(CAST(COUNT(*) AS TEXT) || 'x' AS INTEGER) FROM people WHERE age < 9"


def column(reply, name, position):
    return [row[position] for row in reply[name]]


def test_one_verdict_covers_a_statement_until_its_numbers_change(server, monkeypatch):
    ana, flipped, check = server.analyst(), [], Transaction.check_list
    monkeypatch.setattr(Transaction, "check_list", lambda *a: flipped.append(a[1]) or check(*a))
    first = ana.run(STUDY)
    replies.Result.model_validate(first, extra="forbid")
    assert (first["kind"], first["cost"], first["dataset"]) == ("easy", 0, "people")
    for position, truth in ((1, 4000), (2, 12.825), (3, 0.5)):
        assert all(low <= truth <= high for low, high in column(first, "intervals", position))
    guesses = {guess for claims in flipped[0] for guess in claims.guesses.tolist()}
    assert set(column(first, "rows", 1)) <= guesses
    assert ana.run(STUDY, max_cost=0) == first | {"kind": "repeat"} and server.noise.flips == 1
    assert ana.run(STUDY, "/quotes") == {"min_cost": 0, "max_cost": 0, "refusal": None}
    line = ana.lines("history")[0]
    assert (line["query"], line["reply"]) == ({"sql": STUDY}, first)

    ana.ask(group_by=["age", "sex", "town"], tolerance=8, max_cost=1)
    assert ana.run(STUDY)["kind"] == "easy" and server.noise.flips == 2
    guessed = ana.run(STUDY, unchecked=True)
    assert guessed["kind"] == "unchecked" and column(guessed, "intervals", 1) == [None] * 4
    assert None not in column(guessed, "likely", 2) and server.ledger() == ["direct"]


@only_sqlite
def test_a_statement_frees_its_counts_without_the_cycle_collector(server, monkeypatch):
    flipped, check = weakref.WeakSet(), Transaction.check_list
    monkeypatch.setattr(Transaction, "check_list", lambda *a: flipped.update(a[1]) or check(*a))
    gc.disable()
    try:
        assert server.admin.run(STUDY)["kind"] == "easy" and server.noise.flips == 1
        eventually(lambda: not flipped)
    finally:
        gc.enable()


def test_a_hard_list_is_checked_count_by_count_and_never_flipped_whole_again(
    server, start_server, monkeypatch
):
    ana, quote = server.analyst(), server.admin.run(TOWNS, "/quotes")
    assert code(ana.statement(TOWNS, max_cost=0.99 * quote["max_cost"])) == (422, "cost_too_high")
    server.noise.verdicts = ["hard", "easy", "hard"]
    reply = ana.run(TOWNS, max_cost=quote["max_cost"])
    assert reply["kind"] == "hard" and server.ledger() == ["verdict", *HARD]
    assert quote["min_cost"] == 0 < reply["cost"] < quote["max_cost"]
    (cut,) = server.admin.lines("halfspaces")
    assert (reply["rows"][1][1], ana.view()["hard_queries"]) == (cut["answer"], 2)
    assert [line["reply"] for line in ana.lines("history")] == [reply]

    other = start_server()
    other.admin.ask("town = 'Rye' AND age < 10", tolerance=10, max_cost=1)
    monkeypatch.setattr(Transaction, "check_list", None)
    assert other.admin.run(TOWNS)["rows"][1] == reply["rows"][1] and other.noise.flips <= 3


@only_sqlite
def test_a_statement_is_refused_for_nothing_or_returns_what_it_paid_for(server, monkeypatch):
    cost = server.admin.view()["plan"]["hard_query_cost"]
    ana, bob = server.analyst(budget_share=1.001 * cost), server.analyst("bob")
    for fields in ({}, {"tolerance": 100}):
        assert ana.statement(FAULTY, **fields).status_code == 422
    assert (server.noise.flips, server.ledger()) == (0, [])

    server.noise.verdicts = ["hard"]  # her share affords no verdict on the list, so it is a count's
    reply = ana.run(TOWNS)
    assert (reply["kind"], reply["cost"], server.ledger()) == ("unchecked", cost, HARD)
    assert reply["rows"][0][1] == server.admin.lines("halfspaces")[0]["answer"]
    assert column(reply, "intervals", 1)[1:] == [[0, 16_000]] * 3
    assert code(ana.statement(STUDY)) == (409, "quota_exhausted")
    assert ana.run(STUDY, "/quotes")["refusal"]["code"] == "quota_exhausted"

    add, plan = answers.add, iter([True, False])
    monkeypatch.setattr(answers, "add", lambda *a: add(*a) if next(plan, True) else disk_full())
    server.noise.verdicts = ["hard"]
    assert code(bob.statement(STUDY)) == (503, "unavailable")
    eventually(lambda: server.ledger() == [*HARD, "verdict", "forfeit"])
    for each in (ana, bob):
        assert_history_shows_all(each)


@only_sqlite
@pytest.mark.parametrize(("mechanism", "fields"), [("median", {"tolerance": 30}), ("laplace", {})])
def test_a_purchase_is_one_charge_and_serves_coarser_statements(empty_server, mechanism, fields):
    server, admin = empty_server, empty_server.admin
    server.load(mechanism=mechanism)
    server.noise.rng = SeededNoise(0).rng  # whatever the survey drew: an interval may miss
    quote, reply = admin.run(STUDY, "/quotes", **fields), admin.run(STUDY, **fields)
    assert reply["kind"] == "direct" and quote["min_cost"] == quote["max_cost"] == reply["cost"] > 0
    assert all(low <= 12.825 <= high for low, high in column(reply, "intervals", 2))
    assert admin.run(STUDY, **fields) == reply | {"kind": "repeat", "cost": 0}
    coarser = admin.run(TOWNS, tolerance=2000)
    assert coarser["kind"] == "repeat"
    assert all(low <= 1000 <= high for low, high in column(coarser, "intervals", 1))
    assert code(admin.statement(TOWNS, tolerance=1)) == (422, "cost_too_high")
    assert server.ledger() == ["direct"] and server.noise.flips == 0


@only_sqlite
def test_the_papers_mechanism_asks_each_count(start_server):
    server = start_server(noise=SeededNoise(0))
    test_mechanisms.load(server, "paper-basic")
    sql = "SELECT sex, COUNT(*) FROM people GROUP BY sex ORDER BY sex"
    quote, reply = server.admin.run(sql, "/quotes"), server.admin.run(sql)
    assert reply["kind"] == "hard" and reply["cost"] <= quote["max_cost"]
    groups = server.admin.ask(group_by=["sex"])["groups"]
    assert [(g["kind"], g["count"]) for g in groups] == [("repeat", n) for _, n in reply["rows"]]
    assert server.admin.run(sql)["kind"] == "repeat"
    assert code(server.admin.statement(sql, tolerance=100)) == (422, "unsupported")


@only_sqlite
def test_what_tools_send_reads_nothing_and_shows_only_the_callers_datasets(empty_server):
    server = empty_server
    for name in ("people", "People", "secret"):
        server.load(name, mechanism="gaussian")
    ana = server.analyst(budget_share=0)
    listing = "SELECT table_name FROM information_schema.tables ORDER BY 1"
    assert ana.run(listing)["rows"] == [["people"]] and len(server.admin.run(listing)["rows"]) == 3
    halved = ana.run("SELECT 1 / ?, ?", params=[2.0, "'"])
    assert (halved["rows"], halved["dataset"]) == ([[0.5, "'"]], None)
    assert ana.run("SELECT :p39", params={f"p{n}": n for n in range(40)})["rows"] == [[39]]
    assert len(ana.run("SELECT * FROM PEOPLE LIMIT 0")["columns"]) == 3
    assert ana.run("SELECT COUNT(*) FROM people")["intervals"] == [[[16_000, 16_000]]]
    assert server.admin.run('SELECT * FROM "People" LIMIT 0')["dataset"] == "People"
    assert code(server.admin.statement("SELECT * FROM PEOPLE LIMIT 0")) == (404, "not_found")
    for name, suggested in (("secret", None), ("peple", ["people"])):
        refused = ana.statement(f"SELECT COUNT(*) FROM {name}")
        assert (refused.status_code, refused.json().get("suggestions")) == (404, suggested)
    assert code(ana.statement(TOWNS, unchecked=True)) == (422, "unsupported")
    assert server.ledger() == [] and server.noise.draws == 0


@only_sqlite
def test_stop_at_caps_what_a_statement_spends_and_asking_again_goes_on(server):
    admin, cost = server.admin, server.admin.view()["plan"]["hard_query_cost"]
    for fields in ({}, {"tolerance": 10, "max_cost": 1}):
        assert code(admin.statement(TOWNS, stop_at=0.9 * cost, **fields)) == (422, "cost_too_high")
    assert admin.run(TOWNS, "/quotes", stop_at=2 * cost)["max_cost"] <= 2 * cost
    server.noise.verdicts = ["hard"] * 2
    reply = admin.run(TOWNS, stop_at=2 * cost)
    assert (reply["kind"], reply["stopped"]) == ("unchecked", True) and reply["cost"] <= 2 * cost
    server.noise.verdicts = ["hard"]
    finished = admin.run(TOWNS)
    assert (finished["kind"], finished["cost"]) == ("hard", cost) and "stopped" not in finished
    assert finished["rows"][0] == reply["rows"][0] and server.ledger() == ["verdict", *HARD * 2]
