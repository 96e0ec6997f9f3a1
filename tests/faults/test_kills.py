"""kill -9 at random lines of each phase, and from outside while clients are asking."""

import itertools
import random
import signal
from contextlib import suppress

import httpx
import pytest

from tests.app.harness import ROWS, code, csv, eventually
from tests.faults.invariants import check
from tests.faults.probes import PHASES, SUMS

KILLS_IN_EACH_PHASE, KILLS_IN_EACH_SUM = 13, 5


def measure(cluster, server):
    """How many steps each phase has, when nothing goes wrong."""

    def steps(phase):
        return eventually(lambda: cluster.journal("measured", phase=phase))[0]["steps"]

    for phase in ("upload", "survey"):
        cluster.steer(f"trap-{phase}", -1)
    server.load()
    for phase in ("query", "walk"):
        cluster.steer(f"trap-{phase}", -1)
    cluster.ask(server.admin)
    return {phase: steps(phase) for phase in PHASES}


@pytest.mark.slow
def test_kills_at_random_points_of_upload_survey_query_and_walk(cluster):
    rng, server = random.Random(cluster.engine.name), cluster.start()
    cluster.steer("hard", 1)
    steps = measure(cluster, server)
    cluster.steer("hard", 0)
    uploads_lost = 0

    def arm(phase):
        """Each turn draws from its own stretch of the phase, and the last from just after it."""
        share = (turn + rng.random()) / (KILLS_IN_EACH_PHASE - 1)
        cluster.steer(f"trap-{phase}", 1 + int(share * steps[phase]))

    def restarted():
        assert server.wait() == -signal.SIGKILL
        return cluster.start()

    for turn in range(KILLS_IN_EACH_PHASE):
        path, content = server.declare(f"table{turn}"), csv([(turn + 1, "M", ""), *ROWS[1:]])
        with cluster.holding("prepare"):
            arm("upload")
            with suppress(httpx.TransportError):
                server.admin.put(f"{path}/data", content=content)
            server = restarted()
            check(cluster, server)
            if server.admin.view(path)["status"] == "awaiting_data":
                uploads_lost += 1
                server.admin.ok("PUT", f"{path}/data", content=content)
            arm("survey")
        server = restarted()
        assert server.prepared(path) == "ready"
        assert server.admin.view(path)["rows"] == len(ROWS)
        check(cluster, server, path)

        for phase in ("query", "walk"):
            where = cluster.fresh()
            cluster.steer("hard", int(phase == "walk" or turn % 3 != 1))
            arm(phase)
            cluster.ask(server.admin, where, path)
            server = restarted()
            cluster.steer("hard", 0)
            assert cluster.ask(server.admin, where, path).is_success
            check(cluster, server, path)

    places = {p: [kill["place"] for kill in cluster.journal("killed", phase=p)] for p in PHASES}
    for inside in places.values():
        assert len(inside) == KILLS_IN_EACH_PHASE and len(set(inside)) >= 5, places
    assert any(place.startswith("mechanism.") for place in places["walk"]), places
    assert 0 < uploads_lost < KILLS_IN_EACH_PHASE
    forfeits = [server.ledger(f"/v1/datasets/table{turn}") for turn in range(KILLS_IN_EACH_PHASE)]
    assert 0 < sum("forfeit" in kinds for kinds in forfeits) < KILLS_IN_EACH_PHASE


@pytest.mark.slow
def test_kills_at_random_points_of_a_purchase_give_no_sum_away(cluster, server):
    rng, numbers = random.Random(cluster.engine.name), itertools.count(1)

    def statement():
        outcome = f"(age + {next(numbers)}) ** 2 % 41"
        return f"FROM linear_regression((SELECT {outcome}, age, sex, town FROM people))"

    for phase in SUMS:
        cluster.steer(f"trap-{phase}", -1)
    server.admin.run(statement(), spend=0.01)
    for phase, turn in itertools.product(SUMS, range(KILLS_IN_EACH_SUM)):
        steps, sql = cluster.journal("measured", phase=phase)[0]["steps"], statement()
        share = (turn and turn + rng.random()) / (KILLS_IN_EACH_SUM - 1)
        cluster.steer(f"trap-{phase}", 1 + int(share * steps))
        with pytest.raises(httpx.TransportError):
            server.admin.run(sql, spend=0.01)
        assert server.wait() == -signal.SIGKILL
        server = cluster.start()
        assert server.admin.run(sql, spend=0.01)["cost"] == (0.01 if phase == "first-sum" else 0)
        check(cluster, server)
        paid = sum(
            line["amount"] for line in server.admin.lines("ledger") if line["kind"] != "survey"
        )
        assert sum(drawn["price"] for drawn in cluster.journal("sum")) <= paid
    assert "forfeit" in server.ledger()


@pytest.mark.slow
def test_kills_at_random_points_of_a_statement_on_several_datasets(cluster):
    rng, server = random.Random(cluster.engine.name), cluster.start()
    paths = [server.load(name) for name in ("first", "second")]
    token = server.analyst(path=paths[0]).token
    server.admin.ok("PUT", f"{paths[1]}/grants/ana", {"budget_share": 1})

    def statement():
        both = "SELECT * FROM first UNION ALL SELECT * FROM second"
        return f"SELECT COUNT(*) FROM ({both}) WHERE {cluster.fresh()}"

    def trapped(transaction, step):
        cluster.steer("hard", 1)
        cluster.steer("spare-query", transaction)
        cluster.steer("trap-query", step)
        with suppress(httpx.TransportError):
            server.client(token).statement(sql := statement())
        return sql

    trapped(0, -1)
    steps = eventually(lambda: cluster.journal("measured"))[0]["steps"]
    # Each part takes two transactions, and the first a third for its line in the history.
    for turn in range(10):
        sql = trapped(turn // 2, 1 + int((turn % 2 + rng.random()) / 2 * steps))
        assert server.wait() == -signal.SIGKILL
        server = cluster.start()
        cluster.steer("hard", 0)
        for path in paths:
            check(cluster, server, path)
        ana, paid = server.client(token), [server.ledger(path).count("count") for path in paths]
        reply = ana.run(sql)
        assert reply["cost"] == 0 and reply["intervals"][0][0]
        assert [server.ledger(path).count("count") for path in paths] == paid
        assert all(ana.lines("history", p)[-1]["reply"]["rows"] == reply["rows"] for p in paths)
    first, second = (server.ledger(path) for path in paths)
    assert first.count("count") > second.count("count") > 1 and "forfeit" in first + second


def test_kills_under_load_leave_the_other_server_answering(cluster, server):
    cluster.steer("hard", 0.05)
    token, rng = server.analyst().token, random.Random(0)
    for _ in range(5):
        victim = cluster.start()
        with cluster.load([each.client(token) for each in (server, victim) * 3]) as more:
            eventually(lambda victim=victim: cluster.journal("read", pid=victim.pid))
            more(rng.randrange(10))
            victim.stop()
            more(5)
        check(cluster, server)
    assert cluster.statuses == {200}


def test_a_preparation_that_kills_its_process_fails_alone_and_can_be_retried(cluster):
    server = cluster.start()
    paths = [server.declare(name) for name in ("fatal", "people")]
    cluster.steer("fatal", server.admin.view(paths[0])["id"])
    with cluster.holding("round") as held:
        for path in paths:
            server.admin.ok("PUT", f"{path}/data?allow_duplicate=true", content=csv())
        held(2)
        server.stop()

    def settled():
        """Starts the server again whenever it dies, as a supervisor would."""
        if cluster.servers[-1].exit_code() is not None:
            cluster.launch()
        return cluster.servers[-1].logged("preparation_failed")

    (failure,) = eventually(settled)
    assert failure["errors"][0]["type"].endswith("KeepsDyingError")
    # Five in the first step that fits, and one before it, after a round that needs no fit.
    assert len(cluster.journal("killed")) == 6
    server = cluster.servers[-1].connect()
    assert [server.prepared(path) for path in paths] == ["failed", "ready"]
    assert code(server.admin.query("age = 1", path=paths[0])) == (409, "not_ready")

    cluster.steer("fatal", None)
    server.admin.ok("POST", f"{paths[0]}/retry")
    assert server.prepared(paths[0]) == "ready"
    check(cluster, server, paths[0])
