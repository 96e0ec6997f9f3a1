"""kill -9 at random lines of a revision leaves wholly the old version, or wholly the new."""

import random
import signal
from contextlib import suppress

import httpx
import sqlalchemy as sa

from app.storage.tables import PARTS_IN_A_REVISION
from tests.app.harness import DATASET, ROWS, csv, eventually

KILLS = 6


def stored(cluster):
    """What would show a mixture of two versions."""
    with cluster.engine.connect() as connection:

        def column(sql):
            return connection.scalars(sa.text(sql)).all()

        return {
            "revision": column("SELECT revision FROM datasets")[0],
            "parts": {n // PARTS_IN_A_REVISION for n in column("SELECT number FROM private_parts")},
            "erased": [bool(each) for each in column("SELECT erased FROM revisions")],
            "lines": column("SELECT lines FROM definitions")[0],
            "fingerprints": {bytes(each) for each in column("SELECT digest FROM fingerprints")},
        }


def test_kills_at_random_points_of_a_revision(cluster, server):
    rng, ledger = random.Random(cluster.engine.name), server.admin.lines("ledger")

    def revise(step):
        """Each revision withdraws ten more rows."""
        content = csv(ROWS[: -10 * (stored(cluster)["revision"] + 1)])
        cluster.steer("trap-revision", step)
        with suppress(httpx.TransportError):
            server.admin.put(f"{DATASET}/revision?changes=10", content=content)

    def tidy():
        now = stored(cluster)
        return (
            now["parts"] == {now["revision"]} and now["erased"] == [True] * now["revision"] and now
        )

    revise(-1)
    steps, made = cluster.journal("measured", phase="revision")[0]["steps"], []
    for kill in range(KILLS):
        before = eventually(tidy)
        revise(1 + int((kill + rng.random()) / KILLS * steps))
        assert server.wait() == -signal.SIGKILL
        server = cluster.start()
        after = eventually(tidy)
        made.append(after != before)
        if made[-1]:
            assert after["revision"] == before["revision"] + 1
            assert not after["fingerprints"] & before["fingerprints"]
        assert after["lines"] == len(ROWS) - 10 * after["revision"]
        assert server.admin.lines("ledger") == ledger
        answer = cluster.ask(server.admin).json()
        assert (answer["kind"], answer["revision"]) == ("easy", after["revision"])
    assert 0 < sum(made) < KILLS
