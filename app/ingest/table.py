"""A file's rows as cell numbers."""

import datetime as dt
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from app.ingest.options import ReadLimits, ReadOptions
from app.ingest.problems import FileRefusedError, Problem
from app.schema import Schema
from mechanism.domain import Codes


@dataclass(frozen=True)
class Encoded:
    codes: Codes
    counts: NDArray[np.int64] | None
    rows: int
    warnings: list[str]


def _code(column, text, missing):
    if text in column.labels:
        return column.labels.index(text)
    if column.nullable and (not text or text in missing):
        return len(column.labels)
    if column.type in ("category", "boolean"):
        return column.labels.index(getattr(column, "other", None))
    value = dt.date.fromisoformat(text) if column.type == "date" else float(text)
    if not column.cuts[0] <= value < column.cuts[-1]:
        raise ValueError(f"column {column.name} has a value out of range")
    return bisect_right(column.cuts, value) - 1


def read_table(
    path: Path,
    schema: Schema,
    options: ReadOptions = ReadOptions(),
    limits: ReadLimits = ReadLimits(),
) -> Encoded:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    types = {column.name: pa.string() for column in schema.columns}
    try:
        table = csv.read_csv(
            pa.input_stream(str(path), compression="gzip" if packed else None),
            convert_options=csv.ConvertOptions(column_types=types),
        )
        codes = np.empty((len(schema.columns), len(table)), np.uint16)
        for cells, column in zip(codes, schema.columns, strict=True):
            texts = table[column.name].combine_chunks().dictionary_encode()
            known = [_code(column, text, schema.missing) for text in texts.dictionary.to_pylist()]
            cells[:] = np.array(known)[texts.indices.to_numpy()]
        counts = table[schema.count_column].to_numpy() if schema.count_column else None
    except (ValueError, KeyError, OSError) as error:
        problem = Problem("unreadable", None, None, f"{error}.", "Mend the file.")
        raise FileRefusedError([problem]) from None
    return Encoded(codes, counts, len(table) if counts is None else int(counts.sum()), [])
