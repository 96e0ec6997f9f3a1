"""One run of the reach benchmark: ask until the first refusal, with real noise, and count."""

import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from benchmarks import workload
from benchmarks.datasets import load
from mechanism.errors import BudgetExhaustedError, PolicyError
from mechanism.planning.median_planner import plan_median
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy, error_bound
from mechanism.predicates import Predicate
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.session import Session

Method = Literal["median", "laplace", "gaussian", "no survey", "survey alone"]


class Job(NamedTuple):
    """`rows` takes a random sample of the table; the run ends at `stop` answers, if not before."""

    table: str
    accuracy: float
    method: Method
    stop: int
    seed: int = 0
    queries: Literal["conjunctions", "disjunctions"] = "conjunctions"
    rows: int | None = None


class _Witness(PrivateTable):
    """Remembers the last true count, which saves the benchmark from counting everything twice."""

    _last: tuple[Predicate | None, int] = None, 0

    def count(self, predicate: Predicate) -> int:
        if self._last[0] is not predicate:
            self._last = predicate, super().count(predicate)
        return self._last[1]


def measure(data: Path, job: Job) -> dict[str, Any]:
    schema, codes = load(data, job.table)
    if job.rows is not None:
        codes = np.random.default_rng(job.seed).choice(codes, job.rows, replace=False, axis=1)
    table = _Witness(schema.domain, codes)
    bound = error_bound(job.accuracy, table.rows)
    result = job._asdict() | {"size": table.rows, "bound": bound}
    answered = worst = total = outside = 0
    started = time.process_time()
    if (plan := _plan(table.rows, job)) is not None:
        session = Session(table, plan)
        ask = session.ask_unchecked if job.method == "survey alone" else session.ask
        try:
            for query in islice(getattr(workload, job.queries)(schema.domain, job.seed), job.stop):
                error = abs(ask(query).count - table.count(query))
                answered += 1
                total += error
                outside += error > bound
                worst = max(worst, error)
        except BudgetExhaustedError:
            pass
        result |= {"hard": session.tally.hard, "max_hard": plan.max_hard}
    return result | {
        "answered": answered,
        "worst": worst,
        "mean": total / max(answered, 1),
        "outside": outside,
        "cpu_seconds": round(time.process_time() - started),
    }


def _plan(rows: int, job: Job) -> Plan | None:
    policy = Policy(1, 1e-6, job.accuracy)
    match job.method:
        case "laplace" | "gaussian":
            try:
                return make_plan(rows, Policy(1, 1e-6, job.accuracy, mechanism=job.method))
            except PolicyError:
                return None
        case "no survey":
            # With hundreds of slabs and nothing else to fit, a larger support only takes longer.
            plan = plan_median(rows, policy, survey_share=0)
            return plan and replace(plan, design=plan.design._replace(records=20_000))
        case "survey alone":
            # The plan's loop is never used, so a loose one leaves the survey nearly everything.
            return plan_median(rows, Policy(1, 1e-6, 0.5), survey_share=0.99)
    return make_plan(rows, policy)
