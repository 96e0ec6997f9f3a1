"""Asking a server workload queries: how long they take, and how right the answers are."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.queries import Query
from benchmarks.server import DATASET, Client

BATCH = 1000


@dataclass(frozen=True)
class Asked:
    """`waits` has the seconds of each request, and `seconds` is the time of them all."""

    queries: Sequence[Query]
    replies: list[Any]
    waits: list[float]
    seconds: float

    @property
    def rate(self) -> float:
        """Answers a second, with any hard ones and the waits that follow them."""
        return sum("count" in reply for reply in self.replies) / self.seconds

    def timing(self) -> dict[str, float]:
        return {**percentiles(self.waits), "per_second": self.rate}


def joined(parts: Iterable[Asked]) -> Asked:
    runs = list(parts)
    return Asked(
        [query for run in runs for query in run.queries],
        [reply for run in runs for reply in run.replies],
        [wait for run in runs for wait in run.waits],
        sum(run.seconds for run in runs),
    )


def percentiles(seconds: Sequence[float]) -> dict[str, float]:
    p50, p99 = 1000 * np.percentile(seconds, [50, 99])
    return {"requests": len(seconds), "p50_ms": float(p50), "p99_ms": float(p99)}


def one_by_one(clients: Sequence[Client], queries: Sequence[Query]) -> Asked:
    """Each client sends its next query as soon as it has an answer."""
    replies: list[Any] = [None] * len(queries)
    waits = [0.0] * len(queries)

    def work(first: int) -> None:
        for number in range(first, len(queries), len(clients)):
            started, body = time.perf_counter(), {"where": queries[number].where}
            replies[number] = clients[first].send("POST", f"{DATASET}/queries", body)
            waits[number] = time.perf_counter() - started

    started = time.perf_counter()
    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(work, range(len(clients))))
    return Asked(queries, replies, waits, time.perf_counter() - started)


def in_batches(client: Client, queries: Sequence[Query]) -> Asked:
    replies, waits = [], []
    for first in range(0, len(queries), BATCH):
        body = {"queries": [{"where": query.where} for query in queries[first : first + BATCH]]}
        started = time.perf_counter()
        replies += client.send("POST", f"{DATASET}/batches", body)["results"]
        waits.append(time.perf_counter() - started)
    return Asked(queries, replies, waits, sum(waits))


def score(runs: Sequence[Asked], rows: int) -> dict[str, Any]:
    """Errors are shares of the rows."""
    pairs = [pair for run in runs for pair in zip(run.queries, run.replies, strict=True)]
    answers = [(query.truth, reply) for query, reply in pairs if "count" in reply]
    kinds = Counter(reply["kind"] for _, reply in answers)
    if set(kinds) - {"easy", "hard"}:
        raise RuntimeError(f"every query was to be new and checked, but the answers are {kinds}")
    errors = [abs(reply["count"] - truth) / rows for truth, reply in answers]
    return {
        "asked": len(pairs),
        "answered": len(answers),
        "hard": kinds["hard"],
        "worst_error": max(errors),
        "mean_error": sum(errors) / len(errors),
        "outside_interval": sum(
            not reply["interval"][0] <= truth <= reply["interval"][1] for truth, reply in answers
        ),
    }
