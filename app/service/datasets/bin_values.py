"""Values for made-up rows, of which the model knows only the cells.

A statement takes a bin's rows to be spread evenly, and is in doubt about that. So are these.
"""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.language.aggregates.sample import leans, running
from app.schema import (
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    NumberColumn,
    SchemaColumn,
    TimeColumn,
    clock,
)
from app.spreadsheet import inert
from mechanism.domain import Codes
from mechanism.estimates import Estimates, Reals
from mechanism.marginals import Counts

# A bin of numbers has about 10 to the power of this many values.
_DIGITS = 4
# At least this share of the weighted records lies at each end of a bin, where real values heap.
_AT_AN_END = 1 / 64
# A record stands for no more than this share of the rows, so that enough places are tried.
_HEAVIEST = 1e-4
_LIGHTEST = 1e-9
_WIDEST_TEXT = 26


class _Cell(NamedTuple):
    """It has `size` values, evenly spaced, and `spell` writes the one at each place."""

    size: int
    spell: Callable[[int], str]


class Speller:
    """Writes a column's values as CSV. A row's `place` in its cell runs from 0 to `sizes` − 1."""

    def __init__(self, column: SchemaColumn) -> None:
        self._cells = [*_cells(column), _single("")]
        self._firsts = np.array([cell.spell(0) for cell in self._cells], dtype=object)
        self.sizes = np.array([cell.size for cell in self._cells], np.int64)
        self.binned = bool(self.sizes.max() > 1)
        self.width = _WIDEST_TEXT if self.binned else max(map(len, self._firsts))

    def texts(self, cells: Codes, places: Counts) -> list[str]:
        if not self.binned:
            return list(self._firsts[cells].tolist())
        pairs = zip(cells.tolist(), places.tolist(), strict=True)
        return [self._cells[cell].spell(place) for cell, place in pairs]


def spread(codes: Codes, spellers: Sequence[Speller], rng: np.random.Generator) -> Counts:
    """A place for each row in each of its cells."""
    return np.array([rng.integers(s.sizes[c]) for s, c in zip(spellers, codes, strict=False)])


class Mirrored:
    """Makes two rows of each weighted record, at opposite places in its bins.

    So every group of records has a bin's middle as its mean. A replicate moves weight from one of
    the two to the other: that leans the bin's values, and leaves every count of whole bins alone.
    Its draws are always the same, so the same model gives the same file.
    """

    def __init__(self, spellers: Sequence[Speller]) -> None:
        self._spellers, self._rng = spellers, np.random.default_rng(0)
        self._leans = {
            column: leans(len(speller.sizes), column)
            for column, speller in enumerate(spellers)
            if speller.binned
        }

    def lightened(self, codes: Codes, weights: Estimates) -> tuple[Codes, Estimates]:
        """With each heavy record as several."""
        if not self._leans:
            return codes, weights
        shares = weights.values / max(weights.values.sum(), 1)
        copies = np.maximum(np.ceil(shares / _HEAVIEST), 1).astype(np.int64)
        values, deviations = weights.values / copies, weights.deviations / copies[:, None]
        return codes.repeat(copies, 1), Estimates(
            values.repeat(copies), deviations.repeat(copies, 0)
        )

    @property
    def copies(self) -> int:
        """How many rows each record gives."""
        return 2 if self._leans else 1

    def rows(self, codes: Codes, weights: Estimates) -> tuple[Codes, Counts, Estimates]:
        """The cells, the places in them, and the weights."""
        places = np.zeros((2, len(self._spellers), codes.shape[1]), np.int64)
        if not self._leans:
            return codes, places[0], weights
        moved = np.zeros_like(weights.deviations)
        for column, drawn in self._leans.items():
            sizes = self._spellers[column].sizes[codes[column]]
            place, pull = _placed(sizes, self._evenly(codes[column], weights.values))
            places[:, column] = place, sizes - 1 - place
            moved += (weights.values * pull)[:, None] * drawn[codes[column]]
        deviations = np.vstack([weights.deviations + moved, weights.deviations - moved])
        halves = Estimates(np.tile(weights.values, 2) / 2, deviations / 2)
        return np.tile(codes, 2), np.hstack(list(places)), halves

    def _evenly(self, cells: Codes, weights: Reals) -> Reals:
        """A number from 0 to 1 for each record, such that each cell's weight is spread evenly."""
        order = np.lexsort((self._rng.random(len(cells)), cells))
        group, own = cells[order].astype(np.int64), weights[order] + _LIGHTEST
        reached = running(own, group) - own * self._rng.random(len(cells))
        drawn = np.empty(len(cells))
        drawn[order] = reached / np.bincount(group, own)[group]
        return drawn


def _placed(sizes: Counts, drawn: Reals) -> tuple[Counts, Reals]:
    """Places, and the share of weight that each gains as a bin leans by half of its width.

    A move from one end to the other, less a slope across the bin, makes that lean. In these
    proportions it also puts about the whole bin in doubt for a comparison that cuts it anywhere.
    """
    last, at_end = sizes - 1, np.maximum(1 / sizes, _AT_AN_END)
    end = (drawn >= 1 - at_end) * 1.0 - (drawn < at_end)
    place = np.where(end == 0, (drawn * sizes).astype(np.int64), last * (end > 0))
    slope = 3 * (2.0 * place - last) / (sizes + 1)
    return place, 1.5 * end / (2 * at_end) - 0.5 * slope


def quoted(text: str) -> str:
    # Always quoted: where a spreadsheet splits on semicolons, one could start a formula.
    return '"' + inert(text).replace('"', '""') + '"'


def _cells(column: SchemaColumn) -> list[_Cell]:
    if isinstance(column, CategoryColumn):
        return [_single(quoted(label)) for label in column.labels]
    if isinstance(column, BooleanColumn):
        return list(map(_single, column.labels))
    if isinstance(column, NumberColumn):
        return [_numbers(low, high) for low, high in pairwise(column.cuts)]
    if isinstance(column, DateColumn):
        days = pairwise(day.toordinal() for day in column.cuts)
        return [_run(*ends, lambda day: dt.date.fromordinal(day).isoformat()) for ends in days]
    spell: Callable[[int], str] = clock if isinstance(column, TimeColumn) else str
    return [_run(*ends, spell) for ends in pairwise(column.cuts)]


def _single(text: str) -> _Cell:
    return _Cell(1, lambda _: text)


def _run(first: int, end: int, spell: Callable[[int], str]) -> _Cell:
    return _Cell(end - first, lambda place: spell(first + place))


def _numbers(low: float, high: float) -> _Cell:
    """The multiples of a power of ten that lie in the bin."""
    top = math.nextafter(high, -math.inf)
    if low == top:
        return _single(repr(low).removesuffix(".0"))
    start, stop = Decimal(repr(low)), Decimal(repr(high))
    power = (stop - start).adjusted() - _DIGITS
    first, end = (math.ceil(edge.scaleb(-power)) for edge in (start, stop))
    return _run(first, end, lambda n: repr(min(float(f"{n}e{power}"), top)).removesuffix(".0"))
