"""How long after a hard query the next answer can be given, through the real estimator."""

import statistics
import time
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.markdown import table
from benchmarks.workload import conjunctions
from mechanism.domain import Codes, Domain
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.privacy import loop
from mechanism.privacy.noise import SecureNoise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Halfspace, Tally

SLABS = 200


def measure(domain: Domain, codes: Codes, quick: bool) -> dict[str, Any]:
    """Workload queries are made hard by fiat: census would take millions to give 200.

    The server publishes `model` at once, and refits the support (`polish`) only when no query is
    waiting. A library session does both before it answers. Both are timed.
    """
    table, noise, tally = PrivateTable(domain, codes), SecureNoise(), Tally()
    plan = make_plan(table.rows, Policy(1, 1e-6, 0.01), domain)
    estimator = plan.estimator(domain, rng=np.random.default_rng(0))
    while questions := estimator.next_round():
        released = loop.survey(plan, table, questions, tally, noise)
        tally = tally._replace(spent=tally.spent + released.charge)
        estimator.add_round(released)
    queries = conjunctions(domain, seed=1)
    cuts: list[Halfspace] = []
    for query in islice(queries, SLABS + (3 if quick else 20)):
        count = min(max(plan.measure(table, query, tally, noise), 0), table.rows)
        cuts += filter(None, [plan.cut(query, count)])
    estimator.model([])
    started = time.perf_counter()
    if not estimator.polish(cuts[: SLABS - 1]):
        raise RuntimeError("the support was not fitted again")
    refit = time.perf_counter() - started
    model = estimator.model(cuts[: SLABS - 1])
    seconds, cpu_seconds = [], []
    for slabs in range(SLABS, len(cuts)):
        started, cpu = time.perf_counter(), time.process_time()
        model = estimator.model(cuts[:slabs])
        plan.judge(table, next(queries), model, tally, noise)
        seconds.append(time.perf_counter() - started)
        cpu_seconds.append(time.process_time() - cpu)
    return {
        "records": plan.to_json()["design"]["records"],
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "refit_seconds": refit,
    }


def report(result: dict[str, Any]) -> str:
    seconds = result["seconds"]
    header = ["median s", "slowest s", "median CPU s", "a refit, s"]
    row = [
        statistics.median(seconds),
        max(seconds),
        statistics.median(result["cpu_seconds"]),
        result["refit_seconds"],
    ]
    return (
        f"The next answer after a hard query, on census with {result['records']:,} records and "
        f"{SLABS} to {SLABS + len(seconds) - 1} slabs. A query that arrives during an occasional "
        f"refit of the support may wait for that too.\n\n{table(header, [row])}"
    )
