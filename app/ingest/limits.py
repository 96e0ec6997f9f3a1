"""How much of a file the reader will take."""

from dataclasses import dataclass

from app.ingest.problems import FileRefusedError, too_large

_SHRINK = (
    "Leave out the columns that the schema does not name, or merge equal rows by count_column."
)


@dataclass(frozen=True)
class ReadLimits:
    unpacked_bytes: int = 4 << 30
    """The file once it is decompressed."""
    file_columns: int = 5_000
    lines: int = 50_000_000
    cells: int = 500_000_000
    """Lines times the schema's columns. The result takes two bytes for each."""
    line_bytes: int = 1 << 20
    held_bytes: int = 256 << 20
    """What is unpacked in one piece: a workbook's shared text, a column of a Parquet row group."""


def check_lines(lines: int, limits: ReadLimits) -> None:
    if lines > limits.lines:
        raise too_large("The file", limits.lines, "lines", "Merge equal rows by count_column.")


def check_cells(cells: int, limits: ReadLimits) -> None:
    if cells > limits.cells:
        remedy = "Declare fewer columns, or merge equal rows by count_column."
        raise too_large("The table", limits.cells, "cells", remedy)


def check_columns(columns: int, limits: ReadLimits, line: int | None = None) -> None:
    if columns > limits.file_columns:
        remedy = "Leave out the columns that the schema does not name."
        raise too_large("The table's width", limits.file_columns, "columns", remedy, line)


def check_unpacked(size: int, limits: ReadLimits) -> None:
    if size > limits.unpacked_bytes:
        raise too_large("The unpacked file", limits.unpacked_bytes, "bytes", _SHRINK)


def row_too_long(line: int | None, limits: ReadLimits) -> FileRefusedError:
    remedy = "Check that the file is a table, that its lines end, and that its quotes are closed."
    return too_large("A single row", limits.line_bytes, "bytes", remedy, line)
