"""Many analysts at once on census: what sharing a turn gains, and whether a batch starves others.

Every query is new to its dataset, so each is checked against the table and committed.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from app.schema import Schema
from benchmarks.asking import BATCH, in_batches, joined, one_by_one, score
from benchmarks.databases import POSTGRES_URL, scratch_postgres
from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.queries import Query, workload
from benchmarks.server import serving

ACCURACY = 0.01
CLIENTS = 16
# One client and the crowd take turns, so that a change in the machine's speed falls on both.
_ROUNDS = 10
_WAYS = {
    "single": "1 client",
    "crowd": f"{CLIENTS} clients",
    "beside": "1 client, beside batches",
    "batches": f"those batches, of {BATCH:,}",
}


class _Sizes(NamedTuple):
    """Numbers of queries. Single ones are asked beside the batches for as long as those last."""

    warm_up: int
    single: int
    crowd: int
    batches: int
    beside: int


def run(data: Path, quick: bool) -> dict[str, Any]:
    sizes = _Sizes(32, 100, 480, 2000, 500) if quick else _Sizes(160, 3000, 12_800, 40_000, 5000)
    schema, codes = load(data, "census")
    path, queries = csv_path(data, "census"), list(islice(workload(schema, codes), sum(sizes)))
    result = {"SQLite": _measure(None, schema, path, queries, sizes)}
    if url := os.environ.get(POSTGRES_URL):
        with scratch_postgres(url) as (scratch, _):
            result["PostgreSQL"] = _measure(scratch, schema, path, queries, sizes)
    return result


def _measure(
    url: str | None, schema: Schema, path: Path, queries: Sequence[Query], sizes: _Sizes
) -> dict[str, Any]:
    fresh = iter(queries)
    warm_up, single, crowd, batched, beside = (list(islice(fresh, size)) for size in sizes)
    with serving(url) as server, ThreadPoolExecutor(1) as pool:
        server.load(schema, path, ACCURACY)
        clients = [server.analyst() for _ in range(CLIENTS)]
        one_by_one(clients, warm_up)
        rounds = [
            (one_by_one(clients[:1], single[n::_ROUNDS]), one_by_one(clients, crowd[n::_ROUNDS]))
            for n in range(_ROUNDS)
        ]
        runs = dict(zip(("single", "crowd"), map(joined, zip(*rounds, strict=True)), strict=True))
        batches = pool.submit(in_batches, clients[1], batched)
        meanwhile = takewhile(lambda _: not batches.done(), beside)
        runs["beside"] = joined(one_by_one(clients[:1], [query]) for query in meanwhile)
        runs["batches"] = batches.result()
        scored = score(list(runs.values()), server.view()["rows"])
    return {**scored, **{name: asked.timing() for name, asked in runs.items()}}


def report(result: dict[str, Any]) -> str:
    figures = "requests", "p50_ms", "p99_ms", "per_second"
    timings = (
        [database, words, *(runs[way][figure] for figure in figures)]
        for database, runs in result.items()
        for way, words in _WAYS.items()
    )
    gains = (
        [database, runs["crowd"]["per_second"] / runs["single"]["per_second"], runs["hard"]]
        for database, runs in result.items()
    )
    return "\n\n".join(
        [
            f"Census at accuracy {ACCURACY:.0%}, distinct queries, one server process, with the "
            "clients on the same machine. Hard queries, and the refits after them, are included.",
            table(
                ["database", "asking", "requests", "p50 ms", "p99 ms", "answers a second"], timings
            ),
            table(["database", f"{CLIENTS} clients ÷ 1 client", "hard queries"], gains),
        ]
    )
