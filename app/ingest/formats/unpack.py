"""Unpack a text file within the limits."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from app.ingest.formats.signatures import (
    GZIP,
    UNPACK_IT,
    ZIP,
    first_bytes,
    refuse_other_formats,
    unsupported,
    zip_archive,
)
from app.ingest.limits import ReadLimits, check_lines, check_unpacked, row_too_long
from app.ingest.problems import FileRefusedError, damaged, listed, refusal

CHUNK_BYTES = 1 << 20
_SECTOR_BYTES = 512


def chunks(path: Path, limits: ReadLimits) -> Iterator[bytes]:
    """The bytes of a text file: plain, gzipped, or alone in a ZIP archive."""
    size = zeros = last_zeros = 0
    try:
        with _opened(path, limits) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                if not size:
                    refuse_other_formats(chunk)
                    # A wide character can end in zero bytes, and some programs end a text with one.
                    last_zeros = 3 if b"\0" in chunk[:8] else 1
                if b"\0" in chunk and bytes(_SECTOR_BYTES) in bytes(zeros) + chunk:
                    raise zero_filled()
                kept = len(chunk.rstrip(b"\0"))
                zeros = len(chunk) - kept + (0 if kept else zeros)
                size += len(chunk)
                check_unpacked(size, limits)
                yield chunk
    except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error):
        raise damaged("compressed file") from None
    if zeros > last_zeros:
        raise zero_filled()


def zero_filled() -> FileRefusedError:
    message = (
        "The file has a run of zero bytes where rows should be, as when a copy or a download is "
        "cut short."
    )
    return refusal("damaged", message, "Save or copy it again.")


@contextmanager
def _opened(path: Path, limits: ReadLimits) -> Iterator[IO[bytes] | gzip.GzipFile]:
    start = first_bytes(path)
    if start.startswith(ZIP):
        with zip_archive(path) as archive, _only_member(archive) as member:
            yield member
    elif start.startswith(GZIP):
        with gzip.open(path) as unpacked:
            yield unpacked
    else:
        check_unpacked(path.stat().st_size, limits)
        with path.open("rb") as file:
            yield file


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    litter = re.compile(r"(?:^|/)(?:__MACOSX/|\.|$)")
    members = [member for member in archive.infolist() if not litter.search(member.filename)]
    if len(members) != 1:
        names = listed(member.filename for member in members) or "nothing"
        message = f"The ZIP archive must hold one file, and it holds {names}."
        raise refusal("unsupported_format", message, UNPACK_IT)
    if members[0].flag_bits & 0x41:
        raise unsupported("a ZIP archive locked with a password", packed=True)
    # The other methods unpack a whole block at once, whatever its size.
    if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise unsupported("a ZIP archive with an unusual compression", packed=True)
    try:
        return archive.open(members[0])
    except (ValueError, NotImplementedError, OSError):
        raise damaged("ZIP archive") from None


class Outline(NamedTuple):
    lines: int
    start: bytes
    sample: bytes
    """The first chunk that goes beyond ASCII, or else the first."""


def outline(path: Path, limits: ReadLimits) -> Outline:
    """Unpacking is much quicker than parsing, so a file over the limits is found out first."""
    lines = unbroken = 0
    start = sample = b""
    for chunk in chunks(path, limits):
        start, sample = start or chunk, sample or (b"" if chunk.isascii() else chunk)
        data = np.frombuffer(chunk, np.uint8)
        ends = int(np.count_nonzero(data == ord("\n")) or np.count_nonzero(data == ord("\r")))
        unbroken = 0 if ends else unbroken + len(chunk)
        if unbroken > 4 * limits.line_bytes:  # UTF-32 takes four bytes for one of UTF-8.
            raise row_too_long(lines + 1, limits)
        lines += ends
        check_lines(lines, limits)
    return Outline(lines, start, sample or start)
