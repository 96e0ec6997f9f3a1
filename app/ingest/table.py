"""A file's rows as cell numbers."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.ingest.impossible_rows import impossible_rows
from app.ingest.limits import ReadLimits, check_cells
from app.ingest.options import ReadOptions, option
from app.ingest.people.cap import Lines, capped, vouched
from app.ingest.people.identifiers import Identifiers
from app.ingest.people.overlap import Sketcher
from app.ingest.people.repeated_identifiers import IdentifierScan, repeated_identifier
from app.ingest.problems import (
    FileRefusedError,
    Findings,
    Problem,
    plural,
    refusal,
    shown,
    too_large,
)
from app.ingest.rows import Wholes
from app.ingest.schema_reader import SchemaReader
from app.ingest.source import Source, opened
from app.ingest.values.ordered import MAX_ROWS
from app.schema import Person, Schema, fold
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
    sketch: bytes | None = field(default=None, repr=False)
    """For `overlap`, if a key was given and the file has identifiers or distinct lines."""


def read_table(
    path: Path,
    schema: Schema,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    limits: ReadLimits = ReadLimits(),  # noqa: B008
    key: bytes | None = None,
) -> Encoded:
    """Read every record of the file, or raise FileRefusedError with all that is wrong.

    The `key` chooses each person's kept rows, and hashes the sketch.
    """
    with opened(path, schema, options, limits) as source:
        return _encode(schema, limits, source, key)


def try_draft(path: Path, schema: Schema, options: ReadOptions, limits: ReadLimits) -> None:
    """As `read_table`, but for what a draft has seen to itself: who the rows are about."""
    with opened(path, schema, options, limits) as source:
        _encode(schema, limits, source, None, drafting=True)


def _encode(
    schema: Schema, limits: ReadLimits, source: Source, key: bytes | None, drafting: bool = False
) -> Encoded:
    findings, readers = source.findings, SchemaReader(schema, source, drafting)
    settled = drafting or schema.person or schema.protect
    scan = IdentifierScan([] if settled else source.names, schema)
    sketcher = Sketcher([] if key is None else source.names, schema, key or b"")
    others = [] if source.columnar else [*scan.positions, *sketcher.positions]
    expected, lines = readers.expected(others), 0
    numbers: list[Wholes] = []
    try:
        for batch in source.records(expected):
            lines += len(batch)
            check_cells(lines * len(schema.columns), limits)
            cells = dict(zip(expected.positions, batch.columns, strict=True))
            readers.add(cells, batch.lines)
            if schema.impossible:
                numbers.append(batch.lines)
            if not source.columnar:
                scan.add(cells)
                sketcher.add(cells)
    except FileRefusedError as error:
        findings.problems += error.problems
    columns = readers.finish()
    if findings.problems:
        raise FileRefusedError(_label_row(source, findings.problems, schema) + findings.problems)
    if not lines:
        raise no_rows()
    if source.columnar:
        scan.read(source, schema)
        sketcher.read(source)
    if identifiers := scan.identifiers():
        raise FileRefusedError(list(map(repeated_identifier, identifiers)))
    used = [fold(name) for name in (schema.weight, schema.count_column) if name]
    if source.weight and fold(source.weight.column) not in used:
        findings.warnings.append(
            f"The file weights its cases by {shown(source.weight.column)}, and the schema does "
            "not. Name it as `weight` if it is a survey weight, or as `count_column` if it says "
            "how many rows a line stands for."
        )
    counts = None
    if schema.count_column is not None:
        counts = np.concatenate(columns.pop(len(schema.columns)))
    codes = np.empty((len(columns), lines), np.uint16)
    for row, parts in zip(codes, columns, strict=True):
        np.concatenate(parts, out=row)
        parts.clear()
    if numbers and (problems := impossible_rows(schema, codes, counts, np.concatenate(numbers))):
        raise FileRefusedError(problems)
    rows = lines if counts is None else _total(counts, findings)
    table = Encoded(codes, counts, rows, findings.warnings, sketch=sketcher.sketch())
    if schema.person is None:
        return table
    return _of_people(
        schema, schema.person, table, readers.identifiers, key or secrets.token_bytes()
    )


def _label_row(source: Source, problems: list[Problem], schema: Schema) -> list[Problem]:
    """The likely cause, where the first row alone is at fault in most columns."""
    lines = [row.line for row in source.sample if row.filled][:2]
    faulty = {each.column for each in problems if each.column and each.lines == lines[:1]}
    if len(lines) < 2 or len(faulty) <= max(len(schema.columns) / 2, 1):
        return []
    message = "The row fits few of the columns, so it may hold labels or units."
    remedy = f"If it does, set {option('first_line')} to {lines[1]}."
    return [Problem("label_row", lines[0], None, message, remedy)]


def _of_people(
    schema: Schema, person: Person, table: Encoded, identifiers: Identifiers | None, key: bytes
) -> Encoded:
    kept = Lines(table.codes, table.counts)
    if identifiers is None:
        kept = vouched(schema, person, kept)
    else:
        kept = capped(schema, person, kept, identifiers, key)
    rows = kept.codes.shape[1] if kept.counts is None else int(kept.counts.sum())
    if dropped := table.rows - rows:
        table.warnings.append(
            f"Keeping at most {plural(person.max_rows, 'row')} of each person drops "
            f"{dropped:,} of {plural(table.rows, 'row')}. Answers describe the rest."
        )
    uncapped = Encoded(table.codes[: len(schema.columns)], table.counts, table.rows, [])
    codes = np.ascontiguousarray(kept.codes)
    return Encoded(codes, kept.counts, rows, table.warnings, dropped, uncapped, table.sketch)


def no_rows() -> FileRefusedError:
    return refusal("no_rows", "The file has a header but no rows.", "Check the export.")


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
