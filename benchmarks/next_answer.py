"""How long after a hard query the next answer can be given, through the real estimator."""

import statistics
import time
from itertools import islice
from typing import Any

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
    """Workload queries are made hard by fiat: census would take millions to give 200."""
    table, noise, tally = PrivateTable(domain, codes), SecureNoise(), Tally()
    plan = make_plan(table.rows, Policy(1, 1e-6, 0.01), domain)
    estimator = plan.estimator(domain)
    while questions := estimator.next_round():
        released = loop.survey(plan, table, questions, tally, noise)
        tally = tally._replace(spent=tally.spent + released.charge)
        estimator.add_round(released)
    queries = conjunctions(domain, seed=1)
    cuts: list[Halfspace] = []

    def after_hard(count: int) -> tuple[float, float]:
        """Seconds, and CPU seconds, to take in so many hard answers and give the next."""
        for query in islice(queries, count):
            noisy, measured = plan.release(table, query, tally, noise)
            cuts.extend(filter(None, [plan.cut(query, min(max(noisy, 0), table.rows))]))
            if measured is not None:
                estimator.add_release(measured)
        started, cpu = time.perf_counter(), time.process_time()
        plan.verdict(table, next(queries), estimator.model(cuts), tally, noise)
        return time.perf_counter() - started, time.process_time() - cpu

    estimator.model([])
    refit, _ = after_hard(SLABS - 1)
    seconds, cpu_seconds = zip(*(after_hard(1) for _ in range(3 if quick else 20)), strict=True)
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
        f"{SLABS} to {SLABS + len(seconds) - 1} slabs. Now and then it also waits for a "
        f"refit of the records.\n\n{table(header, [row])}"
    )
