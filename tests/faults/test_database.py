"""The database refuses commits, runs out of disk, or is cut off."""

import os
import random
import resource
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from tests.app.harness import DATASET, code, csv, eventually
from tests.faults.invariants import check
from tests.faults.proxy import Proxy

only_postgresql = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
EASY_ANSWERS = b"easy"
"""Among the values of their transaction. A prepared statement's text is sent only once."""


@pytest.fixture
def proxy(cluster):
    with closing(Proxy(cluster.database_url)) as started:
        yield started


def test_commits_that_fail_only_for_hard_answers_give_no_verdict_away(cluster, server):
    """Each 503 tells the analyst that the verdict was hard, so each must cost a hard query."""
    price = server.admin.view()["plan"]["hard_query_cost"]
    ana, where = server.analyst(budget_share=3.5 * price), cluster.fresh()
    cluster.refuse_commits("halfspaces")
    assert cluster.ask(ana).json()["kind"] == "easy"
    cluster.steer("hard", 1)
    outcomes = [code(cluster.ask(ana, where)) for _ in range(5)]
    assert outcomes == [(503, "unavailable")] * 3 + [(409, "quota_exhausted")] * 2
    assert server.ledger() == ["forfeit"] * 3 and server.admin.view()["hard_queries"] == 3
    assert len(cluster.journal("read")) == 4
    cluster.allow_commits()
    eventually(lambda: cluster.ask(server.admin).is_success)  # after a pause
    check(cluster, server)


def test_each_draw_of_a_round_that_the_disk_refuses_has_its_line_in_the_ledger(cluster):
    server = cluster.start()
    cluster.refuse_commits("survey_rounds")
    server.admin.ok("PUT", f"{server.declare()}/data", content=csv())
    for _ in range(3):
        eventually(lambda server=server: server.logged("preparation_postponed"))
        server.stop()
        if len(cluster.servers) == 3:
            cluster.allow_commits()
        server = cluster.start()
    assert server.prepared() == "ready"
    lines, drawn = server.admin.lines("ledger"), [d["charge"] for d in cluster.journal("drawn")]
    assert [line["amount"] for line in lines] == drawn
    assert [line["kind"] for line in lines[:4]] == ["forfeit"] * 3 + ["survey"]
    assert drawn[0] > drawn[1] > drawn[2] > drawn[3]
    (survey,) = server.admin.ok("GET", f"{DATASET}/spending")["by"]
    assert survey["analyst"] is None
    assert survey["spent"] == pytest.approx(server.admin.view()["plan"]["survey_share"])
    check(cluster, server)


def test_an_outage_costs_one_reservation_however_often_analysts_try(cluster, server):
    ana = server.analyst()
    cluster.refuse_commits("answers")
    assert {code(cluster.ask(ana)) for _ in range(10)} == {(503, "unavailable")}
    assert "cost nothing" in cluster.ask(ana, tolerance=4000).text
    assert server.ledger() == ["forfeit"] and len(cluster.journal("read")) == 1
    cluster.allow_commits()
    check(cluster, server)


@only_sqlite
def test_a_disk_that_fills_under_load(cluster, server):
    cluster.steer("hard", 0.1)
    token, rng = server.analyst().token, random.Random(0)
    unlimited = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
    for _ in range(4):
        cluster.statuses.clear()
        # With its log emptied, SQLite must grow the file for each commit.
        eventually(lambda: emptied_log(cluster))
        room = max(map(os.path.getsize, cluster.folder.glob("*.log"))) + rng.randrange(10**5, 10**6)
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (room, unlimited[1]))
        with cluster.load([server.client(token) for _ in range(4)]) as more:
            eventually(lambda: 503 in cluster.statuses)
            resource.prlimit(server.pid, resource.RLIMIT_FSIZE, unlimited)
            more(5)
        check(cluster, server)


def emptied_log(cluster):
    with cluster.engine.connect() as connection:
        return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]


@only_postgresql
def test_the_database_is_cut_off_under_load(cluster, proxy):
    servers = [cluster.start(database_url=proxy.url) for _ in range(2)]
    servers[0].load()
    cluster.steer("hard", 0.05)
    token = servers[0].analyst().token
    for turn in range(6):
        cluster.statuses.clear()
        with cluster.load([server.client(token) for server in servers * 4]) as more:
            more(10)
            following = b"" if turn < 3 else EASY_ANSWERS
            proxy.cut() if turn % 3 == 0 else proxy.cut_at_commit(turn % 3 == 1, following)
            eventually(lambda: 503 in cluster.statuses)
            for server in servers:
                assert code(server.admin.get("/readyz")) == (503, "unavailable")
                assert server.admin.get("/healthz").is_success
            proxy.mend()
            more(10)
        assert cluster.statuses == {200, 503}
        check(cluster, servers[turn % 2])


@only_postgresql
@pytest.mark.parametrize("delivered", [True, False])
def test_a_commit_whose_fate_the_server_never_learns(cluster, proxy, delivered):
    server, where = cluster.start(database_url=proxy.url), cluster.fresh()
    server.load()
    cluster.steer("hard", 1)
    with ThreadPoolExecutor() as pool:
        with cluster.holding("flip") as held:
            asked = pool.submit(cluster.ask, server.admin, where)
            held()
            proxy.cut_at_commit(delivered, following=b"INSERT INTO halfspaces")
        assert code(asked.result()) == (503, "unavailable")
    proxy.mend()
    assert cluster.ask(server.admin, where).json()["kind"] == ("repeat" if delivered else "hard")
    assert server.ledger() == ["forfeit"] * (not delivered) + ["verdict", "count"]
    check(cluster, server)


@only_postgresql
@pytest.mark.parametrize("delivered", [True, False])
def test_an_easy_answers_fate_may_be_unknown_too(cluster, proxy, delivered):
    server, where = cluster.start(database_url=proxy.url), cluster.fresh()
    server.load()
    proxy.cut_at_commit(delivered, EASY_ANSWERS)
    assert code(cluster.ask(server.admin, where)) == (503, "unavailable")
    proxy.mend()
    assert cluster.ask(server.admin, where).json()["kind"] == ("repeat" if delivered else "easy")
    assert server.ledger() == ["forfeit"] * (not delivered)
    check(cluster, server)


@only_postgresql
def test_a_server_that_lost_its_lock_cannot_commit_its_verdict(cluster, proxy, server):
    cut_off = cluster.start(database_url=proxy.url)
    with ThreadPoolExecutor() as pool:
        with cluster.holding("flip") as held:
            asked = pool.submit(cluster.ask, cut_off.admin)
            held()
            proxy.cut()
            proxy.mend()
            assert cluster.ask(server.admin, tolerance=4000).is_success
        assert code(asked.result()) == (503, "unavailable")
    assert server.ledger() == ["forfeit", "direct"]
    check(cluster, cut_off)


@only_postgresql
def test_two_servers_that_both_think_they_are_preparing_share_one_survey(cluster, proxy):
    cut_off = cluster.start(database_url=proxy.url)
    with cluster.holding("round") as held:
        cut_off.admin.ok("PUT", f"{cut_off.declare()}/data", content=csv())
        held()
        proxy.cut()
        other = cluster.start()
        assert held(2) == [cut_off.pid, other.pid]
        proxy.mend()
    assert other.prepared() == "ready"
    for server in (cut_off, other):
        check(cluster, server)
