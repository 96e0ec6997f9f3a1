"""The main job from end to end: upload a real table, then ask 30,000 queries over HTTP."""

from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.asking import BATCH, in_batches, one_by_one, score
from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.queries import workload
from benchmarks.server import serving

TABLES = {"census": 0.01, "adult": 0.02, "flights": 0.01}
"""Each with its accuracy."""


def run(data: Path, quick: bool) -> dict[str, Any]:
    queries, singly = (1100, 100) if quick else (30_000, 2000)
    present = [name for name in TABLES if csv_path(data, name).exists()]
    return {
        "singly": singly,
        "tables": {name: _accept(data, name, queries, singly) for name in present},
        "absent": [name for name in TABLES if name not in present],
    }


def _accept(data: Path, name: str, count: int, singly: int) -> dict[str, Any]:
    accuracy = TABLES[name]
    schema, codes = load(data, name)
    queries = list(islice(workload(schema, codes), count))
    with serving() as server:
        ready = server.load(schema, csv_path(data, name), accuracy).ready_seconds
        analyst = server.analyst()
        runs = one_by_one([analyst], queries[:singly]), in_batches(analyst, queries[singly:])
        cap = server.view()["max_hard_queries"]
    scored = score(runs, codes.shape[1])
    return {
        **scored,
        "accuracy": accuracy,
        "ready_seconds": ready,
        "asking_seconds": sum(run.seconds for run in runs),
        "max_hard": cap,
    }


def report(result: dict[str, Any]) -> str:
    header = ["table", "accuracy", "ready, s", "answered", "in s", "hard", "cap"]
    rows = [
        [
            name,
            f"{row['accuracy']:.0%}",
            *(row[key] for key in ("ready_seconds", "answered", "asking_seconds", "hard")),
            row["max_hard"],
            f"{row['worst_error']:.3%}",
            f"{row['mean_error']:.3%}",
            row["outside_interval"],
        ]
        for name, row in result["tables"].items()
    ]
    absent = "".join(f" Skipped {name}: not in the data folder." for name in result["absent"])
    return (
        f"Epsilon 1, delta 1e-6, real noise, SQLite. The first {result['singly']:,} queries go one "
        f"by one and the rest in batches of {BATCH:,}.{absent}\n\n"
        + table([*header, "worst error", "mean error", "outside their interval"], rows)
    )
