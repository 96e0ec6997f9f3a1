"""A kill, a refused commit and a spent share, each in the middle of a shared transaction."""

from concurrent.futures import ThreadPoolExecutor

from tests.app.harness import eventually
from tests.faults.invariants import check


def share_a_transaction(cluster, server, askers, meanwhile=lambda: None):
    """Their responses. They line up, in order, behind one flip of the admin's."""
    cluster.steer("note-waits", True)
    before, sent = len(cluster.journal("waiting")), []
    with ThreadPoolExecutor(len(askers) + 1) as pool, cluster.holding("flip") as held:
        for client in (server.admin, *askers):
            sent.append(pool.submit(cluster.ask, client))
            eventually(lambda: len(cluster.journal("waiting")) == before + len(sent))
            if client is server.admin:
                held()
        meanwhile()
    return [future.result() for future in sent[1:]]


def spent(server):
    grants = server.admin.ok("GET", "/v1/datasets/people/grants")["items"]
    price = server.admin.view()["plan"]["hard_query_cost"]
    return [round(grant["spent"] / price, 6) for grant in grants]


def test_each_fault_costs_one_reservation_and_shows_nothing(cluster, server):
    price = server.admin.view()["plan"]["hard_query_cost"]
    ana, bob = server.analyst("ana"), server.analyst("bob", budget_share=1.5 * price)
    cluster.steer("last-flip", 5)
    assert share_a_transaction(cluster, server, [ana, bob] * 3) == [None] * 6
    # Three of the six had their verdicts.
    assert len(cluster.journal("read")) == 4
    cluster.steer("last-flip", None)
    server = cluster.start()
    ana, bob = server.client(ana.token), server.client(bob.token)
    check(cluster, server)
    assert server.ledger() == ["forfeit"] and spent(server) == [1, 0]

    lines = len(server.admin.lines("history"))
    cluster.execute(f"CREATE UNIQUE INDEX one_each ON history (analyst_id) WHERE number > {lines}")
    failed = share_a_transaction(cluster, server, [ana, bob] * 3)
    cluster.execute("DROP INDEX one_each")
    assert {(response.status_code, response.text) for response in failed} == {(503, failed[0].text)}
    check(cluster, server)
    assert server.ledger() == ["forfeit"] * 2 and spent(server) == [2, 0]

    responses = share_a_transaction(
        cluster, server, [bob, ana] * 3, lambda: cluster.steer("hard", 1)
    )
    cluster.steer("hard", 0)
    outcomes = [response.json().get("kind") or response.json()["code"] for response in responses]
    assert sorted(outcomes[::2]) == ["hard", "quota_exhausted", "quota_exhausted"]
    assert outcomes[1::2] == ["hard"] * 3 and spent(server) == [5, 1]
    check(cluster, server)
