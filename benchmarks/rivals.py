"""The same counts on census from other systems: two private ones, and SQLite with no privacy."""

import csv
import gzip
import sqlite3
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from app.schema import CategoryColumn, Schema
from benchmarks.asking import percentiles
from benchmarks.peers import run_peer
from benchmarks.queries import Query, cells_of, terms_of

SMARTNOISE = "SmartNoise SQL"
_CONTEXT = "OpenDP Polars, through a context"
_PEERS = {
    SMARTNOISE: ("smartnoise-sql",),
    _CONTEXT: ("opendp", "polars"),
    "OpenDP Polars, noise scale given": ("opendp", "polars"),
}


def measure(
    schema: Schema,
    path: Path,
    queries: Sequence[Query],
    seconds: float,
    between: Sequence[Callable[[], object]] = (),
) -> dict[str, dict[str, Any]]:
    """A peer stops early after `seconds`. Its worst error shows that it got the right queries.

    SmartNoise takes turns with the steps of `between`, so that a change in the machine's speed
    falls on both. They all run, even if it is not installed.
    """
    columns = {
        column.name: column.labels if isinstance(column, CategoryColumn) else None
        for column in schema.columns
    }
    asked: list[dict[str, Any]] = [
        {
            "sql": f"SELECT COUNT(*) FROM census WHERE {query.where}",
            "terms": _terms(schema, query),
            "truth": query.truth,
        }
        for query in queries
    ]
    with tempfile.TemporaryDirectory() as name, closing(sqlite3.connect(":memory:")) as memory:
        folder, rows = Path(name), _fill(memory, path, columns)
        results = {"SQLite, not private": _summary([(asked, _plain(memory, asked))])}
        memory.execute("VACUUM INTO ?", [str(folder / "census.db")])
        job = {
            "sqlite": str(folder / "census.db"),
            "csv": str(path.resolve()),
            "rows": rows,
            "columns": columns,
            "planned": len(asked),
        }
        for peer, packages in _PEERS.items():
            steps, parts = (peer == SMARTNOISE and between) or [lambda: None], []
            job |= {"package": packages[0], "context": peer == _CONTEXT}
            for number, step in enumerate(steps):
                step()
                some = asked[number :: len(steps)]
                job |= {"queries": some, "seconds": seconds / len(steps)}
                found = run_peer("counters.py", packages, folder, job, 60 + 2 * seconds)
                parts.append((some, found))
            results[peer] = _summary(parts)
    return results


def _summary(parts: Sequence[tuple[Sequence[dict[str, Any]], dict[str, Any]]]) -> dict[str, Any]:
    """Each part is the queries of one run, and its result."""
    waits, errors = [], []
    for asked, result in parts:
        if "skipped" in result:
            return result
        waits += result["seconds"]
        errors += [abs(n - q["truth"]) for n, q in zip(result["counts"], asked, strict=False)]
    rates = {"per_second": len(waits) / sum(waits), "worst_error": max(errors)}
    return {"version": parts[0][1]["version"], **percentiles(waits), **rates}


def _terms(schema: Schema, query: Query) -> dict[str, list[str]]:
    terms = ((schema.columns[term.column], term.mask) for term in terms_of(query.predicate))
    return {column.name: [column.labels[i] for i in cells_of(mask)] for column, mask in terms}


def _fill(database: sqlite3.Connection, path: Path, columns: dict[str, list[str] | None]) -> int:
    declared = ", ".join(f"{name} {'TEXT' if text else 'INT'}" for name, text in columns.items())
    with gzip.open(path, "rt", newline="") as file, database:
        database.execute(f"CREATE TABLE census ({declared})")
        insert = f"INSERT INTO census VALUES (:{', :'.join(columns)})"
        return database.executemany(insert, csv.DictReader(file)).rowcount


def _plain(database: sqlite3.Connection, asked: Sequence[dict[str, Any]]) -> dict[str, Any]:
    counts, seconds = [], []
    for query in asked:
        started = time.perf_counter()
        counts.append(database.execute(query["sql"]).fetchone()[0])
        seconds.append(time.perf_counter() - started)
    return {"version": sqlite3.sqlite_version, "counts": counts, "seconds": seconds[1:]}
