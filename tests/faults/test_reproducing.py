"""A published figure can be had again: after a restart, and from every server."""

import hashlib

from tests.app.harness import DATASET

STUDY = (
    "SELECT town, COUNT(*) AS n, AVG(age) AS age, MEDIAN(age) AS middle,"
    " AVG(sex = 'F') / AVG(age < 10) AS ratio FROM people GROUP BY town ORDER BY town"
)
BOUGHT = "SELECT town, AVG(age < 5) FROM people GROUP BY town ORDER BY town"


def published(server, requests):
    """Unchecked figures are worked out anew each time, so no stored reply can stand in for them."""
    parts = "rows", "stderr", "likely", "intervals", "weak"
    replies = [server.admin.run(sql, **fields) for sql, fields in requests]
    replicates = (
        server.admin.get(f"{DATASET}/synthetic.csv?replicates=true").raise_for_status().content
    )
    return [[reply[part] for part in parts] for reply in replies], hashlib.sha256(
        replicates
    ).digest()


def test_figures_ranges_and_replicates_are_the_same_in_every_process(cluster, server):
    requests, seen = [(STUDY, {"unchecked": True}), (STUDY, {})], []
    other = cluster.start()

    def agree():
        nonlocal server
        figures = published(server, requests)
        assert published(other, requests) == figures
        server.stop()
        server = cluster.start()
        assert published(server, requests) == figures
        assert all(figures[0][0] != earlier[0][0] and figures[1] != earlier[1] for earlier in seen)
        seen.append(figures)

    agree()
    requests.append((BOUGHT, {"tolerance": 20, "max_cost": 1}))
    bought = other.admin.run(BOUGHT, **requests[-1][1])
    agree()
    assert (bought["kind"], bought["rows"]) == ("direct", seen[-1][0][-1][0])

    # Two releases in a row, which one server may take in together and the other one by one.
    cluster.steer("hard", 1)
    assert server.admin.ask("age < 7 AND town = 'Ely'")["kind"] == "hard"
    cluster.steer("hard", 0)
    assert other.admin.ask("sex = 'F'", group_by=["town"], tolerance=30)["cost"] > 0
    agree()
