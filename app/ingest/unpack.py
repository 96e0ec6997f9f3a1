"""Tell a file's format from its first bytes, and unpack text within the limits."""

import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from app.ingest.options import ReadLimits
from app.ingest.problems import FileRefusedError, damaged, refusal, too_large

CHUNK_BYTES = 1 << 20
_SHRINK = (
    "Leave out the columns that the schema does not name, or merge equal rows by count_column."
)

_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one locked with a password",
    rb"BZh\d1AY&SY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "an archive",
    rb"PK\x03\x04|PAR1[\x15\0]|\x1f\x8b": "a packed file inside gzip",
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3\0": "a SQLite database",
    rb"ARROW1\0": "an Arrow (Feather) file",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"(?i:\s*<(\?xml|!doctype|html|table))": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}


def unsupported(what: str) -> FileRefusedError:
    return refusal(
        "unsupported_format",
        f"The file is {what}.",
        "Save the table as CSV or TSV (gzipped if you like), XLSX or Parquet.",
    )


def format_of(path: Path) -> Literal["text", "workbook", "parquet"]:
    with path.open("rb") as file:
        start = file.read(5)
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    # A header may begin with these letters too, but a Parquet file goes on in binary.
    return "parquet" if re.match(rb"PAR1[^\t\r\n -~]", start) else "text"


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


def endless(line: int | None, limits: ReadLimits) -> FileRefusedError:
    remedy = "Check that the file is a table, that its lines end, and that its quotes are closed."
    return too_large("A single row", limits.line_bytes, "bytes", remedy, line)


def chunks(path: Path, limits: ReadLimits) -> Iterator[bytes]:
    """The bytes of a text file, gzipped or not."""
    with path.open("rb") as file:
        packed = file.read(2) == _GZIP
    if not packed:
        check_unpacked(path.stat().st_size, limits)
    size = 0
    try:
        with gzip.open(path) if packed else path.open("rb") as stream:
            while chunk := stream.read(CHUNK_BYTES):
                if not size:
                    _refuse_other_formats(chunk)
                size += len(chunk)
                check_unpacked(size, limits)
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise damaged("gzip file") from None


def count_lines(path: Path, limits: ReadLimits) -> int:
    """Unpacking is much quicker than parsing, so a file over the limits is found out first."""
    lines = unbroken = 0
    for chunk in chunks(path, limits):
        data = np.frombuffer(chunk, np.uint8)
        ends = int(np.count_nonzero(data == ord("\n")) or np.count_nonzero(data == ord("\r")))
        unbroken = 0 if ends else unbroken + len(chunk)
        if unbroken > 4 * limits.line_bytes:  # UTF-32 takes four bytes for one of UTF-8.
            raise endless(lines + 1, limits)
        lines += ends
        check_lines(lines, limits)
    return lines


def _refuse_other_formats(start: bytes) -> None:
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise unsupported(what)
