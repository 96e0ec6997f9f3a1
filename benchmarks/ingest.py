"""Time and peak memory of reading an upload.

Each file is read in a fresh process, so that its peak is its own. Rows are drawn at random from
the census table, so that they neither sort nor compress better than real ones.
"""

import gzip
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from app.ingest import FileRefusedError, read_table
from app.schema import Schema
from benchmarks.machine import memory_mb
from benchmarks.markdown import table

T = TypeVar("T")

SIZES = (375_000, 750_000, 1_500_000, 3_000_000)
_PIECE = 125_000


def run(data: Path, quick: bool) -> dict[str, Any]:
    sizes = (_PIECE,) if quick else SIZES
    schema = Schema.model_validate_json((data / "census.schema.json").read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")

        def measure(form: str, rows: int) -> dict[str, Any]:
            _apart(_write, data / "census.csv.gz", path, form, rows)
            result = _apart(_read, path, schema)
            if result["rows"] != rows:
                raise RuntimeError(f"{form}: wrote {rows} rows, and read {result}")
            return result

        growth = [measure("csv", rows) for rows in sizes]
        forms = {form: measure(form, sizes[-1]) for form in ("quoted", "gzip", "parquet")}
        refusals = {}
        for name, content in ({} if quick else _bombs(schema)).items():
            path.write_bytes(content)
            refusals[name] = _apart(_read, path, schema)
    per_row = [result["cpu_seconds"] / result["rows"] for result in growth]
    return {
        "csv": growth,
        "cpu_per_row_over_smallest": [round(cost / per_row[0], 2) for cost in per_row],
        "other_forms": forms,
        "refusals": refusals,
    }


def _apart(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(census: Path, path: Path, form: str, rows: int) -> None:
    whole = csv.read_csv(census).combine_chunks()
    chance = np.random.default_rng(0)
    pieces = (whole.take(chance.integers(len(whole), size=_PIECE)) for _ in range(rows // _PIECE))
    if form == "parquet":
        pq.write_table(pa.concat_tables(pieces), path)
        return
    options = csv.WriteOptions(quoting_style="all_valid" if form == "quoted" else "none")
    with (
        gzip.open(path, "wb", compresslevel=1) if form == "gzip" else path.open("wb") as file,
        csv.CSVWriter(file, whole.schema, write_options=options) as writer,
    ):
        for piece in pieces:
            writer.write(piece)


def _bombs(schema: Schema) -> dict[str, bytes]:
    """A few megabytes each, which unpack to 8 GiB."""
    header = gzip.compress(",".join(schema.file_columns).encode() + b"\n")
    row = ",".join(column.labels[0] for column in schema.columns).encode() + b"\n"
    fillings = {"endless_line": b"a", "blank_lines": b"\n", "valid_rows": row}
    return {
        name: header + gzip.compress(filling * ((8 << 20) // len(filling))) * 1024
        for name, filling in fillings.items()
    }


def _read(path: Path, schema: Schema) -> dict[str, Any]:
    started, cpu = time.perf_counter(), time.process_time()
    outcome: dict[str, Any]
    try:
        outcome = {"rows": read_table(path, schema, key=b"as a server does").rows}
    except FileRefusedError as error:
        outcome = {"rows": None, "refused": error.code}
    return {
        **outcome,
        "file_mb": round(path.stat().st_size / 1e6, 1),
        "seconds": round(time.perf_counter() - started, 2),
        "cpu_seconds": round(time.process_time() - cpu, 2),
        "peak_mb": memory_mb(os.getpid(), "VmHWM"),
    }


def report(result: dict[str, Any]) -> str:
    files = [("csv", each) for each in result["csv"]]
    files += [*result["other_forms"].items(), *result["refusals"].items()]
    keys = ("file_mb", "seconds", "cpu_seconds", "peak_mb")
    rows = (
        [name, each["rows"] or f"refused: {each['refused']}", *(each[key] for key in keys)]
        for name, each in files
    )
    return table(["file", "rows", "MB", "s", "CPU s", "peak MB"], rows)
