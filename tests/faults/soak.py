"""python -m tests.faults.soak [--kills 1000] [--seed 0]

Kills servers under a crowd of analysts, and checks `invariants` after each kill: nothing that a
client received is lost, and nothing is overspent. Half of the kills fall on a random line of a
transaction, and half come from outside. With HALFSPACE_TEST_POSTGRES_URL, every other database
is there.
"""

import argparse
import itertools
import os
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from tests.app.databases import scratch_database
from tests.app.harness import eventually
from tests.faults.cluster import Cluster, ForkServer
from tests.faults.invariants import check

# Each kill may use up a hard query, and each check reads the whole journal.
KILLS_ON_A_DATABASE = 20


def soak(cluster, kills, rng):
    """What happened, counted."""
    steady = cluster.start()
    steady.load()
    price = steady.admin.view()["plan"]["hard_query_cost"]
    shares = {"ana": 1, "bob": 1, "sue": 2.5 * price}  # the last runs out midway
    tokens = [steady.analyst(name, budget_share=share).token for name, share in shares.items()]
    cluster.steer("hard", 1)
    cluster.steer("trap-query", -1)
    cluster.ask(steady.admin)
    steps = eventually(lambda: cluster.journal("measured"))[0]["steps"]
    cluster.steer("hard", 0.02)
    for kill in range(kills):
        victim = cluster.start()
        askers = [victim.client(token) for token in tokens * 2] + [steady.client(tokens[0])]
        with cluster.load(askers) as more:
            eventually(lambda victim=victim: cluster.journal("read", pid=victim.pid))
            if kill % 2:
                cluster.steer(f"trap-query-{victim.pid}", 1 + rng.randrange(steps))
                victim.wait()
            else:
                time.sleep(rng.random() / 20)
                victim.stop()
            more(1)
        victim.close()
        check(cluster, steady)
    transactions = Counter(
        read["transaction"] for read in cluster.journal("read") for _ in read["answers"]
    )
    return Counter(
        {
            "kills": kills,
            "answers received": len(cluster.received),
            "shared transactions": sum(reads > 1 for reads in transactions.values()),
            "forfeits": steady.ledger().count("forfeit"),
            "hard answers": steady.ledger().count("count"),
        }
    )


def main():
    parser = argparse.ArgumentParser("python -m tests.faults.soak")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    kinds = ["sqlite", *["postgresql"] * ("HALFSPACE_TEST_POSTGRES_URL" in os.environ)]
    rng, totals = random.Random(options.seed), {kind: Counter() for kind in kinds}
    with closing(ForkServer()) as fork_server:
        starts = range(0, options.kills, KILLS_ON_A_DATABASE)
        for done, kind in zip(starts, itertools.cycle(kinds), strict=False):
            with (
                tempfile.TemporaryDirectory(prefix="halfspace-soak-") as folder,
                scratch_database(kind, Path(folder)) as url,
                closing(Cluster(fork_server, url, Path(folder))) as cluster,
            ):
                totals[kind] += soak(cluster, min(KILLS_ON_A_DATABASE, options.kills - done), rng)
            print(kind, dict(totals[kind]), file=sys.stderr, flush=True)
    for kind, counted in totals.items():
        print(f"{kind}: {', '.join(f'{n:,} {what}' for what, n in counted.items())}; no violation")


if __name__ == "__main__":
    main()
