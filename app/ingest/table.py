"""A file's rows as cell numbers."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.body import Expected, Fit
from app.ingest.cells import MAX_ROWS, Fault, Numbers, interpreter
from app.ingest.column import ColumnReader
from app.ingest.header import locate
from app.ingest.options import ReadLimits, ReadOptions, option
from app.ingest.problems import FileRefusedError, Findings, Problem, refusal, too_large
from app.ingest.rows import Row
from app.ingest.source import Source, with_source
from app.ingest.unpack import check_cells
from app.schema import CategoryColumn, Schema
from mechanism.domain import Codes


@dataclass(frozen=True)
class Encoded:
    codes: Codes = field(repr=False)
    counts: NDArray[np.int64] | None = field(repr=False)
    """How many rows each line stands for, if the schema has a count column."""
    rows: int
    warnings: list[str] = field(repr=False)
    dropped: int = field(default=0, repr=False)
    """The rows that the cap on each person left out. `rows` counts the others."""
    uncapped: "Encoded | None" = field(default=None, repr=False)
    """With people: every row read, in the declared columns alone. For the upload's fingerprint."""


def read_table(
    path: Path,
    schema: Schema,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    limits: ReadLimits = ReadLimits(),  # noqa: B008
) -> Encoded:
    """Read every record of the file, or raise FileRefusedError with all that is wrong."""
    if schema.person is not None:
        raise refusal("option", "This version cannot cap each person's rows.", "Upgrade it.")
    return with_source(path, schema, options, limits, partial(_encode, schema, options, limits))


def _encode(schema: Schema, options: ReadOptions, limits: ReadLimits, source: Source) -> Encoded:
    findings = source.findings
    readers = _readers(schema, options, source)
    lines = 0
    try:
        for batch in source.records(_expected(readers)):
            lines += len(batch)
            check_cells(lines * len(schema.columns), limits)
            for reader, cells in zip(readers.values(), batch.columns, strict=True):
                reader.add(cells, batch.lines)
    except FileRefusedError as error:
        findings.problems += error.problems
    numeric = [reader for reader in readers.values() if isinstance(reader.interpret, Numbers)]
    marks = {mark for reader in numeric if (mark := reader.evident)}
    columns = [reader.finish(marks, source.delimiter, findings) for reader in readers.values()]
    if findings.problems:
        raise FileRefusedError(findings.problems)
    if not lines:
        raise no_rows()
    counts = np.concatenate(columns.pop()) if schema.count_column is not None else None
    codes = np.empty((len(columns), lines), np.uint16)
    for cells, parts in zip(codes, columns, strict=True):
        np.concatenate(parts, out=cells)
        parts.clear()
    rows = lines if counts is None else _total(counts, findings)
    return Encoded(codes, counts, rows, findings.warnings)


def no_rows() -> FileRefusedError:
    return refusal("no_rows", "The file has a header but no rows.", "Check the export.")


def _readers(schema: Schema, options: ReadOptions, source: Source) -> dict[int, ColumnReader]:
    """A reader for each of the schema's columns that the file has, by its position there."""
    names, problems = schema.file_columns, source.findings.problems
    positions = locate(source.names, names, source.header_line, source.findings)
    readers = {}
    for name, column, at in zip(names, [*schema.columns, None], positions, strict=False):
        if at in source.unreadable:
            message = "The column holds lists, records, durations or opaque bytes."
            remedy = "Store it as text, numbers, dates or booleans."
            problems.append(Problem("unsupported_type", None, name, message, remedy))
        elif at is not None and not any(problem.column == name for problem in problems):
            interpret = interpreter(column, schema.missing, options, source.page)
            readers[at] = ColumnReader(name, column, interpret)
    if not readers:
        raise FileRefusedError(problems)
    return readers


def _expected(readers: dict[int, ColumnReader]) -> Expected:
    def fit(row: Row) -> Fit:
        valid, telling = True, False
        for at, reader in readers.items():
            texts = pa.array(row.cells[at : at + 1] or [""], pa.string())
            interpret = reader.interpret
            meanings = [interpret(texts, convention) for convention in interpret.conventions]
            valid &= any(cells[0] >= 0 for cells, _ in meanings)
            for cells, moved in meanings:
                other = moved[0] and isinstance(reader.column, CategoryColumn)
                known = cells[0] >= 0 and cells[0] != interpret.null and not other
                telling |= bool(known or cells[0] in (Fault.RANGE, Fault.FRACTION))
        return Fit(valid, telling)

    categories = {
        at: {label.strip().lower() for label in reader.column.labels}
        for at, reader in readers.items()
        if isinstance(reader.column, CategoryColumn)
    }
    nullable = all(reader.column and reader.column.nullable for reader in readers.values())
    return Expected(list(readers), categories, nullable, fit)


def _total(counts: NDArray[np.int64], findings: Findings) -> int:
    # Summed in halves, since the whole might wrap around.
    total = (int((counts >> 31).sum()) << 31) + int((counts & (2**31 - 1)).sum())
    if total > MAX_ROWS:
        raise too_large("The sum of the counts", MAX_ROWS, "rows", "Check the count column.")
    if not total:
        raise refusal("no_rows", "Every count is 0, so there are no rows.", "Check the export.")
    if len(counts) > 3 and 2 * int(counts[-1]) == total:
        findings.warnings.append(
            "The last count equals the sum of all the others. If that line is a total, delete it "
            f"or set {option('last_line')}."
        )
    return total
