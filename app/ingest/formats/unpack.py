"""Tell a file's format from its first bytes, and unpack text within the limits."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, NamedTuple

import numpy as np

from app.ingest.limits import ReadLimits, check_lines, check_unpacked, row_too_long
from app.ingest.problems import FileRefusedError, damaged, listed, refusal

CHUNK_BYTES = 1 << 20
_SECTOR_BYTES = 512

_UNPACK = "Unpack it, and give the table's file."
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_PACKAGES = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01(?s:.{0,6})\0": ("Stata", "dta"),
    rb"\$FL[23]@": ("SPSS", "sav"),
    rb"(?s:.{40,42})ASCII SPSS PORT FILE": ("SPSS", "por"),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "xport"),
}
_PACKED = {
    rb"BZh\d1AY&SY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "an archive",
    rb"PK\x03\x04|PAR1[\x15\0]|\x1f\x8b": "a packed file inside another",
    b"|".join(_PACKAGES): "an archive that holds a Stata, SPSS or SAS file",
}
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one locked with a password",
    rb"PARE[^\t\r\n -~]": "an encrypted Parquet file",
    rb"%PDF-": "a PDF document",
    rb"SQLite format 3\0": "a SQLite database",
    rb"ARROW1\0": "an Arrow (Feather) file",
    rb"(?i:\s*<(\?xml|!doctype|html|table))": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
}


def unsupported(what: str, *, packed: bool = False) -> FileRefusedError:
    remedy = "Save the table as CSV or TSV (gzipped or zipped if you like), XLSX or Parquet."
    return refusal("unsupported_format", f"The file is {what}.", _UNPACK if packed else remedy)


def format_of(path: Path) -> Literal["text", "workbook", "parquet", "statistics"]:
    start = _start(path)
    if start.startswith(_ZIP):
        with _archive(path) as archive:
            names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        return "workbook" if names & {"_rels/.rels", "mimetype"} else "text"
    if package_of(path):
        return "statistics"
    # A header may begin with these letters too, but a Parquet file goes on in binary.
    return "parquet" if re.match(rb"PAR1[^\t\r\n -~]", start) else "text"


def package_of(path: Path) -> tuple[str, str] | None:
    """The statistical package that wrote the file, and ReadStat's name for the format."""
    start = _start(path)
    return next((names for mark, names in _PACKAGES.items() if re.match(mark, start)), None)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(100)


def _archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise damaged("workbook or ZIP archive") from None


def chunks(path: Path, limits: ReadLimits) -> Iterator[bytes]:
    """The bytes of a text file: plain, gzipped, or alone in a ZIP archive."""
    size = zeros = last_zeros = 0
    try:
        with _opened(path, limits) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                if not size:
                    _refuse_other_formats(chunk)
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
    start = _start(path)
    if start.startswith(_ZIP):
        with _archive(path) as archive, _only_member(archive) as member:
            yield member
    elif start.startswith(_GZIP):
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
        raise refusal("unsupported_format", message, _UNPACK)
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


def _refuse_other_formats(start: bytes) -> None:
    for pattern, what in (_PACKED | _OTHER_FORMATS).items():
        if re.match(pattern, start):
            raise unsupported(what, packed=pattern in _PACKED)
