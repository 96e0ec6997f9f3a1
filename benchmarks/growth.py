"""What more rows, and 40 columns, cost a server: time to prepare, latency and memory."""

import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

from app.schema import Schema
from benchmarks.asking import in_batches, one_by_one, score
from benchmarks.datasets import load
from benchmarks.markdown import table
from benchmarks.queries import workload
from benchmarks.server import serving
from benchmarks.tables import households, multiplied, write_csv
from mechanism.domain import Codes
from mechanism.marginals import Counts


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    counted = Schema.model_validate(schema.model_dump() | {"count_column": "rows"})
    result = {"census": _serve(schema, codes, None, quick)}
    for times in (2,) if quick else (10, 100):
        result[f"census × {times}"] = _serve(counted, *multiplied(codes, times), quick)
    return result | {"households": _serve(*households(schema, codes), None, quick)}


def _serve(schema: Schema, codes: Codes, counts: Counts | None, quick: bool) -> dict[str, Any]:
    count, singly = (600, 100) if quick else (21_000, 1000)
    queries = list(islice(workload(schema, codes, counts=counts), count))
    with tempfile.TemporaryDirectory() as folder, serving() as server:
        path = Path(folder, "table.csv")
        write_csv(schema, codes, path, counts)
        preparation, size = server.load(schema, path), path.stat().st_size
        analyst = server.analyst()
        single = one_by_one([analyst], queries[:singly])
        batches = in_batches(analyst, queries[singly:])
        memory, view = server.memory_mb(), server.view()
    return {
        "rows": view["rows"],
        "bound": view["plan"]["error_bound"],
        "columns": len(codes),
        "file_mb": size / 1e6,
        **preparation._asdict(),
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
        "puts four related people of census in each row.\n\n"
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
