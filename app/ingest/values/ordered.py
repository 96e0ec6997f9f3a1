"""The cells of numbers, dates and times."""

import datetime as dt
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.markers import OPAQUE, SHEET_ERROR
from app.ingest.problems import TYPED
from app.ingest.rows import Mask, distinct
from app.ingest.values.dates import ORDERS, parse_date, parse_formatted, time_of_day, without_time
from app.ingest.values.numbers import (
    MARKS,
    as_floats,
    as_minutes,
    as_wholes,
    canonical,
    is_number,
    nudged,
    plain_forms,
    without_bounds,
    without_symbol,
)
from app.ingest.values.parser import Fault, Parsed, Parser
from app.schema import (
    DAY_MINUTES,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    TimeColumn,
)

MAX_ROWS = 2**62 - 1

_REMEMBERED = 100_000


class _BinnedParser(Parser):
    clamp: bool

    def __init__(
        self,
        column: IntegerColumn | NumberColumn | DateColumn | TimeColumn | None,
        missing: list[str],
    ) -> None:
        super().__init__(column, missing)
        self.clamp = bool(column and column.clamp)
        self.lenient = bool(column and column.unreadable == "null")

    def _completed(
        self, texts: pa.Array, read: Parsed, missing: Mask, legible: Callable[[str], bool]
    ) -> Parsed:
        """With the NULLs. Text that is `legible` some other way stays a fault, and is evidence."""
        cells, moved = read.cells, read.moved & (read.cells >= 0) & ~missing
        cells[missing] = self.null
        for at in np.flatnonzero(cells == Fault.SPELLING) if self.lenient else ():
            text = texts[at].as_py().strip()
            if not (legible(text) or SHEET_ERROR.fullmatch(text) or text.startswith(OPAQUE)):
                cells[at], moved[at] = self.null, True
        return Parsed(cells, moved)

    def _place(self, values: np.ndarray, cuts: np.ndarray) -> Parsed:
        cells = np.searchsorted(cuts, values, side="right") - 1
        inside = np.clip(cells, 0, len(cuts) - 2)
        outside = cells != inside
        if self.clamp:
            return Parsed(inside, outside)
        return Parsed(np.where(outside, Fault.RANGE, cells), np.zeros_like(outside))


class NumberParser(_BinnedParser):
    """An integer or number column. With no column, the counts, whose cell is their value."""

    def __init__(
        self, column: IntegerColumn | NumberColumn | None, missing: list[str], mark: str | None
    ) -> None:
        super().__init__(column, missing)
        self.conventions = (mark,) if mark else MARKS
        self.whole = not isinstance(column, NumberColumn)
        self.symbol, self.censored = (column.symbol, column.censored) if column else (None, False)
        self.duration = bool(column and column.duration)
        self.cuts = None if column is None else np.array(column.cuts)
        # If -99 means missing, so does -99.0.
        self.sentinels = as_floats(canonical(pa.array(list(self.missing), pa.string()), "."))

    def __call__(self, texts: pa.Array, convention: str) -> Parsed:
        plain, nudges = without_bounds(texts) if self.censored else (texts, None)
        plain = without_symbol(plain, self.symbol) if self.symbol else plain
        plain = as_minutes(plain) if self.duration else plain
        spelt = canonical(plain, convention)
        floats = as_floats(spelt)
        values, whole = as_wholes(spelt, floats) if self.whole else (floats, np.isfinite(floats))
        if nudges is not None:
            values = nudged(values, nudges)
        if self.cuts is None:
            counts = np.where((values < 0) | (values > MAX_ROWS), Fault.RANGE, values)
            cells, moved = counts.astype(np.int64), np.zeros_like(whole)
        else:
            cells, moved = self._place(values, self.cuts)
        cells[~whole] = Fault.FRACTION
        cells[~np.isfinite(floats)] = Fault.SPELLING
        missing = self._is_missing(texts) | np.isin(floats, self.sentinels)
        return self._completed(plain, Parsed(cells, moved), missing, is_number)


class DateParser(_BinnedParser):
    def __init__(self, column: DateColumn, missing: list[str], order: str | None) -> None:
        super().__init__(column, missing)
        self.column = column
        self.conventions = ("",) if column.format else (order,) if order else ORDERS
        self.cuts = np.array([day.toordinal() for day in column.cuts])
        self.known: dict[tuple[str, str], int] = {}

    def __call__(self, texts: pa.Array, convention: str) -> Parsed:
        plain = plain_forms(texts)
        if not re.search("%[HIMSXcfpzZ]", self.column.format or ""):
            plain = without_time(plain)
        stored = pc.binary_join_element_wise(TYPED, without_time(plain), "")
        spellings, which = distinct(pc.if_else(pc.starts_with(texts, TYPED), stored, plain))
        found = [self._day(text, convention) for text in spellings.to_pylist()]
        days = np.array(found, np.int64)[which]
        cells, moved = self._place(days, self.cuts)
        cells = np.where(days < 0, days, cells)
        return self._completed(plain, Parsed(cells, moved), self._is_missing(texts), _is_date)

    def _day(self, text: str, order: str) -> int:
        """The day's ordinal, or a fault."""
        if (text, order) in self.known:
            return self.known[text, order]
        days = self._candidates(text, order)
        inside = [day for day in days if self.cuts[0] <= day.toordinal() < self.cuts[-1]]
        if len(inside) > 1:
            return Fault.CENTURY
        days.sort(key=lambda day: int(np.abs(self.cuts[[0, -1]] - day.toordinal()).min()))
        day = (inside or days)[0].toordinal() if days else Fault.SPELLING
        if len(self.known) < _REMEMBERED and len(text) < 50:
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


def _is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in ORDERS)


class TimeParser(_BinnedParser):
    def __init__(self, column: TimeColumn, missing: list[str]) -> None:
        super().__init__(column, missing)
        self.cuts = np.array(column.cuts)

    def __call__(self, texts: pa.Array, convention: str) -> Parsed:
        # A workbook's date without a time is at midnight.
        dated = pc.replace_substring_regex(texts, rf"^({TYPED}\d{{4}}-\d\d-\d\d)$", r"\1 00:00")
        seconds = np.array(list(map(time_of_day, plain_forms(dated).to_pylist())), np.float64)
        cells, moved = self._place(np.nan_to_num(seconds) // 60 % DAY_MINUTES, self.cuts)
        cells[np.isnan(seconds)] = Fault.SPELLING
        missing = self._is_missing(texts)
        return self._completed(texts, Parsed(cells, moved), missing, lambda _: False)
