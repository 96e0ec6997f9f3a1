"""The same statements over HTTP and over PostgreSQL's protocol: their times, and their figures.

Each statement is asked both ways. The ways take turns to go first, and only the first is timed.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import markdown
from benchmarks.asking import percentiles
from benchmarks.datasets import csv_path, load
from benchmarks.server import DATASET, serving
from benchmarks.statements import SHAPES, statements

Way = Callable[[str], list[list[Any]]]


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, _ = load(data, "census")
    with serving() as server:
        server.load(schema, csv_path(data, "census"))
        analyst = server.analyst()
        connection = server.postgres(analyst)
        ways: dict[str, Way] = {
            "http": lambda sql: analyst.send("POST", "/v1/statements", {"sql": sql})["rows"],
            "postgres": lambda sql: list(map(list, connection.execute(sql))),
        }
        table, count = DATASET.rpartition("/")[2], 8 if quick else 82
        return {
            name: _compare(ways, statements(table, keys, aggregates, count))
            for name, (keys, aggregates) in SHAPES.items()
        }


def _compare(ways: dict[str, Way], asked: list[str]) -> dict[str, Any]:
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    same = 0
    for number, sql in enumerate(asked):
        first, second = sorted(ways, reverse=bool(number % 2))
        started = time.perf_counter()
        rows = ways[first](sql)
        seconds[first].append(time.perf_counter() - started)
        same += rows == ways[second](sql)
    times = {name: percentiles(each[1:]) for name, each in seconds.items()}
    return {**times, "same": same, "statements": len(asked)}


def report(result: dict[str, Any]) -> str:
    header = ["statement", "HTTP p50 ms", "PostgreSQL's p50 ms", "ratio", "same figures"]
    rows = []
    for name, found in result.items():
        http, postgres = found["http"]["p50_ms"], found["postgres"]["p50_ms"]
        same = f"{found['same']} of {found['statements']}"
        rows.append([name, http, postgres, postgres / http, same])
    return markdown.table(header, rows)
