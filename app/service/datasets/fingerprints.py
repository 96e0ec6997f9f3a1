"""Recognising content that was uploaded before.

Fingerprints outlive the rows, so they are keyed with this installation's secret: a copy of them
alone cannot confirm a guess at a table. Stored ones must go on matching, so never change these.
"""

import gzip
import hashlib
import hmac
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.ingest import Encoded
from app.ingest.hashing import mixed
from app.schema import Schema, fold

_LINES_AT_ONCE = 1 << 16
_READ_BYTES = 1 << 20


def of_rows(secret: bytes, schema: Schema, table: Encoded) -> bytes:
    """The same for any order of rows, columns or declared values, and any format of file.

    It is a sum over the rows, so a line with a count of 3 equals three lines.
    """
    tags = [_tags(secret, column.name, column.labels) for column in schema.columns]
    total = np.zeros(2, np.uint64)
    for start in range(0, table.codes.shape[1], _LINES_AT_ONCE):
        span = slice(start, start + _LINES_AT_ONCE)
        rows = np.zeros((table.codes[0, span].size, 2), np.uint64)
        for tag, cells in zip(tags, table.codes, strict=True):
            rows += tag.take(cells[span], axis=0)
        rows = mixed(rows)  # or the sum would see only each column's own counts
        if table.counts is not None:
            rows *= table.counts[span, None].astype(np.uint64)
        total += rows.sum(axis=0)
    return hmac.digest(secret, b"rows 1:" + total.astype("<u8").tobytes(), "sha256")


def of_file(secret: bytes, path: Path, sheet: str | None, limit: int) -> bytes:
    """The same under any schema, gzipped or not. Each sheet of a workbook is its own table."""
    digest = hashlib.sha256()
    try:
        with gzip.open(path) as unpacked:
            while unpacked.tell() < limit and (block := unpacked.read(_READ_BYTES)):
                digest.update(block)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, hashlib.sha256)
    return hmac.digest(secret, b"file 1:" + digest.digest() + fold(sheet or "").encode(), "sha256")


def _tags(secret: bytes, column: str, labels: list[str]) -> NDArray[np.uint64]:
    """128 bits for each cell, and for NULL after them."""
    texts = (f"{fold(column)}\0{fold(label)}".encode() for label in [*labels, ""])
    tags = b"".join(hashlib.blake2b(text, digest_size=16, key=secret).digest() for text in texts)
    return np.frombuffer(tags, "<u8").reshape(-1, 2)
