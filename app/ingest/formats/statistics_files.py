"""The columns of a Stata, SPSS or SAS file, as text. A missing code is an empty text."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from app.ingest.formats.readstat import ReadStat
from app.ingest.formats.signatures import package_of
from app.ingest.formats.statistics_headers import (
    CARD_BYTES,
    ends_in_zeros,
    spss_weight,
    stata_weight,
    transport_tables,
)
from app.ingest.formats.unpack import zero_filled
from app.ingest.limits import ReadLimits, check_columns, check_lines, check_unpacked
from app.ingest.options import option
from app.ingest.problems import TYPED, damaged, listed, refusal
from app.ingest.rows import BATCH_CELLS, Batch, as_clock

_DAY = 86_400
_1960, _1582 = dt.datetime(1960, 1, 1), dt.datetime(1582, 10, 14)
# ReadStat starts from the top of a compressed file for each piece, so pieces are large.
_PIECE_CELLS = 5 * BATCH_CELLS


@dataclass(frozen=True)
class Labels:
    """A column's value labels: for each code's text, in the codes' order."""

    by_code: dict[str, str]
    ordinal: bool = False


@dataclass(frozen=True)
class Weight:
    """The column that a file says its cases are weighted by."""

    column: str
    may_be_count: bool
    """SPSS declares frequencies and survey weights alike."""


def _moment(epoch: dt.datetime, seconds: float, value: float) -> str:
    return TYPED + (epoch + dt.timedelta(seconds=value * seconds)).isoformat(" ", "seconds")


def _period(in_year: int, value: float) -> str:
    """The first day of one of Stata's weeks, months, quarters or half-years since 1960."""
    year, part = divmod(math.floor(value), in_year)
    if in_year == 52:
        return f"{TYPED}{dt.date(1960 + year, 1, 1) + dt.timedelta(weeks=part)}"
    return f"{TYPED}{dt.date(1960 + year, 1 + part * 12 // in_year, 1)}"


def _time(seconds: float, value: float) -> str:
    return as_clock(math.floor(value * seconds))


def _number(value: float) -> str:
    return str(int(value)) if value % 1 == 0 and abs(value) < 2**63 else f"{TYPED}{value!r}"


def _single(value: float) -> str:
    """A 32-bit 0.7 is 0.7 to its author, and not 0.699999988."""
    return _number(float(str(np.float32(value)))) if value % 1 else _number(value)


_SPELLERS: dict[str, dict[str, Callable[[float], str]]] = {
    "Stata": {
        r"%-?t[cC]hh.*|%-?t[cC]HH.*": lambda value: _time(0.001, value % (1000 * _DAY)),
        r"%-?t[cC].*": partial(_moment, _1960, 0.001),
        r"%-?t?d.*": partial(_moment, _1960, _DAY),
        r"%-?tw.*": partial(_period, 52),
        r"%-?tm.*": partial(_period, 12),
        r"%-?tq.*": partial(_period, 4),
        r"%-?th.*": partial(_period, 2),
    },
    "SPSS": {
        r"(?:[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": partial(_moment, _1582, 1),
        r"[DM]?TIME[\d.]*": partial(_time, 1),
    },
    "SAS": {
        r"(?:DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
        r"|[A-Z]{3}DFDT|(?:[BE]|IS)8601(?:D[TNZX]|LX))[\d.]*": partial(_moment, _1960, 1),
        r"(?:TIME|TIMEAMPM|HHMM|TOD|NLTIME|NLTIMAP|(?:[BE]|IS)8601(?:T[MZX]|LZ))[\d.]*": (
            partial(_time, 1)
        ),
        # Those that show only a part of a date, such as its month, store the whole of it too.
        r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|YYQZ|MONYY|YYMON|JULIAN|YEAR"
        r"|DAY|DOWNAME|JULDAY|MONNAME|MONTH|QTRR?|WEEKDAY|(?:YY)?WEEK[UVW]|PDJUL[GI]|MINGUO|NENGO"
        r"|HDATE|HEBDATE|WEEKDAT[EX]|WORDDAT[EX]|NLDATE[A-Z]*|(?:[BE]|IS)8601DA"
        r"|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX))[\d.]*": partial(_moment, _1960, _DAY),
    },
}


class StatisticsFile:
    def __init__(
        self, path: Path, encoding: str | None, limits: ReadLimits, library: ReadStat
    ) -> None:
        self.path, self.encoding, self.limits, self._library = path, encoding, limits, library
        self.package, self._suffix = package_of(path) or ("", "")
        if find_spec("pyreadstat") is None:
            message = f"Reading a {self.package} file needs the extra `stats`."
            remedy = "Install it, on the server too: pip install 'halfspace[stats]'"
            raise refusal("missing_extra", message, remedy)
        if self._suffix == "xport":
            _check_transport(path)
        self._meta = meta = self._read(metadataonly=True)[1]
        self.names: list[str] = meta.column_names
        if None in meta.column_names:
            raise damaged(f"{self.package} file")
        self.rows: int = max(meta.number_rows or 0, 0)
        """0 if the file does not say."""
        check_columns(len(self.names), limits)
        check_lines(self.rows, limits)
        # These formats have nothing after their rows, so zeros there would be read as numbers.
        if self._suffix in ("xport", "sav", "dta") and len(self.names) > 2 and ends_in_zeros(path):
            raise zero_filled()
        self.weight = self._weight()
        self.labels = {
            at: self._labels(name)
            for at, name in enumerate(self.names)
            if name in meta.variable_value_labels
        }
        self.descriptions: dict[str, str] = {
            name: label for name, label in meta.column_names_to_labels.items() if label
        }
        """The variable labels, by column."""

    def _weight(self) -> Weight | None:
        if self._suffix == "dta" and (name := stata_weight(self.path)) in self.names:
            return Weight(str(name), may_be_count=False)
        if self._suffix == "sav" and (at := spss_weight(self.path)) is not None:
            kinds = self._meta.readstat_variable_types
            numeric = [name for name in self.names if kinds[name] != "string"]
            return Weight(numeric[at], may_be_count=True)
        return None

    def _labels(self, name: str) -> Labels:
        labels = self._meta.variable_value_labels[name]
        textual = self._meta.readstat_variable_types[name] == "string"
        # The labels of Stata's missing codes .a to .z come with letters for keys.
        codes = sorted(code for code in labels if isinstance(code, str) == textual)
        by_code = {self._spelt(name, code).removeprefix(TYPED): labels[code] for code in codes}
        # A code is known without its padding, unless that makes it another code.
        by_code = {c if c.strip() in by_code else c.strip(): label for c, label in by_code.items()}
        return Labels(by_code, self._meta.variable_measure.get(name) == "ordinal")

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """The columns at `positions`. Lines count the rows from 1."""
        names = [self.names[position] for position in positions]
        width = sum(max(self._meta.variable_storage_width.get(name, 8), 8) for name in names)
        size, done = max(min(_PIECE_CELLS // len(names), self.limits.held_bytes // width), 1), 0
        while not self.rows or done < self.rows:
            piece = self._read(usecols=names, row_offset=done, row_limit=size)[0]
            length = len(piece[names[0]])
            check_lines(done + length, self.limits)
            check_unpacked(8 * len(names) * (done + length), self.limits)
            if length:
                lines = np.arange(done + 1, done + length + 1, dtype=np.int64)
                columns = [self._text(name, piece[name]) for name in names]
                yield Batch(lines, np.full(length, len(names)), columns)
            done += length
            if length < size:
                break
        if done < self.rows:
            raise damaged(f"{self.package} file")

    def _text(self, name: str, values: Any) -> pa.Array:
        used = pa.array(values, from_pandas=True).dictionary_encode(null_encoding="encode")
        if pa.types.is_null(used.dictionary.type):
            return pa.repeat("", len(values))
        spell = self._speller(name)
        texts = [_safely(spell, value) for value in used.dictionary.to_pylist()]
        return pa.DictionaryArray.from_arrays(used.indices, pa.array(texts, pa.string()))

    def _spelt(self, name: str, value: float | str) -> str:
        return _safely(self._speller(name), value)

    def _speller(self, name: str) -> Callable[[float], str]:
        form = self._meta.original_variable_types.get(name) or ""
        for pattern, spell in _SPELLERS[self.package].items():
            if re.fullmatch(pattern, form.upper() if self.package == "SAS" else form):
                return spell
        return _single if self._meta.readstat_variable_types[name] == "float" else _number

    def _read(self, **settings: Any) -> tuple[Any, Any]:
        if self.encoding and self._suffix != "por":
            settings["encoding"] = self.encoding
        outcome = self._library.read(self._suffix, str(self.path), settings)
        if outcome == "encoding":
            message = f"The {self.package} file's text is not in the encoding that it states."
            raise refusal("encoding", message, f"Set {option('encoding')}.")
        if outcome == "damaged" or not {*settings.get("usecols", ())} <= outcome[0].keys():
            raise damaged(f"{self.package} file")
        return outcome


def _check_transport(path: Path) -> None:
    if len(tables := transport_tables(path)) > 1:
        message = f"The SAS transport file holds several tables: {listed(tables, 20)}."
        raise refusal("unsupported_format", message, "Save the one that you want in its own file.")
    if path.stat().st_size % CARD_BYTES:  # It states no number of rows to check them against.
        raise damaged("SAS file")


def _safely(spell: Callable[[float], str], value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    try:
        return spell(value)
    except (OverflowError, ValueError):  # Beyond the calendar: refused as no date.
        return f"{TYPED}{value!r}"
