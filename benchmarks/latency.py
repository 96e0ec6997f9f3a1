"""How fast census is answered: over HTTP on both databases, as a library, and by others.

Every query is new to its dataset, so each is checked against the table and, over HTTP, committed.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import rivals
from benchmarks.asking import BATCH, Asked, in_batches, joined, one_by_one, percentiles, score
from benchmarks.databases import POSTGRES_URL, scratch_postgres
from benchmarks.datasets import csv_path, load
from benchmarks.markdown import figure, table
from benchmarks.queries import Query, workload
from benchmarks.server import serving
from mechanism.policy import Policy
from mechanism.privacy.table import PrivateTable
from mechanism.session import Session

ACCURACY = 0.01


class _Sizes(NamedTuple):
    """Numbers of queries."""

    warm_up: int
    single: int
    batched: int
    rivals: int


def run(data: Path, quick: bool) -> dict[str, Any]:
    sizes = _Sizes(20, 100, 1000, 5) if quick else _Sizes(100, 3000, 20_000, 160)
    rounds = 2 if quick else 10
    schema, codes = load(data, "census")
    path = csv_path(data, "census")
    queries = list(islice(workload(schema, codes), sum(sizes[:3])))
    fresh = iter(queries)
    warm_up, single, batched = (list(islice(fresh, size)) for size in sizes[:3])
    with ExitStack() as stack:
        servers, http = {"SQLite": stack.enter_context(serving())}, {"SQLite": dict[str, Any]()}
        if url := os.environ.get(POSTGRES_URL):
            scratch, settings = stack.enter_context(scratch_postgres(url))
            servers["PostgreSQL"] = stack.enter_context(serving(scratch))
            http["PostgreSQL"] = {"settings": settings}
        clients, singly = {}, {name: list[Asked]() for name in servers}
        for name, server in servers.items():
            server.load(schema, path, ACCURACY)
            clients[name] = server.analyst()
            one_by_one([clients[name]], warm_up)

        def ask_each(some: Sequence[Query]) -> None:
            for name, client in clients.items():
                client.close()  # the server may have, while the others ran
                singly[name].append(one_by_one([client], some))

        steps = [partial(ask_each, single[n::rounds]) for n in range(rounds)]
        others = rivals.measure(schema, path, single[: sizes.rivals], 1 if quick else 20, steps)
        for name, client in clients.items():
            client.close()
            runs = {"single": joined(singly[name]), "batches": in_batches(client, batched)}
            http[name] |= score(list(runs.values()), servers[name].view()["rows"])
            http[name] |= {way: asked.timing() for way, asked in runs.items()}
    return {
        "http": http,
        "library": _library(PrivateTable(schema.domain, codes), queries),
        "rivals": others,
        "fsync_ms": _fsync_ms(),
    }


def _library(private: PrivateTable, queries: Sequence[Query]) -> dict[str, float]:
    session, seconds = Session(private, Policy(1, 1e-6, ACCURACY)), []
    for query in queries:
        started = time.perf_counter()
        session.ask(query.predicate)
        seconds.append(time.perf_counter() - started)
    rate = len(seconds) / sum(seconds)
    return {**percentiles(seconds), "per_second": rate, "hard": session.tally.hard}


def _fsync_ms() -> float:
    """Disks differ a hundredfold in this, and a durable answer waits for it."""
    seconds = []
    with tempfile.TemporaryFile(buffering=0) as file:
        for _ in range(50):
            started = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            seconds.append(time.perf_counter() - started)
    return 1000 * statistics.median(seconds)


def report(result: dict[str, Any]) -> str:
    postgres = result["http"].get("PostgreSQL", {}).get("settings", "skipped, as no URL was given")
    hard = [run["hard"] for run in (*result["http"].values(), result["library"])]
    others = "; ".join(
        f"{name} ({rival['version']}) {rival['worst_error']:,}"
        for name, rival in result["rivals"].items()
        if "skipped" not in rival
    )
    return "\n\n".join(
        [
            f"Census at accuracy {ACCURACY:.0%}, distinct queries, with the clients on the same "
            "machine. The others run in their caller's process, from memory, and store nothing. "
            "Single queries take turns with SmartNoise's.",
            table(["system", "requests", "p50 ms", "p99 ms", "answers a second"], _timings(result)),
            table(["database", "SmartNoise's p50 ÷ ours"], _ratios(result)),
            f"Hard queries are included: {sum(hard)} in {len(hard)} runs. A synced write to the "
            f"temporary folder takes {figure(result['fsync_ms'])} ms. PostgreSQL: {postgres}. "
            f"The others' worst errors in rows, with epsilon 1 split over the queries: {others}.",
        ]
    )


def _timings(result: dict[str, Any]) -> Iterator[list[object]]:
    ways = {"single": "1 client", "batches": f"batches of {BATCH:,}"}
    timings = {
        f"Halfspace over HTTP, {database}, {words}": run[way]
        for way, words in ways.items()
        for database, run in result["http"].items()
    }
    timings |= {"Halfspace as a library": result["library"], **result["rivals"]}
    for name, timing in timings.items():
        if "skipped" in timing:
            yield [name, f"skipped: {timing['skipped']}", "", "", ""]
        else:
            yield [name, *(timing[key] for key in ("requests", "p50_ms", "p99_ms", "per_second"))]


def _ratios(result: dict[str, Any]) -> Iterator[list[object]]:
    smartnoise = result["rivals"][rivals.SMARTNOISE]
    for database, run in result["http"].items():
        if "skipped" not in smartnoise:
            yield [database, smartnoise["p50_ms"] / run["single"]["p50_ms"]]
