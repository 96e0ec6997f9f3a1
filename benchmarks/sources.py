"""Loading from a database, beside that engine's own GROUP BY on the same columns.

The load is a whole `halfspace check --from`, from the start of its process: all that `upload` does
before it sends the cells. The GROUP BY is timed alone, on an open connection, and returns only the
number of its groups. Every column has few values, which is the best case for it.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import duckdb
import psycopg

from app.ingest.databases.relation import Request, opened
from benchmarks import markdown
from benchmarks.databases import POSTGRES_URL, scratch_postgres
from benchmarks.machine import memory_mb

ROWS = {"DuckDB": 100_000_000, "PostgreSQL": 10_000_000, "Spark": 10_000_000}
_COLUMNS: list[dict[str, Any]] = [
    {"name": "age", "type": "integer", "min": 0, "max": 89},
    {"name": "sex", "type": "category", "values": ["Female", "Male"]},
    {"name": "ward", "type": "category", "values": [f"W{n}" for n in range(10)], "other": "other"},
    {"name": "cost", "type": "number", "edges": [0, 50, 100, 200, 300, 500]},
    {"name": "admitted", "type": "date", "min": "2024-01-01", "max": "2024-12-31", "unit": "month"},
]
_PERSON = {"column": "patient_id", "max_rows": 3, "constant": ["sex"]}
_VISITS = """
SELECT i % {people} AS patient_id, CAST(floor(90 * random()) AS INTEGER) AS age,
  CASE WHEN i % 2 = 0 THEN 'Female' ELSE 'Male' END AS sex,
  'W' || CAST(floor(12 * random()) AS INTEGER) AS ward,
  CAST(0.5 + 49.5 * floor(10 * random()) AS FLOAT8) AS cost,
  DATE '2024-01-15' + 30 * CAST(floor(12 * random()) AS INTEGER) AS admitted
FROM generate_series(1, {rows}) AS numbers(i)
"""
_COMMAND = "from app.cli.main import main; main()"


def run(data: Path, quick: bool) -> dict[str, Any]:
    result: dict[str, Any] = {"runs": [], "skipped": []}
    for engine, full in ROWS.items():
        if engine == "PostgreSQL" and not os.environ.get(POSTGRES_URL):
            result["skipped"].append("PostgreSQL: give --postgres")
        elif engine == "Spark" and find_spec("pyspark") is None:
            result["skipped"].append("Spark: install the extra `spark`")
        else:
            for rows in [200_000] if quick else [full // 10, full]:
                with _visits(engine, rows) as (request, folder, mark):
                    measured = {"plain": _plain(request, mark)}
                    measured["load"] = _load(request, {"protect": "rows"}, rows, folder, mark)
                    if rows < full:
                        person = {"person": _PERSON}
                        measured["people"] = _load(request, person, rows, folder, mark)
                result["runs"].append({"engine": engine, "rows": rows, **measured})
    return result


def report(result: dict[str, Any]) -> str:
    def times(run: dict[str, Any] | None) -> str:
        spell = markdown.figure
        return "" if run is None else f"{spell(run['seconds'])} ({spell(run['cpu_seconds'])})"

    header = ["engine", "rows", "GROUP BY, s (CPU s)", "load, s (CPU s)"]
    header += ["peak MB", "with `person`, s (CPU s)", "load average"]
    rows = [
        [
            *(run["engine"], run["rows"], times(run["plain"]), times(run["load"])),
            *(run["load"]["peak_mb"], times(run.get("people")), run["load"]["load_average"]),
        ]
        for run in result["runs"]
    ]
    skipped = [f"\nSkipped {reason}." for reason in result["skipped"]]
    return "\n".join([markdown.table(header, rows), *skipped])


@contextmanager
def _visits(engine: str, rows: int) -> Iterator[tuple[Request, Path, str | None]]:
    """The source, a folder to work in, and a word in the titles of the engine's processes."""
    query = _VISITS.format(rows=rows, people=rows // 4)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if engine == "PostgreSQL":
            url, _ = stack.enter_context(scratch_postgres(os.environ[POSTGRES_URL]))
            with psycopg.connect(url.replace("+psycopg", ""), autocommit=True) as connection:
                connection.execute(f"CREATE UNLOGGED TABLE visits AS {query}")
                connection.execute("VACUUM ANALYZE visits")
                name = connection.info.dbname
            yield Request(url, table="visits"), folder, name
        elif engine == "DuckDB":
            with duckdb.connect(folder / "visits.duckdb") as file:
                file.execute(f"CREATE TABLE visits AS {query}")
            yield Request(f"duckdb:///{folder}/visits.duckdb", table="visits"), folder, None
        else:
            duckdb.execute(
                f"COPY ({query}) TO '{folder}/visits' (FORMAT parquet, PER_THREAD_OUTPUT)"
            )
            yield Request("spark://local", table=f"{folder}/visits"), folder, None


def _plain(request: Request, mark: str | None) -> dict[str, Any]:
    """In a process of its own, so that Spark starts as cold as it does for the load."""
    code = "import sys; from benchmarks.sources import _group; _group(*sys.argv[1:])"
    command = [sys.executable, "-c", code, request.url, request.table or "", mark or ""]
    measured: dict[str, Any] = json.loads(subprocess.check_output(command))
    return measured


def _group(url: str, table: str, mark: str) -> None:
    names = ", ".join(column["name"] for column in _COLUMNS)
    with opened(Request(url, table=table)) as relation, _watched(os.getpid(), mark) as measured:
        groups = f"SELECT {names}, COUNT(*) AS n FROM {relation.sql} GROUP BY {names}"
        relation.engine.rows(f"SELECT COUNT(*), MAX(n) FROM ({groups}) AS plain")
    print(json.dumps(measured))


def _load(
    request: Request, more: dict[str, Any], rows: int, folder: Path, mark: str | None
) -> dict[str, Any]:
    (folder / "schema.json").write_text(json.dumps({"columns": _COLUMNS, **more}))
    command = [sys.executable, "-c", _COMMAND, "check", "--schema", f"{folder}/schema.json"]
    command += ["--json", "--from", request.url, "--table", request.table or ""]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process,
        _watched(process.pid, mark) as measured,
    ):
        out, err = process.communicate()
    if process.returncode or (read := json.loads(out))["rows"] + read.get("dropped", 0) != rows:
        raise RuntimeError(f"{rows} rows were not all loaded: {err.decode()}")
    return measured


@contextmanager
def _watched(pid: int, mark: str | None) -> Iterator[dict[str, Any]]:
    """Time, the CPU of the process with its children and its database's, and its own peak."""
    before, done = _cpu(pid, mark), threading.Event()
    latest, peak = dict(before), [0]
    measured: dict[str, Any] = {}

    def watch() -> None:
        while not done.wait(0.1):
            latest.update(_cpu(pid, mark))
            with suppress(OSError):
                peak.append(memory_mb(pid, "VmHWM") or 0)

    watcher, started = threading.Thread(target=watch), time.perf_counter()
    watcher.start()
    try:
        yield measured
    finally:
        measured["seconds"] = time.perf_counter() - started
        done.set()
        watcher.join()
    measured["cpu_seconds"] = sum((latest | _cpu(pid, mark)).values()) - sum(before.values())
    measured |= {"peak_mb": max(peak), "load_average": os.getloadavg()[0]}


def _cpu(root: int, mark: str | None) -> dict[int, float]:
    """By process, from Linux's /proc."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            name, _, rest = (folder / "stat").read_text().rpartition(")")
            stat, pid = rest.split(), int(folder.name)
            served = mark and name.endswith("postgres") and mark in (folder / "cmdline").read_text()
            if served or root in (pid, int(stat[1])):
                found[pid] = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
    return found
