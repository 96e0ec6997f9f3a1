"""What ten times the rows, and 40 columns, cost a server: time to prepare, latency and memory."""

import math
import tempfile
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from app.schema import Schema
from benchmarks.asking import in_batches, one_by_one, score
from benchmarks.datasets import load
from benchmarks.markdown import met, table
from benchmarks.queries import Query, cells_of, terms_of, workload
from benchmarks.server import serving
from benchmarks.tables import households, resampled, write_csv
from mechanism.domain import Codes

ACCURACY = 0.01
TARGET_MB = 600


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    times = 2 if quick else 10
    return {
        "census": _serve(schema, codes, quick),
        f"census × {times}": _serve(schema, resampled(codes, times * codes.shape[1]), quick),
        "households": _serve(*households(schema, codes), quick),
    }


def _serve(schema: Schema, codes: Codes, quick: bool) -> dict[str, Any]:
    count, singly = (600, 100) if quick else (21_000, 1000)
    queries = list(islice(workload(schema, codes), count))
    with tempfile.TemporaryDirectory() as folder, serving() as server:
        path = Path(folder, "table.csv")
        write_csv(schema, codes, path)
        preparation, size = server.load(schema, path, ACCURACY), path.stat().st_size
        analyst = server.analyst()
        single = one_by_one([analyst], queries[:singly])
        batches = in_batches(analyst, queries[singly:])
        memory, cap = server.memory_mb(), server.view()["max_hard_queries"]
    return {
        "rows": codes.shape[1],
        "columns": len(codes),
        "file_mb": size / 1e6,
        **preparation._asdict(),
        "single": single.timing(),
        "batches": batches.timing(),
        "memory_mb": memory,
        **score([single, batches], codes.shape[1]),
        "max_hard": cap,
        "worst_error_if_independent": _dependence(schema, codes, queries),
    }


def _dependence(schema: Schema, codes: Codes, queries: Sequence[Query]) -> float:
    """The worst error of multiplying the columns' exact shares: the structure there is to learn."""
    rows = codes.shape[1]
    shares = [
        np.bincount(cells, minlength=size) / rows
        for cells, size in zip(codes, schema.domain.shape, strict=True)
    ]

    def error(query: Query) -> float:
        parts = (shares[t.column][cells_of(t.mask)].sum() for t in terms_of(query.predicate))
        return float(abs(math.prod(parts) - query.truth / rows))

    return max(map(error, queries))


def report(result: dict[str, Any]) -> str:
    tables = [_figures(measured) for measured in result.values()]
    peak = result["census"]["memory_mb"]["peak"]
    verdict = "not measured on this system" if peak is None else met(peak <= TARGET_MB)
    return "\n\n".join(
        [
            f"A fresh server on SQLite for each table, uploaded as plain CSV, at accuracy "
            f"{ACCURACY:.0%}. The longer table draws census's rows at random. Households puts four "
            "related people of census in each row.",
            table(["", *result], ([name, *(each[name] for each in tables)] for name in tables[0])),
            f"Census within {TARGET_MB} MB: {verdict}.",
        ]
    )


def _figures(measured: dict[str, Any]) -> dict[str, object]:
    return {
        "rows": measured["rows"],
        "columns": measured["columns"],
        "file, MB": measured["file_mb"],
        "upload accepted, s": measured["accepted_seconds"],
        "ready, s": measured["ready_seconds"],
        "one answer, p50 ms": measured["single"]["p50_ms"],
        "one answer, p99 ms": measured["single"]["p99_ms"],
        "batched answers a second": measured["batches"]["per_second"],
        "peak memory, MB": measured["memory_mb"]["peak"] or "",
        "memory at the end, MB": measured["memory_mb"]["now"] or "",
        "answered": f"{measured['answered']:,} of {measured['asked']:,}",
        "hard": f"{measured['hard']:,} ({measured['hard'] / measured['answered']:.3%})",
        "cap on hard queries": measured["max_hard"],
        "worst error": f"{measured['worst_error']:.3%}",
        "mean error": f"{measured['mean_error']:.3%}",
        "worst error of independent columns": f"{measured['worst_error_if_independent']:.1%}",
    }
