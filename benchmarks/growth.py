"""What more rows, and 40 columns, cost a server: time to prepare, latency and memory."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

from app.schema import Schema
from benchmarks.asking import Asked, in_batches, joined, one_by_one, score
from benchmarks.datasets import load
from benchmarks.markdown import table
from benchmarks.queries import Query, workload
from benchmarks.server import serving
from benchmarks.tables import households, multiplied, write_csv
from mechanism.domain import Codes
from mechanism.marginals import Counts

_ROUNDS = 50  # of one batch each, in a full run


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    counted = Schema.model_validate(schema.model_dump() | {"count_column": "rows"})
    count, singly = (600, 100) if quick else (51_000, 1000)
    with ExitStack() as stack:
        served = {"census": _Served(stack, schema, codes, None, count)}
        for times in (2,) if quick else (10, 100):
            served[f"census × {times}"] = _Served(stack, counted, *multiplied(codes, times), count)
        served["households"] = _Served(stack, *households(schema, codes), None, count)
        # The tables take turns, so that a change in the machine's speed falls on them all.
        for number in range(_ROUNDS):
            for each in served.values():
                each.ask(each.queries[number::_ROUNDS], singly // _ROUNDS)
        return {name: each.result() for name, each in served.items()}


class _Served:
    def __init__(
        self, stack: ExitStack, schema: Schema, codes: Codes, counts: Counts | None, queries: int
    ) -> None:
        self.queries = list(islice(workload(schema, codes, counts=counts), queries))
        self._server, self._columns = stack.enter_context(serving()), len(codes)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            write_csv(schema, codes, path, counts)
            self._preparation, self._size = self._server.load(schema, path), path.stat().st_size
        self._analyst = self._server.analyst()
        self._single, self._batches = list[Asked](), list[Asked]()

    def ask(self, queries: Sequence[Query], singly: int) -> None:
        self._single.append(one_by_one([self._analyst], queries[:singly]))
        self._batches.append(in_batches(self._analyst, queries[singly:]))

    def result(self) -> dict[str, Any]:
        single, batches = joined(self._single), joined(self._batches)
        memory, view = self._server.memory_mb(), self._server.view()
        return {
            "rows": view["rows"],
            "bound": view["plan"]["error_bound"],
            "columns": self._columns,
            "file_mb": self._size / 1e6,
            **self._preparation._asdict(),
            "single": single.timing(),
            "batches": batches.timing(),
            "memory_mb": memory,
            **score([single, batches], view["rows"]),
            "max_hard": view["max_hard_queries"],
        }


def report(result: dict[str, Any]) -> str:
    tables = [_figures(measured) for measured in result.values()]
    return (
        "A fresh server on SQLite for each table, uploaded as plain CSV, with the default policy. "
        "The longer tables draw census's rows at random, and come as cells with counts. Households "
        "puts four related people of census in each row. The tables are asked in turns.\n\n"
        + table(["", *result], ([name, *(each[name] for each in tables)] for name in tables[0]))
    )


def _figures(measured: dict[str, Any]) -> dict[str, object]:
    return {
        "rows": measured["rows"],
        "columns": measured["columns"],
        "guarantee, rows": f"±{measured['bound']:,} ({measured['bound'] / measured['rows']:.2%})",
        "file, MB": measured["file_mb"],
        "upload accepted, s": measured["accepted_seconds"],
        "ready, s": measured["ready_seconds"],
        "one answer, p50 ms": measured["single"]["p50_ms"],
        "one answer, p99 ms": measured["single"]["p99_ms"],
        "batched answers a second": measured["batches"]["per_second"],
        "peak memory, MB": measured["memory_mb"]["peak"] or "",
        "memory at the end, MB": measured["memory_mb"]["now"] or "",
        "answered": f"{measured['answered']:,} of {measured['asked']:,}",
        "hard": f"{measured['hard']:,} of {measured['max_hard']:,}",
        "worst error, rows": round(measured["worst_error"] * measured["rows"]),
        "mean error, rows": round(measured["mean_error"] * measured["rows"]),
    }
