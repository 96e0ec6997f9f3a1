"""The time of whole statements on census over HTTP, beside SmartNoise SQL on the same ones.

Each request has a condition of its own, so that none is a repeat. A count is also timed as a
statement and as a query, in turn.
"""

import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import duckdb

from app.schema import CategoryColumn, IntegerColumn, Schema
from benchmarks import markdown
from benchmarks.asking import percentiles
from benchmarks.datasets import csv_path, load
from benchmarks.peers import run_peer
from benchmarks.server import DATASET, Client, serving

_NAME = DATASET.rpartition("/")[2]
_THREE = "COUNT(*) AS n, AVG(age) AS mean_age, SUM(weeks_worked) AS weeks"
_THOUSAND = "education, occupation, sex, income"
_RATE = "COUNT(*) AS n, SUM(CASE WHEN weeks_worked > 0 THEN 1 ELSE 0 END) * 1.0 / COUNT(*) AS rate"
# The keys and the aggregates.
SHAPES = {
    "3 aggregates, 30 groups": ("occupation, sex", _THREE),
    "a count and a rate, 30 groups": ("occupation, sex", _RATE),
    "3 aggregates, 1,020 groups": (_THOUSAND, _THREE),
    "a count and a rate, 1,020 groups": (_THOUSAND, _RATE),
}


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    requests = 6 if quick else 41
    result: dict[str, dict[str, Any]] = {}
    with serving() as server:
        server.load(schema, csv_path(data, "census"))
        analyst = server.analyst()
        for name, (keys, aggregates) in SHAPES.items():
            seconds, hard = [], 0
            for sql in statements(_NAME, keys, aggregates, requests):
                started = time.perf_counter()
                reply = analyst.send("POST", "/v1/statements", {"sql": sql})
                seconds.append(time.perf_counter() - started)
                hard += reply["kind"] != "easy"
            result[name] = percentiles(seconds[1:]) | {"not_easy": hard}
        counts = _counts(analyst, 10 * requests)
    with tempfile.TemporaryDirectory() as folder:
        job = _peer_job(schema, csv_path(data, "census"), Path(folder), codes.shape[1])
        for name, (keys, aggregates) in SHAPES.items():
            job["statements"] = statements("census", keys, aggregates, 3 if quick else 11)
            peer = run_peer("statements.py", ("smartnoise-sql",), Path(folder), job, 600)
            result[name]["peer"] = peer | (
                percentiles(peer.pop("seconds")) if "seconds" in peer else {}
            )
    return {"shapes": result, "counts": counts}


def report(result: dict[str, Any]) -> str:
    header = ["statement", "p50 ms", "p99 ms", "not easy", "SmartNoise SQL p50 ms", "÷ ours"]
    rows = []
    for name, found in result["shapes"].items():
        theirs = found["peer"].get("p50_ms")
        ratio = round(theirs / found["p50_ms"], 1) if theirs else ""
        ours = found["p50_ms"], found["p99_ms"], found["not_easy"]
        rows.append([name, *ours, theirs or found["peer"]["skipped"], ratio])
    statement, query = (result["counts"][way]["p50_ms"] for way in ("statement", "query"))
    counts = markdown.table(
        ["a count as a statement, p50 ms", "as a query", "ratio"],
        [[statement, query, round(statement / query, 2)]],
    )
    return f"{markdown.table(header, rows)}\n\n{counts}"


def _counts(analyst: Client, requests: int) -> dict[str, Any]:
    seconds: dict[str, list[float]] = {"statement": [], "query": []}
    for number in range(requests):
        where = f"age >= {1 + number % 80} AND weeks_worked >= {1 + number // 80} AND sex = 'Male'"
        for way, path, body in (
            ("statement", "/v1/statements", {"sql": f"SELECT COUNT(*) FROM {_NAME} WHERE {where}"}),
            ("query", f"{DATASET}/queries", {"where": where}),
        ):
            started = time.perf_counter()
            analyst.send("POST", path, body)
            seconds[way].append(time.perf_counter() - started)
    return {way: percentiles(times[1:]) for way, times in seconds.items()}


def statements(table: str, keys: str, aggregates: str, count: int) -> list[str]:
    return [
        f"SELECT {keys}, {aggregates} FROM {table} WHERE age <> {age} GROUP BY {keys}"
        for age in range(count)
    ]


def _peer_job(schema: Schema, path: Path, folder: Path, rows: int) -> dict[str, Any]:
    columns: dict[str, dict[str, Any]] = {}
    for column in schema.columns:
        assert isinstance(column, CategoryColumn | IntegerColumn)
        columns[column.name] = {"type": "string"}
        if isinstance(column, IntegerColumn):
            columns[column.name] = {"type": "int", "lower": column.min, "upper": column.max}
    with closing(sqlite3.connect(folder / "census.db")) as database, database:
        database.execute(f"CREATE TABLE census ({', '.join(columns)})")
        records = duckdb.read_csv(str(path)).select(*columns).fetchall()
        database.executemany(
            f"INSERT INTO census VALUES ({', '.join('?' * len(columns))})", records
        )
    return {"sqlite": str(folder / "census.db"), "rows": rows, "columns": columns}
