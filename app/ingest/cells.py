"""What each different text of a column means: a cell number, or a fault."""

import datetime as dt
import re
from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.dates import ORDERS, parse_date, parse_formatted, without_time
from app.ingest.encoding import CodePage
from app.ingest.numbers import MARKS, as_floats, as_wholes, canonical, plain_forms
from app.ingest.options import ReadOptions
from app.ingest.problems import TYPED
from app.ingest.rows import Mask, Wholes, bare, distinct, mask
from app.schema import (
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    SchemaColumn,
    fold,
)

MAX_ROWS = 2**62 - 1
TRUTHS = {
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"), 0),
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "ja", "vrai", "oui"), 1),
}
SHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC|UNCALCULATED)!)")

_REMEMBERED = 20_000


class Fault(IntEnum):
    MISSING = -1
    SPELLING = -2
    UNDECLARED = -3
    FRACTION = -4
    RANGE = -5
    LOOKALIKE = -6
    ENCODING = -7
    CENTURY = -8
    SHEET_ERROR = -9


class Meanings(NamedTuple):
    cells: Wholes
    moved: Mask
    """Which were clamped, or taken as `other`."""


class Interpreter(ABC):
    conventions: tuple[str, ...] = ("",)
    """The ways of writing that the file might follow, such as the two decimal marks."""

    def __init__(self, column: SchemaColumn | None, missing: list[str]) -> None:
        self.null = len(column.labels) if column and column.nullable else int(Fault.MISSING)
        self.missing = {"", *(text.strip() for text in missing)}

    @abstractmethod
    def __call__(self, texts: pa.Array, convention: str) -> Meanings: ...

    def _is_missing(self, texts: pa.Array) -> Mask:
        spellings = pc.utf8_lower(pa.array(list(self.missing), pa.string()))
        return mask(pc.is_in(pc.utf8_lower(bare(texts)), spellings))


class Words(Interpreter):
    """Categories and booleans."""

    def __init__(
        self, column: CategoryColumn | BooleanColumn, missing: list[str], page: CodePage | None
    ) -> None:
        super().__init__(column, missing)
        self.page = page
        self.exact = {label: cell for cell, label in enumerate(column.labels)}
        self.other: int | None = None
        self.folded: dict[str, int] = {}
        self.unknown = Fault.UNDECLARED
        if isinstance(column, BooleanColumn):
            self.folded, self.unknown = TRUTHS, Fault.SPELLING
        else:
            self.other = None if column.other is None else self.exact[column.other]
            for label, cell in self.exact.items():
                self.folded[fold(label)] = Fault.LOOKALIKE if fold(label) in self.folded else cell
        self.folded_missing = set(map(fold, self.missing))
        self.accented = not all(map(str.isascii, column.labels))
        self.known: dict[str, tuple[int, bool]] = {}

    def __call__(self, texts: pa.Array, convention: str) -> Meanings:
        found = [self.known.get(text) or self._learn(text) for text in texts.to_pylist()]
        pairs = np.array(found, np.int64).reshape(-1, 2)
        return Meanings(pairs[:, 0], pairs[:, 1].astype(np.bool_))

    def _learn(self, text: str) -> tuple[int, bool]:
        meaning = self._meaning(text.removeprefix(TYPED))
        if self.page and not text.isascii():
            unsure = meaning[1] and self.accented and not self.page.confirmed
            readings = map(self._meaning, self.page.other_readings(text))
            if unsure or any(other != meaning for other in readings):
                meaning = (Fault.ENCODING, False)
        if len(self.known) < _REMEMBERED and len(text) < 200:
            self.known[text] = meaning
        return meaning

    def _meaning(self, text: str) -> tuple[int, bool]:
        for spelling in (text, text.strip()):
            if spelling in self.exact:
                return self.exact[spelling], False
        if text.strip() in self.missing:
            return self.null, False
        folded = fold(text)
        if folded in self.folded:
            return self.folded[folded], False
        if folded in self.folded_missing:
            return self.null, False
        # A column of codes comes out of a data frame as 1.0, 2.0 once one of them is missing.
        if code := re.fullmatch(r"(-?\d+)\.0{1,2}", folded):
            return self._meaning(code[1])
        if SHEET_ERROR.fullmatch(text.strip()):
            return Fault.SHEET_ERROR, False
        return (self.unknown, False) if self.other is None else (self.other, True)


class _Binned(Interpreter):
    clamp: bool

    def _place(self, values: np.ndarray, cuts: np.ndarray) -> Meanings:
        cells = np.searchsorted(cuts, values, side="right") - 1
        inside = np.clip(cells, 0, len(cuts) - 2)
        outside = cells != inside
        if self.clamp:
            return Meanings(inside, outside)
        return Meanings(np.where(outside, Fault.RANGE, cells), np.zeros_like(outside))


class Numbers(_Binned):
    """An integer or number column. With no column, the counts, whose cell is their value."""

    def __init__(
        self, column: IntegerColumn | NumberColumn | None, missing: list[str], mark: str | None
    ) -> None:
        super().__init__(column, missing)
        self.conventions = (mark,) if mark else MARKS
        self.whole = not isinstance(column, NumberColumn)
        self.clamp = bool(column and column.clamp)
        self.cuts = None if column is None else np.array(column.cuts)
        # If -99 means missing, so does -99.0.
        self.sentinels = as_floats(canonical(pa.array(missing, pa.string()), "."))

    def __call__(self, texts: pa.Array, convention: str) -> Meanings:
        spelt = canonical(texts, convention)
        floats = as_floats(spelt)
        values, whole = as_wholes(spelt, floats) if self.whole else (floats, np.isfinite(floats))
        if self.cuts is None:
            counts = np.where((values < 0) | (values > MAX_ROWS), Fault.RANGE, values)
            cells, moved = counts.astype(np.int64), np.zeros_like(whole)
        else:
            cells, moved = self._place(values, self.cuts)
        cells[~whole] = Fault.FRACTION
        cells[~np.isfinite(floats)] = Fault.SPELLING
        missing = self._is_missing(texts) | np.isin(floats, self.sentinels)
        cells[missing] = self.null
        return Meanings(cells, moved & whole & ~missing)


class Dates(_Binned):
    def __init__(self, column: DateColumn, missing: list[str], order: str | None) -> None:
        super().__init__(column, missing)
        self.column, self.clamp = column, column.clamp
        self.conventions = ("",) if column.format else (order,) if order else ORDERS
        self.cuts = np.array([day.toordinal() for day in column.cuts])
        self.known: dict[tuple[str, str], int] = {}

    def __call__(self, texts: pa.Array, convention: str) -> Meanings:
        plain = plain_forms(texts)
        if not re.search("%[HIMSXcfpzZ]", self.column.format or ""):
            plain = without_time(plain)
        stored = pc.binary_join_element_wise(TYPED, without_time(plain), "")
        spellings, which = distinct(pc.if_else(pc.starts_with(texts, TYPED), stored, plain))
        found = [self._day(text, convention) for text in spellings.to_pylist()]
        days = np.array(found, np.int64)[which]
        cells, moved = self._place(days, self.cuts)
        cells = np.where(days < 0, days, cells)
        missing = self._is_missing(texts)
        cells[missing] = self.null
        return Meanings(cells, moved & (days > 0) & ~missing)

    def _day(self, text: str, order: str) -> int:
        """The day's ordinal, or a fault."""
        if (text, order) in self.known:
            return self.known[text, order]
        days = self._candidates(text, order)
        inside = [day for day in days if self.cuts[0] <= day.toordinal() < self.cuts[-1]]
        if len(days) > 1 and (len(inside) > 1 or (self.clamp and not inside)):
            return Fault.CENTURY
        day = (inside or days)[0].toordinal() if days else Fault.SPELLING
        if len(self.known) < 5 * _REMEMBERED and len(text) < 50:
            self.known[text, order] = day
        return day

    def _candidates(self, text: str, order: str) -> list[dt.date]:
        form = self.column.format
        if form and not text.startswith(TYPED):
            days = parse_formatted(text, form)
            # Other spellings are welcome too, unless the format gives one of them a new meaning.
            if days or re.match(r"%Y.?%d", form):
                return days
        day = parse_date(text.removeprefix(TYPED), order or None, self.column.unit)
        return [day] if day else []


def interpreter(
    column: SchemaColumn | None, missing: list[str], options: ReadOptions, page: CodePage | None
) -> Interpreter:
    if isinstance(column, CategoryColumn | BooleanColumn):
        return Words(column, missing, page)
    if isinstance(column, DateColumn):
        return Dates(column, missing, options.date_order)
    return Numbers(column, missing, options.decimal)
