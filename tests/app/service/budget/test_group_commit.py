"""Requests that wait together share a reservation and a commit."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from app.service.budget import queue
from app.storage import answers, ledger
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code, csv, distinct, eventually
from tests.app.service.budget.test_verdicts import HARD, disk_full, paused_before_a_flip


def together(server, *requests):
    """The responses to requests that all wait, in this order, before the first is admitted."""
    with ThreadPoolExecutor(len(requests)) as pool, server.service.database.locked(1, 60) as _:
        sent = []
        for request in requests:
            sent.append(pool.submit(request))
            eventually(lambda: server.waiting() == len(sent))
    return [future.result() for future in sent]


@contextmanager
def reservations(monkeypatch):
    made, reserve = [], ledger.reserve
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "reserve", lambda *a: made.append(a[2].queries) or reserve(*a))
        yield made


def asking(client, where, **fields):
    return lambda: client.query(where, **fields)


def test_a_transaction_stops_at_its_first_hard_verdict_and_keeps_each_askers_share(
    server, monkeypatch
):
    cost = server.admin.view()["plan"]["hard_query_cost"]
    ana, bob = server.analyst("ana"), server.analyst("bob", budget_share=1.5 * cost)
    poor, statement = server.analyst("sue", budget_share=0), "SELECT AVG(age) FROM people"
    server.noise.verdicts = ["easy", "easy", "hard"]
    with reservations(monkeypatch) as made:
        responses = together(
            server,
            asking(ana, "age = 1"),
            asking(poor, "age = 2"),
            asking(poor, "age = 1"),
            lambda: ana.statement(statement),
            asking(bob, "age = 3"),
            asking(bob, "age = 4"),
            asking(ana, "age = 5"),
        )
    outcomes = [r.json().get("kind") or r.json()["code"] for r in responses]
    assert outcomes == ["easy", "quota_exhausted", "repeat", "easy", "hard", *outcomes[1:2], "easy"]
    assert made == [5, 1] and server.noise.flips == 4 and server.ledger() == HARD
    assert [each.view()["share"]["spent"] for each in (ana, bob)] == [0, cost]
    assert [len(each.lines("history")) for each in (ana, bob, poor)] == [3, 1, 1]

    with reservations(monkeypatch) as made:
        bought = asking(ana, "age = 7", tolerance=100)
        together(server, asking(ana, "age = 6"), bought, asking(ana, "age = 8"))
    assert made == [2, 0]


def test_a_failed_transaction_fails_all_alike_and_the_first_who_needs_the_table_pays(
    server, monkeypatch
):
    ana, bob, sue = map(server.analyst, ["ana", "bob", "sue"])
    ana.ask("age = 1")
    server.noise.verdicts = ["easy", "hard"]
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add_history", disk_full)
        askers = (ana, 1), (bob, 2), (sue, 3), (ana, 4)
        responses = together(server, *(asking(who, f"age = {age}") for who, age in askers))
    assert code(responses[0]) == (503, "unavailable") and len({r.content for r in responses}) == 1
    eventually(lambda: server.ledger() == ["forfeit"])
    assert [each.view()["share"]["spent"] > 0 for each in (ana, bob, sue)] == [False, True, False]
    assert server.noise.flips == 3 and server.admin.view()["hard_queries"] == 1


@only_sqlite
def test_a_transaction_waits_for_those_of_the_last_one_but_not_for_ever(server, monkeypatch):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    for patience in ("_SECONDS_TO_RETURN", "_LONGEST_GATHERING", "_LULL_SECONDS"):
        monkeypatch.setattr(queue, patience, 600)
    for age in (0, 1):
        assert ana.ask(f"age = {age}")["kind"] == "easy"  # alone, she waits for nobody
    together(server, asking(ana, "age = 2"), asking(bob, "age = 3"))
    monkeypatch.setattr(queue, "_LONGEST_GATHERING", 0.2)
    with ThreadPoolExecutor() as pool, reservations(monkeypatch) as made:
        first = pool.submit(ana.ask, "age = 4")
        eventually(server.waiting)
        bob.ask("age = 5")
        assert first.result()["kind"] == ana.ask("age = 6")["kind"] == "easy"
    assert made == [2, 1]


@only_sqlite
def test_a_transaction_starts_without_those_expected_once_nobody_more_comes(server, monkeypatch):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    for patience in ("_SECONDS_TO_RETURN", "_LONGEST_GATHERING"):
        monkeypatch.setattr(queue, patience, 600)
    together(server, asking(ana, "age = 2"), asking(bob, "age = 3"))
    assert ana.ask("age = 4")["kind"] == "easy"


@only_sqlite
def test_a_single_query_overtakes_a_long_batch(server):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    towns = ["town = 'Ayr'", "town = 'Ely'", "town = 'Rye'", "town IS NULL"]
    batch = [{"where": f"{q['where']} AND {town}"} for q in distinct(190) for town in towns]
    with ThreadPoolExecutor() as pool, paused_before_a_flip(server) as arrived:
        pool.submit(ana.batch, batch)
        assert arrived.wait(60)
        pool.submit(bob.ask, "age = 1")
        eventually(server.waiting)
    askers = [line["analyst"] for line in server.admin.lines("history", limit=1000)]
    assert len(askers) == 761 and askers.index("bob") == 256


@only_sqlite
def test_a_token_is_told_nothing_once_it_has_lost_access(server):
    losses = {
        ("POST", "/v1/analysts/{}/rotate"): 401,
        ("DELETE", "/v1/analysts/{}"): 401,
        ("DELETE", f"{DATASET}/grants/{{}}"): 404,
    }
    probes = [
        {"where": "age = 1"},
        {"where": "town = 'Ayrr'"},
        {"where": "age ="},
        {"unchecked": True},
    ]
    for number, (loss, probe) in enumerate((loss, probe) for loss in losses for probe in probes):
        analyst = server.analyst(f"a{number}")
        analyst.ask("age = 1")
        assert analyst.ask("age = 1")["kind"] == "repeat"
        server.admin.ok(loss[0], loss[1].format(f"a{number}"))
        assert analyst.post(f"{DATASET}/queries", json=probe).status_code == losses[loss]

    old = server.admin.ask("age = 1")
    assert code(server.admin.query("age = 1.5 AND x")) == (422, "unknown_column")
    server.admin.ask("age = 1")
    server.admin.ok("DELETE", DATASET)
    server.load(content=csv([(1, "F", "Ayr")] * 16_000), mechanism="gaussian")
    assert server.admin.ask("age = 1")["count"] > 10 * old["count"]
