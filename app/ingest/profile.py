"""What a column holds, gathered in bounded memory, to draft a schema from."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.dates import ORDERS, parse_date, without_time
from app.ingest.markers import SHEET_ERROR
from app.ingest.numbers import MARKS, as_floats, canonical, plain_forms
from app.ingest.options import ReadOptions
from app.ingest.rows import Mask, Wholes, bare, distinct, mask, matches

_MOST_VALUES = 20_000
_MOST_STRAYS = 12
_SAMPLE = 2_000
_MISSING_WORDS = {"na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "(null)", "\\n", "missing"}


def marks_missing(text: str) -> bool:
    """Whether programs and people write `text` for "no value", and hardly ever for a category."""
    dashes = not text.strip("?.*-–—…")
    return dashes or text.lower() in _MISSING_WORDS or bool(SHEET_ERROR.fullmatch(text))


@dataclass
class Scale:
    """A column read as numbers, or as days' ordinals, under one convention."""

    rows: int = 0
    low: float = math.inf
    high: float = -math.inf
    whole: bool = True
    samples: list[NDArray[np.float64]] = field(default_factory=list)
    strays: set[str] = field(default_factory=set)
    """The texts that cannot be read so. With too many, the scale is given up."""

    @property
    def alive(self) -> bool:
        return len(self.strays) <= _MOST_STRAYS

    def add(self, values: NDArray[np.float64], texts: pa.Array, which: NDArray[np.int32]) -> None:
        read = np.isfinite(values)
        self.strays.update(texts.filter(~read)[: _MOST_STRAYS + 2].to_pylist())
        self.strays.discard("")
        if not read.any():
            return
        self.low = min(self.low, float(values[read].min()))
        self.high = max(self.high, float(values[read].max()))
        self.whole &= bool((values[read] % 1 == 0).all())
        rows = values[which][read[which]]
        self.rows += len(rows)
        self.samples.append(rows[:: len(rows) // _SAMPLE + 1].copy())
        if len(self.samples) > 50:
            self.samples = [np.concatenate(self.samples)[::2]]


class Profile:
    def __init__(self, name: str, options: ReadOptions) -> None:
        self.name = name
        self.empty = self.filled = 0
        self.values: Counter[str] = Counter()
        """The rows of each trimmed text, for the first texts met if there are very many."""
        self.numbers = {mark: Scale() for mark in MARKS if options.decimal in (None, mark)}
        self.dates = {order: Scale() for order in ORDERS if options.date_order in (None, order)}
        self.two_ways: dict[str, tuple[str, int]] = {}
        """The first text, and its line, that is two different "numbers" or "dates"."""
        self.padded = False
        """Whether some number has a leading zero, as codes do."""

    @property
    def overflowed(self) -> bool:
        return self.values.total() < self.filled

    def add(self, cells: pa.Array, lines: Wholes) -> None:
        raw, which = distinct(cells)
        texts = bare(raw)
        counts = np.bincount(which, minlength=len(texts))
        empty = mask(pc.equal(texts, ""))
        self.empty += int(counts[empty].sum())
        self.filled += int(counts[~empty].sum())
        self._count(texts, counts, ~empty)
        self.padded |= bool(matches(texts, r"0\d+").any())
        for kind, scales in (("numbers", self.numbers), ("dates", self.dates)):
            readings = []
            for convention, scale in scales.items():
                if scale.alive:
                    read = _numbers if kind == "numbers" else _days
                    readings.append(read(raw, convention))
                    scale.add(readings[-1], texts, which)
            if len(readings) == 2 and kind not in self.two_ways:
                one, other = readings
                rows = np.flatnonzero(((one < other) | (one > other))[which])
                if len(rows):
                    self.two_ways[kind] = texts[which[rows[0]]].as_py(), int(lines[rows[0]])

    def _count(self, texts: pa.Array, counts: Wholes, chosen: Mask) -> None:
        chosen = chosen & mask(pc.less_equal(pc.utf8_length(texts), 500))
        if len(self.values) >= _MOST_VALUES:
            chosen &= mask(pc.is_in(texts, pa.array(list(self.values), pa.string())))
        for text, count in zip(texts.filter(chosen).to_pylist(), counts[chosen], strict=True):
            if len(self.values) < _MOST_VALUES or text in self.values:
                self.values[text] += int(count)


def _numbers(texts: pa.Array, mark: str) -> NDArray[np.float64]:
    return as_floats(canonical(texts, mark))


def _days(texts: pa.Array, order: str) -> NDArray[np.float64]:
    spellings, which = distinct(without_time(plain_forms(texts)))
    days = np.full(len(spellings), np.nan)
    failures = 0
    for at, text in enumerate(spellings):
        day = parse_date(text.as_py(), order)
        if day is None or (text.as_py().isdigit() and not 1850 < day.year < 2150):
            failures += 1
            if failures > _MOST_STRAYS + 1:
                break
        else:
            days[at] = day.toordinal()
    return days[which]
