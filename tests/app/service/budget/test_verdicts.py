"""Reserve, decide, commit, with the coin rigged so that each verdict is known."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

from app.service.background import Background
from app.storage import answers, ledger, tables
from tests.app.harness import ADMIN_TOKEN, DATASET, code, distinct, eventually

HARD = ["verdict", "count"]


def disk_full(*_arguments):
    raise sa.exc.OperationalError("INSERT", {}, OSError(28, "No space left on device"))


@contextmanager
def paused_before_a_flip(server):
    """Yields an event that is set once a request is held between its two transactions."""
    arrived, resume = threading.Event(), threading.Event()
    server.noise.before_flip = lambda: arrived.is_set() or arrived.set() or resume.wait()
    try:
        yield arrived
    finally:
        resume.set()


@contextmanager
def hanging_up(server, path, document):
    """The admin sends a request, and hangs up at the end of the block."""
    body = json.dumps(document)
    head = f"Host: test\r\nAuthorization: Bearer {ADMIN_TOKEN}\r\nContent-Length: {len(body)}"
    with socket.create_connection(("127.0.0.1", server.admin.base_url.port)) as client:
        client.sendall(f"POST {path} HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
        yield


def test_a_batch_takes_one_reservation_for_each_run(server, monkeypatch):
    reservations, reserve = [], ledger.reserve
    monkeypatch.setattr(ledger, "reserve", lambda *a: reservations.append(a[2]) or reserve(*a))
    server.noise.verdicts = ["easy", "hard", "hard"]
    queries = distinct(5)
    results = server.admin.batch([*queries[:2], queries[0], *queries[1:]])

    kinds = ["easy", "hard", "repeat", "repeat", "hard", "easy", "easy"]
    assert [result["kind"] for result in results] == kinds
    assert [reservation.queries for reservation in reservations] == [7, 3, 2]
    assert server.noise.flips == 5 and server.ledger() == HARD * 2
    assert results[0]["budget_remaining"] > results[1]["budget_remaining"]
    assert results[-1]["budget_remaining"] == server.admin.view()["budget"]["remaining"]

    server.admin.batch([*queries, {"where": "age = 1", "unchecked": True}])
    assert len(reservations) == 3


def test_a_failed_commit_hides_the_verdict_and_costs_a_hard_query(server, monkeypatch):
    ana, before = server.analyst(), server.admin.view()
    server.noise.verdicts = ["easy", "hard"]
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add_history", disk_full)
        failures = [ana.query("age = 3"), ana.query("age = 3")]
    assert code(failures[0]) == (503, "unavailable")
    assert failures[0].content == failures[1].content
    assert server.noise.flips == 2 and server.count(tables.answers) == 0

    assert ana.ask("age = 3")["kind"] == "easy"
    assert server.ledger() == ["forfeit", "forfeit"]
    view = ana.view()
    assert view["hard_queries"] == 2 and server.admin.lines("halfspaces") == []
    assert view["share"]["spent"] == 2 * before["plan"]["hard_query_cost"]
    *lost, _ = ana.lines("history")
    assert [line["query"] for line in lost] == [{"where": "age = 3"}] * 2
    assert sum(line["reply"]["cost"] for line in lost) == view["share"]["spent"]


def test_a_forfeit_counts_against_the_share_before_the_next_flip(server, monkeypatch):
    ana, price = server.analyst(), server.admin.view()["plan"]["hard_query_cost"]
    server.admin.ok("PUT", f"{DATASET}/grants/ana", {"budget_share": 1.5 * price})
    monkeypatch.setattr(Background, "_look", lambda _: None)  # it would forfeit first
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add_history", disk_full)
        assert code(ana.query("age = 3")) == (503, "unavailable")
    assert code(ana.query("age = 3")) == (409, "quota_exhausted") and server.noise.flips == 1


def test_nothing_is_flipped_without_a_committed_reservation(server, monkeypatch):
    draws = server.noise.draws
    monkeypatch.setattr(ledger, "reserve", disk_full)
    assert code(server.admin.query("age = 3")) == (503, "unavailable")
    assert code(server.admin.query("age = 3", tolerance=200)) == (503, "unavailable")
    assert (server.noise.flips, server.noise.draws, server.ledger()) == (0, draws, [])


def test_a_lost_direct_count_is_forfeited_unasked_but_is_no_hard_query(server, monkeypatch):
    price = server.admin.quote("age = 3", tolerance=200)["max_cost"]
    monkeypatch.setattr(answers, "add", disk_full)
    assert code(server.admin.query("age = 3", tolerance=200)) == (503, "unavailable")
    eventually(lambda: server.admin.lines("ledger")[-1]["kind"] == "forfeit")
    assert server.admin.lines("ledger")[-1]["cost"] == price
    assert server.admin.view()["hard_queries"] == 0


def test_when_a_later_run_fails_the_earlier_ones_stay(server, monkeypatch):
    add, plan = answers.add, iter([True, False, True, True])
    monkeypatch.setattr(answers, "add", lambda *a: add(*a) if next(plan) else disk_full())
    server.noise.verdicts = ["easy", "hard"]
    failed = server.admin.post(f"{DATASET}/batches", json={"queries": distinct(4)})
    assert code(failed) == (503, "unavailable")
    kinds = [result["kind"] for result in server.admin.batch(distinct(4))]
    assert kinds == ["repeat", "repeat", "easy", "easy"]
    assert server.ledger() == [*HARD, "forfeit"]


def test_a_live_reservation_shows_but_refuses_nobody(server, start_server):
    second = start_server()
    server.spend_until(hard_queries_left=1)
    settled = server.ledger()
    with ThreadPoolExecutor() as pool:
        with paused_before_a_flip(server) as arrived:
            first = pool.submit(server.admin.ask, "age = 1")
            assert arrived.wait(60)
            waiting = pool.submit(second.admin.ask, "age = 2")
            Background(second.service)._look()
            assert second.ledger() == [*settled, "reserved"]
            newest = second.admin.lines("ledger", order="desc", limit=2)
            assert [line["kind"] for line in newest].count("reserved") == 1
            assert second.admin.view()["status"] == "ready" and second.noise.flips == 0
        assert first.result()["kind"] == waiting.result()["kind"] == "easy"
    assert server.ledger() == settled


def test_two_servers_racing_for_the_last_hard_query_flip_once(server, start_server):
    servers = [server, start_server()]
    server.spend_until(hard_queries_left=1)
    for each in servers:
        each.noise.verdicts = ["hard"] * 16
    with ThreadPoolExecutor(16) as pool:
        sent = [pool.submit(servers[i % 2].admin.query, **q) for i, q in enumerate(distinct(16))]
    assert sorted(future.result().status_code for future in sent) == [200] + [409] * 15
    assert sum(each.noise.flips for each in servers) == 1
    assert server.ledger()[-3:] == ["direct", *HARD]


def test_one_query_sent_to_two_servers_at_once_is_decided_once(server, start_server):
    servers = [server, start_server()]
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda each: each.admin.ask("age > 4"), servers * 4))
    assert sorted(reply["kind"] for reply in replies) == ["easy"] + ["repeat"] * 7
    assert len({reply["count"] for reply in replies}) == 1


def test_a_verdict_waits_for_another_servers_halfspace(server, start_server):
    second = start_server()
    second.admin.ask("age = 1")
    server.noise.verdicts = ["hard"]
    server.admin.ask("age = 2")
    (dataset,) = second.service.cache.held().values()
    known = []
    second.noise.before_flip = lambda: known.append(dataset.modeller.fitted.cuts)
    second.admin.ask("age = 3")
    assert known == [1] and second.noise.draws == 0


def test_a_client_that_hangs_up_is_charged_and_can_ask_again(server):
    server.noise.verdicts = ["hard"]
    with paused_before_a_flip(server) as arrived:
        with hanging_up(server, f"{DATASET}/queries", {"where": "age = 3"}):
            assert arrived.wait(60)
        server.admin.ok("GET", "/readyz")
    assert server.admin.ask("age = 3")["kind"] == "repeat"
    assert server.ledger() == HARD


def test_a_stalled_dataset_holds_up_no_other(server):
    other = server.load("other")
    with ThreadPoolExecutor(60) as pool:
        with paused_before_a_flip(server) as arrived:
            stalled = [pool.submit(server.admin.ask, "age = 2")]
            assert arrived.wait(60)
            stalled += [pool.submit(server.admin.ask, **query) for query in distinct(59)]
            eventually(lambda: server.waiting() == 59)
            assert server.admin.ask("age = 1", path=other)["kind"] == "easy"
            assert not any(future.done() for future in stalled)
        assert {future.result()["kind"] for future in stalled} == {"easy"}


@pytest.mark.parametrize("removal", [f"{DATASET}/grants/ana", "/v1/analysts/ana"])
def test_access_that_goes_while_a_request_waits_is_gone(server, removal):
    ana = server.analyst()
    with ThreadPoolExecutor() as pool, server.service.database.locked(1, 60):
        waiting = pool.submit(ana.query, "age = 1")
        eventually(server.waiting)
        server.admin.ok("DELETE", removal)
    assert code(waiting.result()) == (404, "not_found") and server.noise.flips == 0


def test_a_wait_that_is_too_long_is_refused_at_no_charge(server, start_server):
    hasty = start_server(wait_seconds=0.05)
    with server.service.database.locked(1, 60):
        assert code(hasty.admin.query("age = 1")) == (503, "busy")
    assert server.ledger() == []


def test_a_spent_budget_stays_spent_after_a_restart(server, start_server):
    first = server.admin.ask("age = 1 AND sex = 'M'")
    server.spend_until(hard_queries_left=0)
    view = server.admin.view()
    assert view["status"] == "exhausted"
    server.stop()

    server = start_server()
    assert server.admin.view() == view
    assert code(server.admin.query("age = 2")) == (409, "budget_exhausted")
    assert server.admin.quote("age = 2")["refusal"]["code"] == "budget_exhausted"
    again = server.admin.ask("sex = 'M' AND age = 1")
    assert (again["kind"], again["count"], again["cost"]) == ("repeat", first["count"], 0)
    assert server.admin.ask("age = 2", unchecked=True)["interval"] is None
    assert (server.noise.flips, server.noise.draws) == (0, 0)
