"""What the bytes of a Stata, SPSS or SAS file show, and ReadStat does not pass on."""

import mmap
import re
import struct
from pathlib import Path

CARD_BYTES = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 ) HEADER RECORD!{7}")
# A characteristic of the dataset: two names, each in 33 bytes (129 from Stata 14), and its value.
_SVYSET = re.compile(
    rb"(?s)_dta\0(?:.{28}_svy_wvar\0.{23}|.{124}_svy_wvar\0.{119})([^\0]{1,128})\0"
)
_SPSS_HEADER_BYTES = 176
_SPSS_VARIABLE = 2
_STATA_HEADER_BYTES = 64 << 20
_BLOCK_BYTES = 4096


def transport_tables(path: Path) -> list[str]:
    """The tables of a SAS transport file. ReadStat takes the later ones for rows of the first."""
    names = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for found in _MEMBER.finditer(data):
            if found.start() % CARD_BYTES == 0:
                at = found.start() + 2 * CARD_BYTES + 8
                names.append(data[at : at + (8 if found[1] == b"MEMBER " else 32)])
    return [name.decode("latin-1").strip(" \0") for name in names]


def spss_weight(path: Path) -> int | None:
    """Which of a .sav file's numeric columns, from 0, its cases are weighted by."""
    with path.open("rb") as file:
        header = file.read(_SPSS_HEADER_BYTES)
        order = "<" if header[64] else ">"
        [slots] = struct.unpack_from(f"{order}i", header, 76)
        # There is a record for every eight bytes of a case, and a number has the width 0.
        widths: list[int] = []
        while len(widths) < slots:
            record = file.read(32).ljust(32)
            kind, width, labelled, missing = struct.unpack(f"{order}4i16x", record)
            if kind != _SPSS_VARIABLE:
                return None
            [label] = struct.unpack(f"{order}I", file.read(4)) if labelled else [0]
            file.seek(label + -label % 4 + 8 * abs(missing), 1)
            widths.append(width)
    return widths.count(0) - 1 if widths[-1:] == [0] else None


def stata_weight(path: Path) -> str | None:
    """The weight that `svyset` saved in a .dta file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        found = _SVYSET.search(data, 0, _STATA_HEADER_BYTES)
        return found[1].decode(errors="replace") if found else None


def ends_in_zeros(path: Path) -> bool:
    """Whether the last block of the file, as a disk counts them, was never written."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _BLOCK_BYTES, 0))
        return file.read() == bytes(_BLOCK_BYTES)
