"""Several processes act as one server."""

import os
import signal
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.app.harness import DATASET, code, csv, eventually
from tests.faults.invariants import check


@pytest.mark.parametrize("limit", ["dataset", "share"])
def test_32_clients_on_two_servers_race_for_the_last_hard_query(cluster, server, limit):
    other, price = cluster.start(), server.admin.view()["plan"]["hard_query_cost"]
    token = server.analyst(budget_share=1.5 * price if limit == "share" else 1).token
    if limit == "dataset":
        server.spend_until(hard_queries_left=1)
    clients = [each.client(token) for each in (server, other) * 16]
    for client in clients:
        client.ask("age < 5", unchecked=True)  # it is connected, and its server has the model
    reads, start = len(cluster.journal("read")), threading.Barrier(len(clients))
    cluster.steer("hard", 1)

    def race(client):
        start.wait()
        reply = cluster.ask(client).json()
        return reply.get("kind") or reply["code"]

    with ThreadPoolExecutor(len(clients)) as pool:
        outcomes = Counter(pool.map(race, clients))
    refusal = "budget_exhausted" if limit == "dataset" else "quota_exhausted"
    assert outcomes == {"hard": 1, refusal: 31}
    assert len(cluster.journal("read")) == reads + 1
    check(cluster, other, exhausted=limit == "dataset")


def test_another_server_takes_over_a_preparation(cluster):
    first = cluster.start()
    with cluster.holding("round") as held:
        first.admin.ok("PUT", f"{first.declare()}/data", content=csv())
        held()
        second = cluster.start()
        eventually(lambda: cluster.journal("looked", pid=second.pid))
        assert not second.logged("preparation_started")
        first.stop()
    assert second.prepared() == "ready"
    drawn = [(used["number"], used["pid"]) for used in cluster.journal("round")]
    assert drawn[:2] == [(1, first.pid), (2, second.pid)]
    check(cluster, second)


@pytest.mark.unmigrated
def test_servers_that_start_at_once_migrate_once_and_make_one_token(cluster):
    with cluster.holding("open") as held:
        servers = [cluster.launch(admin_token="") for _ in range(3)]
        held(3)
    printed = "".join(server.connect().written(".out") for server in servers)
    (token,) = [word for word in printed.split() if word.startswith("hs_")]
    for server in servers:
        server.admin = server.client(token)
    servers[0].load()
    for server in servers:
        check(cluster, server)
    assert sum(len(server.logged("preparation_started")) for server in servers) == 1


def test_a_worker_that_is_killed_in_a_verdict_is_replaced(cluster):
    server = cluster.start(workers=2)
    server.load()
    with ThreadPoolExecutor() as pool:
        with cluster.holding("flip") as held:
            asked = pool.submit(cluster.ask, server.analyst())
            (worker,) = held()
            assert worker != server.pid
            os.kill(worker, signal.SIGKILL)
        assert asked.result() is None
    eventually(lambda: len(server.logged("started")) == 3)
    server.admin = server.client(server.admin.token)
    check(cluster, server)
    assert server.ledger() == ["forfeit"]
    os.kill(server.pid, signal.SIGTERM)
    assert server.wait() == 0 and len(server.logged("stopped")) == 2


def refuses_connections(server):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", server.admin.base_url.port)) != 0


def test_sigterm_finishes_the_answer_in_hand_and_forfeits_nothing(cluster, server):
    ana = server.analyst()
    cluster.steer("hard", 1)
    with ThreadPoolExecutor() as pool:
        with cluster.holding("flip") as held:
            asked = pool.submit(cluster.ask, ana)
            held()
            os.kill(server.pid, signal.SIGTERM)
            eventually(lambda: refuses_connections(server))
        assert asked.result().json()["kind"] == "hard"
    assert server.wait() == 0 and server.logged("stopped")
    server = cluster.start()
    assert server.ledger() == ["verdict", "count"]
    check(cluster, server)


def test_sigterm_leaves_a_preparation_to_the_next_server_and_is_no_death(cluster):
    server = cluster.start()
    with cluster.holding("round") as held:
        server.admin.ok("PUT", f"{server.declare()}/data", content=csv())
        held()
        os.kill(server.pid, signal.SIGTERM)
        eventually(lambda: cluster.journal("stopping"))
    assert server.wait() == 0
    with cluster.engine.connect() as connection:
        stored = connection.exec_driver_sql("SELECT status, attempts FROM datasets").one()
    assert stored == ("preparing", 0)
    server = cluster.start()
    assert server.prepared() == "ready"
    check(cluster, server)


def test_a_frozen_server_keeps_its_lock_and_the_others_say_busy(cluster, server):
    elsewhere = server.load("elsewhere")
    # Frozen in the middle of any write, it would hold up all of SQLite's. So let it finish them.
    eventually(lambda: len(cluster.journal("looked")) >= 2)
    other = cluster.start(wait_seconds=2)
    with ThreadPoolExecutor() as pool:
        with cluster.holding("background") as idle, cluster.holding("flip") as held:
            asked = pool.submit(cluster.ask, server.admin)
            held()
            idle(2)
            server.freeze()
        try:
            assert code(cluster.ask(other.admin)) == (503, "busy")
            eventually(lambda: cluster.ask(other.admin, path=elsewhere).is_success)
        finally:
            os.kill(server.pid, signal.SIGCONT)
        assert asked.result().is_success
    check(cluster, server)
    assert server.ledger() == []


def test_a_client_that_hangs_up_is_charged_and_its_answer_is_kept(cluster, server):
    ana, where = server.analyst(), cluster.fresh()
    cluster.steer("hard", 1)
    body = f'{{"where": "{where}"}}'
    head = f"Host: test\r\nAuthorization: Bearer {ana.token}\r\nContent-Length: {len(body)}"
    with cluster.holding("flip") as held:
        with socket.create_connection(("127.0.0.1", ana.base_url.port)) as client:
            client.sendall(f"POST {DATASET}/queries HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
            held()
        ana.view()  # the server's loop has seen the hang-up by the time that it answers this
    assert cluster.ask(ana, where).json()["kind"] == "repeat"
    assert server.ledger() == ["verdict", "count"]
    check(cluster, server)
