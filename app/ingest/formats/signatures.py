"""Tell a file's format from its first bytes."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from app.ingest.problems import FileRefusedError, damaged, refusal

UNPACK_IT = "Unpack it, and give the table's file."
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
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
    return refusal("unsupported_format", f"The file is {what}.", UNPACK_IT if packed else remedy)


def format_of(path: Path) -> Literal["text", "workbook", "parquet", "statistics"]:
    start = first_bytes(path)
    if start.startswith(ZIP):
        with zip_archive(path) as archive:
            names = {name.lower().replace("\\", "/") for name in archive.namelist()}
        return "workbook" if names & {"_rels/.rels", "mimetype"} else "text"
    if package_of(path):
        return "statistics"
    # A header may begin with these letters too, but a Parquet file goes on in binary.
    return "parquet" if re.match(rb"PAR1[^\t\r\n -~]", start) else "text"


def package_of(path: Path) -> tuple[str, str] | None:
    """The statistical package that wrote the file, and ReadStat's name for the format."""
    start = first_bytes(path)
    return next((names for mark, names in _PACKAGES.items() if re.match(mark, start)), None)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(100)


def zip_archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        raise damaged("workbook or ZIP archive") from None


def refuse_other_formats(start: bytes) -> None:
    for pattern, what in (_PACKED | _OTHER_FORMATS).items():
        if re.match(pattern, start):
            raise unsupported(what, packed=pattern in _PACKED)
