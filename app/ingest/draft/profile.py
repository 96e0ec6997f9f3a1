"""What a column holds, gathered in bounded memory, to draft a schema from."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Set
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.draft.placeholders import doubtful_days, no_answers
from app.ingest.draft.scale import MOST_RARE, Floats, Scale, strays_allowed
from app.ingest.formats.statistics_files import Labels
from app.ingest.markers import marks_missing
from app.ingest.options import ReadOptions
from app.ingest.problems import TYPED
from app.ingest.rows import Mask, Wholes, bare, distinct, mask, matches
from app.ingest.values.dates import ORDERS, parse_date, parse_formatted, time_of_day, without_time
from app.ingest.values.format_evidence import Evidence
from app.ingest.values.numbers import (
    DURATION,
    MARKS,
    as_floats,
    as_minutes,
    canonical,
    nudged,
    plain_forms,
    without_bounds,
    without_symbol,
)
from app.schema import read_clock

SHORT_YEARS = {
    **{f"%d{gap}%m{gap}%y": "dmy" for gap in "/.-"},
    **{f"%m{gap}%d{gap}%y": "mdy" for gap in "/.-"},
    **dict.fromkeys(("%d-%b-%y", "%d %b %y", "%d/%b/%y", "%d%b%y", "%b %d, %y", "%b-%y", "%b %y")),
    **dict.fromkeys(("%y-%m-%d", "%y/%m/%d"), "ymd"),
}
"""Formats with two-digit years, and the order that each assumes."""

BARE_YEAR = re.compile(r"(?:18|19|20|21)\d\d")

_MOST_VALUES = 20_000
_SYMBOL = re.compile(
    r"[-+(<>≤≥]?(?P<before>(?:US|[ACR])?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|kr\.?) ?\(?-?[\d.,' ]+[)+]?"
    r"|[-+<>≤≥]?[\d.,' ]+?(?P<after>[$€£¥₽₺%円元]|USD|EUR|GBP|CHF|kr\.?|zł|Kč|°[CF]?|kg|lbs?|[cmk]m"
    r"|m[gLl]|mmHg|bpm|years|yrs|months|days|hours|min)"
)


class Profile:
    def __init__(
        self,
        name: str,
        options: ReadOptions,
        labels: Labels | None = None,
        codes: Set[str] = frozenset(),
    ) -> None:
        """`codes` are the numbers that an earlier reading found to be no amounts."""
        self.name, self.labels = name, labels
        self.empty = self.filled = 0
        self.values: Counter[str] = Counter()
        """The rows of each trimmed text: of the first ones met and the common ones, if many."""
        self._holders: defaultdict[str, set[int]] = defaultdict(set)
        self.numbers = {mark: Scale() for mark in MARKS if options.decimal in (None, mark)}
        orders = [order for order in ORDERS if options.date_order in (None, order)]
        self.dates = {order: Scale(doubtful=doubtful_days) for order in orders}
        """By order, or by format for two-digit years."""
        self._forms = [
            form for form, order in SHORT_YEARS.items() if order in (*orders, None, "ymd")
        ]
        self.times = Scale()
        self.two_ways: dict[str, tuple[str, int]] = {}
        """The first text, and its line, that is two different "numbers" or "dates"."""
        self.evidence: defaultdict[str, Evidence] = defaultdict(Evidence)
        """For each mark, order or format, whose rows its rival cannot read."""
        self._padded = 0
        self.textual = True
        """False if the file stores some of its numbers as such."""
        self.symbol: str | None = None
        self.durations = False
        """Whether most of its first values are written as hours and minutes."""
        self.bounds: set[str] = set()
        """Some of its codes like 90+."""
        self.no_answers = no_answers(labels.by_code if labels else {}) | codes
        self.clocked = False
        """Whether some date has a time of day other than midnight."""
        born = re.search("(?i)birth|born|dob|geburt|naiss", name)
        self.last_year = dt.date.today().year + (0 if born else 10)
        """The latest that a two-digit year can mean."""

    @property
    def overflowed(self) -> bool:
        return self.values.total() < self.filled

    @property
    def padded(self) -> bool:
        """Whether more than the odd number has a leading zero, as codes do."""
        return 100 * self._padded > self.filled

    def people(self, texts: Iterable[str]) -> int:
        """How many people hold any of these texts, if that is few."""
        if not self._holders:
            return sum(self.values[text] for text in texts)
        return len(set().union(*(self._holders.get(text, ()) for text in texts)))

    def add(self, cells: pa.Array, lines: Wholes, owners: Wholes | None = None) -> None:
        """`owners` numbers each row's person, if a person can have several."""
        raw, which = distinct(cells)
        texts = bare(raw)
        counts = np.bincount(which, minlength=len(texts))
        empty = mask(pc.equal(texts, ""))
        self.empty += int(counts[empty].sum())
        self.filled += int(counts[~empty].sum())
        self._count(texts, counts, ~empty)
        if owners is not None:
            self._hold(texts, which, owners)
        self._padded += int(counts[matches(texts, r"0\d+")].sum())
        self.textual &= not pc.any(pc.starts_with(raw, TYPED)).as_py()
        if not any(scale.rows for scale in self.numbers.values()):
            digits = matches(texts, r".*\d.*").sum()
            self.durations = bool(2 * matches(texts, DURATION).sum() > digits)
        self._try_short_years(raw)
        readings = {}
        for name, scale in (self.numbers | self.dates | {"time": self.times}).items():
            if scale.alive:
                readings[name] = self.read(raw, name, strays_allowed(scale.rows + len(which)))
                scale.add(readings[name], texts, which, owners)
        if not self.clocked and any(scale.alive and scale.rows for scale in self.dates.values()):
            timed = texts.filter(pc.not_equal(without_time(texts), texts))
            self.clocked = any(map(time_of_day, timed.to_pylist()))
        whose = pa.array(lines if owners is None else owners)
        rivals = [MARKS, ORDERS, *((f"%d{gap}%m{gap}%y", f"%m{gap}%d{gap}%y") for gap in "/.-")]
        for pair in (pair for pair in rivals if all(name in readings for name in pair)):
            one, other = (readings[name] for name in pair)
            self.evidence[pair[0]].add(np.isnan(other) & ~np.isnan(one), which, whose)
            self.evidence[pair[1]].add(np.isnan(one) & ~np.isnan(other), which, whose)
            if len(rows := np.flatnonzero(((one < other) | (one > other))[which])):
                example = texts[which[rows[0]]].as_py(), int(lines[rows[0]])
                self.two_ways.setdefault("numbers" if pair == MARKS else "dates", example)

    def read(self, texts: pa.Array, convention: str, most_misses: int = _MOST_VALUES) -> Floats:
        """NaN for what cannot be read, and perhaps for all after `most_misses` such texts."""
        if convention in MARKS:
            return self._numbers(texts, convention)
        plain = plain_forms(texts)
        if convention == "time":
            return _parsed(plain, r"(?i)\d\d?[:.h ]?.*", read_clock, most_misses) // 60
        parse = partial(_day, convention, self.last_year)
        return _parsed(without_time(plain), r".*\d\d.*", parse, most_misses)

    def _numbers(self, texts: pa.Array, mark: str) -> Floats:
        if self.durations:
            texts = as_minutes(texts)
        values = as_floats(canonical(texts, mark))
        if (odd := np.isnan(values) & matches(texts, r".{0,20}\d.{0,20}")).any():
            originals = texts.filter(odd)
            plain, nudges = without_bounds(originals)
            self.symbol = self.symbol or _symbol(plain, int((~np.isnan(values)).sum()))
            bounded = mask(pc.not_equal(plain, originals))
            read = as_floats(
                canonical(without_symbol(plain, self.symbol) if self.symbol else plain, mark)
            )
            values[odd] = np.where(read % 1 == 0, read + nudges, nudged(read, nudges))
            if len(self.bounds) < _MOST_VALUES:
                self.bounds.update(originals.filter(bounded & ~np.isnan(read)).to_pylist())
        if self.no_answers:
            values[mask(pc.is_in(bare(texts), pa.array(list(self.no_answers))))] = np.nan
        return values

    def _try_short_years(self, texts: pa.Array) -> None:
        """Open a scale for each format that reads one of the column's first values."""
        if not self._forms or all(map(marks_missing, self.values)):
            return
        first = without_time(plain_forms(texts[:50])).to_pylist()
        first = [text for text in first if re.fullmatch(r".{4,8}\d\d", text)]
        for form in self._forms:
            if any(parse_formatted(text, form) for text in first):
                self.dates[form] = Scale()
        self._forms = []

    def _count(self, texts: pa.Array, counts: Wholes, chosen: Mask) -> None:
        chosen = chosen & mask(pc.less_equal(pc.utf8_length(texts), 500))
        if len(self.values) >= _MOST_VALUES:
            known = mask(pc.is_in(texts, pa.array(list(self.values), pa.string())))
            chosen &= known | (counts >= MOST_RARE)
        for text, count in zip(texts.filter(chosen).to_pylist(), counts[chosen], strict=True):
            room = _MOST_VALUES * (2 if count >= MOST_RARE else 1)
            if len(self.values) < room or text in self.values:
                self.values[text] += int(count)

    def _hold(self, texts: pa.Array, which: NDArray[np.int32], owners: Wholes) -> None:
        spelt = texts.to_pylist()
        wanted = [text in self.values and len(self._holders[text]) < MOST_RARE for text in spelt]
        rows = np.array(wanted)[which]
        for at, owner in zip(which[rows].tolist(), owners[rows].tolist(), strict=True):
            if len(holders := self._holders[spelt[at]]) < MOST_RARE:
                holders.add(owner)


def _symbol(texts: pa.Array, plain_numbers: int) -> str | None:
    """A currency sign, or a unit that most numbers have: "6 months" among years is no number."""
    first = plain_forms(texts[:200]).to_pylist()
    found = filter(None, map(_SYMBOL.fullmatch, first))
    symbols = Counter(each["before"] or each["after"] for each in found)
    for symbol, times in symbols.most_common(1):
        if symbol in "$€£¥" or times / len(first) * len(texts) > plain_numbers:
            return symbol
    return None


def _day(convention: str, last_year: int, text: str) -> float | None:
    if convention in ORDERS:
        day = parse_date(text, convention, "year")
        # Digits alone, or 1234-12, are dates only if the year is a likely one.
        if day and (text.isdigit() or len(text) < 8) and not 1850 < day.year < 2150:
            return None
    else:
        days = parse_formatted(text, convention)
        day = max((day for day in days if day.year <= last_year), default=None)
    return day.toordinal() if day else None


def _parsed(
    texts: pa.Array, shape: str, parse: Callable[[str], float | None], most_misses: int
) -> Floats:
    spellings, which = distinct(texts)
    values = np.full(len(spellings), np.nan)
    numbers = matches(spellings, r"\d{1,7}|-?\d*[.,]\d*") & ~matches(spellings, BARE_YEAR.pattern)
    hopeful = matches(spellings, shape) & ~numbers
    for at in np.flatnonzero(hopeful):
        if (value := parse(spellings[at].as_py())) is not None:
            values[at] = value
        elif (most_misses := most_misses - 1) < 0:
            break
    return values[which]
