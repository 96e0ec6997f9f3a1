"""Many analysts at once on census: what group commit gains, and whether a batch starves others.

Every query is new to its dataset, so each is checked against the table and committed.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from itertools import islice, product, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from app.schema import Schema
from benchmarks.asking import BATCH, Asked, in_batches, joined, one_by_one, score
from benchmarks.databases import POSTGRES_URL, scratch_postgres
from benchmarks.datasets import csv_path, load
from benchmarks.machine import on_one_core
from benchmarks.markdown import table
from benchmarks.queries import Query, workload
from benchmarks.server import serving

ACCURACY = 0.01
CLIENTS = 16
# One client and the crowd take turns, so that a change in the machine's speed falls on both.
_ROUNDS = 10
# Left to the scheduler, the clients' threads take turns on the server's core too.
_PLACES: dict[str, Callable[[], AbstractContextManager[None]]] = {
    "": nullcontext,
    "confined_": on_one_core,
}
_WAYS = {
    "single": "1 client",
    "crowd": f"{CLIENTS} clients",
    "confined_single": "1 client, kept to one core",
    "confined_crowd": f"{CLIENTS} clients, kept to one core",
    "beside": "1 client, beside batches",
    "batches": f"those batches, of {BATCH:,}",
}


class _Sizes(NamedTuple):
    """Numbers of queries: `single` and `crowd` for each place of the clients.

    Single ones are asked beside the batches for as long as those last.
    """

    warm_up: int
    single: int
    crowd: int
    batches: int
    beside: int


def run(data: Path, quick: bool) -> dict[str, Any]:
    sizes = _Sizes(32, 100, 480, 2000, 500) if quick else _Sizes(160, 3000, 12_800, 40_000, 5000)
    schema, codes = load(data, "census")
    needed = sum(sizes) + (len(_PLACES) - 1) * (sizes.single + sizes.crowd)
    path, queries = csv_path(data, "census"), list(islice(workload(schema, codes), needed))
    result = {"SQLite": _measure(None, schema, path, queries, sizes)}
    if url := os.environ.get(POSTGRES_URL):
        with scratch_postgres(url) as (scratch, _):
            result["PostgreSQL"] = _measure(scratch, schema, path, queries, sizes)
    return result


def _measure(
    url: str | None, schema: Schema, path: Path, queries: Sequence[Query], sizes: _Sizes
) -> dict[str, Any]:
    fresh, rounds = iter(queries), defaultdict[str, list[Asked]](list)

    def take(count: int) -> list[Query]:
        return list(islice(fresh, count))

    with serving(url) as server, ThreadPoolExecutor(1) as pool:
        server.load(schema, path, ACCURACY)
        clients = [server.analyst() for _ in range(CLIENTS)]
        one_by_one(clients, take(sizes.warm_up))
        for _, (name, place) in product(range(_ROUNDS), _PLACES.items()):
            single, crowd = take(sizes.single // _ROUNDS), take(sizes.crowd // _ROUNDS)
            with place():
                rounds[f"{name}single"].append(one_by_one(clients[:1], single))
                rounds[f"{name}crowd"].append(one_by_one(clients, crowd))
        runs = {way: joined(asked) for way, asked in rounds.items()}
        batches = pool.submit(in_batches, clients[1], take(sizes.batches))
        meanwhile = takewhile(lambda _: not batches.done(), take(sizes.beside))
        runs["beside"] = joined(one_by_one(clients[:1], [query]) for query in meanwhile)
        runs["batches"] = batches.result()
        scored = score(list(runs.values()), server.view()["rows"])
    return {**scored, **{name: asked.timing() for name, asked in runs.items()}}


def _gain(runs: dict[str, Any], place: str) -> float:
    return float(runs[f"{place}crowd"]["per_second"] / runs[f"{place}single"]["per_second"])


def report(result: dict[str, Any]) -> str:
    figures = "requests", "p50_ms", "p99_ms", "per_second"
    timings = (
        [database, words, *(runs[way][figure] for figure in figures)]
        for database, runs in result.items()
        for way, words in _WAYS.items()
    )
    gains = (
        [database, *(_gain(runs, place) for place in _PLACES), runs["hard"]]
        for database, runs in result.items()
    )
    return "\n\n".join(
        [
            f"Census at accuracy {ACCURACY:.0%}, distinct queries, one server process, with the "
            "clients on the same machine. Hard queries, and the refits after them, are included.",
            table(
                ["database", "asking", "requests", "p50 ms", "p99 ms", "answers a second"], timings
            ),
            table(["database", f"{CLIENTS} clients ÷ 1 client", "kept to one core", "hard"], gains),
        ]
    )
