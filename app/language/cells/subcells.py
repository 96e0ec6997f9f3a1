"""A column's cells, cut into subcells that are fine enough for the expressions on it."""

import datetime as dt
import math
from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.language.aggregates.sample import Flags, starts_of
from app.language.conditions.axes import Axis, CategoryAxis
from app.language.conditions.ordered import OrderedAxis
from app.language.engine.scales import BOOLEAN, INTEGER, NUMBER, Scale
from app.language.errors import Place, QueryError
from mechanism import marginals
from mechanism.estimates import Reals
from mechanism.marginals import Counts

_EPOCH = dt.date(1970, 1, 1).toordinal()
# A column with no more values than this is tried at every one.
_LISTABLE = {"numbers": 4_000, "dates": 80_000, "times": 1_440}
_SAMPLES, _MOST_IN_A_BIN = 512, 32


class TooFineError(QueryError):
    """There are too many combinations. `sparse` subcells, or wider bins, may have few enough."""


def too_many_subcells(place: Place = None) -> TooFineError:
    detail = (
        "this has too many combinations of values; use fewer groups, or band a column with CASE"
    )
    return TooFineError("query_too_large", detail, place)


class Side(NamedTuple):
    """One column: its bins, and a subcell to stand for each kind of subcell in each bin."""

    axis: marginals.Axis
    bin: Counts
    subcell: Counts
    share: Reals

    def take(self, places: Counts) -> "Side":
        return Side(self.axis, self.bin[places], self.subcell[places], self.share[places])


class Subcells:
    """Each subcell has a cell, an even share of that cell's rows, and a value that stands for it.

    Bins are cut at `points`. If the column's values are `used`, and not only compared with those
    points, they are cut further: into single values if they are `computed` with and few enough,
    and otherwise into equal parts, with a sliver at each end. A `sparse` bin has only two parts,
    to leave room for other columns.

    Points outside the range of a clamped column give its end cells further subcells. These have no
    share of the rows and the value of the end, but comparisons see them where they lie.
    """

    def __init__(
        self, axis: Axis, points: Collection[float], used: bool, computed: bool, sparse: bool
    ) -> None:
        self.axis = self.fine = axis
        self.scale = scale_of(axis)
        self.binned = is_binned(axis)
        self.single = not self.binned
        """Whether each subcell is a single value."""
        self._origins: np.ndarray | None = None
        self.cut = False
        """Whether some bin has several subcells inside the range."""
        self.tested_inside = False
        """Whether some bin holds one of the `points`."""
        self.cell, self.share = np.arange(axis.size), np.ones(axis.size)
        if isinstance(axis, OrderedAxis):
            first, end = axis.cuts[0], axis.cuts[-1]
            inside = {point for point in points if first < point < end}
            cuts = {*axis.cuts, *inside}
            self.tested_inside = len(cuts) > len(axis.cuts)
            self._divide(
                axis, _finer(axis, cuts, computed, sparse) if used and self.binned else cuts
            )
            self.cut = len(self.cell) > axis.size
            self._extend(sorted({*points} - inside), first)
        else:
            self.values = pa.array([*axis.labels, *[None] * axis.nullable], pa.string())
        self.live = np.ones(len(self.cell), np.bool_)
        """Whether the condition lets a row be in the subcell."""
        self.sides: dict[bytes, Side] = {}
        """Those made so far, by the kind of each subcell. Most aggregates share them."""

    def _divide(self, axis: OrderedAxis, cuts: set[float]) -> None:
        self.fine = fine = axis.refined(cuts) if len(cuts) > len(axis.cuts) else axis
        self.single = not is_binned(fine)
        kind = np.int64 if axis.whole else np.float64
        declared, edges = np.array(axis.cuts, kind), np.array(fine.cuts, kind)
        self.cell = np.searchsorted(declared, edges[: fine.size], side="right") - 1
        widths = np.append(np.diff(edges.astype(np.longdouble)), 1)[: fine.size]
        self.share = (widths / np.add.reduceat(widths, self.firsts)[self.cell]).astype(np.float64)
        low, high = edges[:-1], edges[1:]
        middles = low + (high - 1 - low) // 2 if axis.whole else low / 2 + high / 2
        middles = np.where(middles < high, np.maximum(middles, low), low)
        missing = np.arange(fine.size) == fine.values
        self.values = as_array(axis, np.append(middles, low[0])[: fine.size], missing)

    def _extend(self, points: list[float], first: float) -> None:
        fine = self.fine
        assert isinstance(fine, OrderedAxis)
        if not points:
            return
        ends = [-math.inf] * (points[0] <= first) + [math.inf] * (points[-1] > first)
        self.fine = wider = fine.refined([*points, *ends])
        wider.clamp = False
        place = np.arange(wider.values) - wider.cuts.index(first)
        subcell = np.append(np.clip(place, 0, fine.values - 1), fine.values)[: wider.size]
        inside = np.append(place, fine.values)[: wider.size] == subcell
        self.cell, self.share = self.cell[subcell], self.share[subcell] * inside
        self.values, self._origins = self.values.take(subcell), np.flatnonzero(inside)[subcell]

    @property
    def firsts(self) -> np.ndarray:
        """The first subcell of each cell."""
        return starts_of(self.cell)

    @property
    def codes(self) -> np.ndarray:
        """A place in `values` for each subcell, and the same place for the same value."""
        return np.arange(len(self.cell)) if self._origins is None else self._origins

    @property
    def stand_ins(self) -> np.ndarray:
        """Each subcell, but a live one for any other: an excluded value must not cause an error."""
        return np.where(self.live, np.arange(len(self.live)), self.live.argmax())


def as_array(axis: OrderedAxis, points: np.ndarray, missing: Flags | None = None) -> pa.Array:
    """Points on a column's line as the engine's values."""
    scale, points = scale_of(axis), points - _EPOCH * (axis.holds == "dates")
    if scale is INTEGER:
        return pa.array(points, mask=missing)
    return scale.array(points if missing is None else np.where(missing, np.nan, points))


def is_binned(axis: Axis) -> bool:
    """Whether some cell holds more than one value."""
    if not isinstance(axis, OrderedAxis):
        return False
    if axis.whole:
        return axis.cuts[-1] - axis.cuts[0] > axis.values
    return any(low < high for low, high in map(axis.extent, range(axis.values)))


def scale_of(axis: Axis) -> Scale:
    if isinstance(axis, CategoryAxis):
        return Scale("text", axis.labels if axis.ordered else sorted(axis.labels), axis.ordered)
    assert isinstance(axis, OrderedAxis)
    if axis.holds == "numbers":
        return INTEGER if axis.whole else NUMBER
    return BOOLEAN if axis.holds == "booleans" else Scale(axis.holds.removesuffix("s"))


def _finer(axis: OrderedAxis, cuts: set[float], computed: bool, sparse: bool) -> set[float]:
    first, end = axis.cuts[0], axis.cuts[-1]
    if axis.whole and computed and not sparse and end - first <= _LISTABLE[axis.holds]:
        return set(range(int(first), int(end) + 1))
    samples = _samples(axis, cuts, computed, 2 if sparse else _MOST_IN_A_BIN)
    return cuts | {point for point in samples if first < point < end}


def _samples(axis: OrderedAxis, cuts: set[float], computed: bool, most: int) -> Iterable[float]:
    for cut in cuts:
        if axis.whole:
            yield from (cut - 1, cut + 1)
        else:
            yield from (math.nextafter(cut, -math.inf), math.nextafter(cut, math.inf))
    half_range = axis.cuts[-1] / 2 - axis.cuts[0] / 2
    for low, high in pairwise(axis.cuts):
        # A wide bin among narrow ones may hold several of the bands that are computed.
        share = max(1 / axis.values, computed * 2 * (high / 2 - low / 2) / half_range)
        parts = min(max(int(_SAMPLES * share), 2), most)
        for part in range(1, parts):
            if axis.whole:
                yield low + (high - low) * part // parts
            else:
                yield low * (1 - part / parts) + high * (part / parts)
