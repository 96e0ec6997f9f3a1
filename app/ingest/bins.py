"""Round ranges and edges for a draft. They are rounded outwards, since extremes are private."""

import datetime as dt
import math
from decimal import Decimal
from typing import Literal

import numpy as np
from numpy.typing import NDArray

_MOST_BINS = 20
_EXACT_SPAN = 31
_MOST_SINGLE_VALUES = 120


def single_values(low: int, high: int) -> tuple[int, int] | None:
    """A range with a cell for each whole number, if that is few enough."""
    if high - low > _MOST_SINGLE_VALUES:
        return None
    if high - low <= _EXACT_SPAN and (high <= _EXACT_SPAN or high - low <= 10):
        return low, high  # Months, scores, a few years: the ends are the scale's, and no person's.
    return low // 5 * 5, -(-high // 5) * 5


def round_edges(
    low: float, high: float, sample: NDArray[np.float64], *, whole: bool
) -> list[Decimal]:
    """Even bins; or a 1-2-5 series, where even ones would put most rows into one or two."""
    least, most = Decimal(repr(low)), Decimal(repr(high))
    span = max(most - least, max(abs(least), abs(most)) / 10**9) if most > least else abs(most)
    step = _round_up(max((span or 1) / Decimal(_MOST_BINS - 1), Decimal(whole)))
    even = [step * at for at in range(math.floor(least / step), math.floor(most / step) + 2)]
    crowded = np.sort(np.histogram(sample, np.array(even, float))[0])[-2:].sum()
    sizes = np.abs(sample[sample != 0])
    if crowded < 0.7 * len(sample) or len(sizes) < 20 or len(even) < 6:
        return even
    top = max(abs(least), abs(most))
    start = max(Decimal(float(np.quantile(sizes, 0.1))), top / 10**6)
    series = [_round_up(start / Decimal("2.5"))]
    series[0] = max(series[0], Decimal(whole))
    while series[-1] <= top:
        series.append(_round_up(series[-1] * Decimal("1.5")))
    zero = [Decimal(0), Decimal(1)] if whole and len(sizes) < 0.8 * len(sample) else [Decimal(0)]
    edges = sorted({*(-edge for edge in series), *zero, *series})
    first = max(at for at, edge in enumerate(edges) if edge <= least)
    last = min(at for at, edge in enumerate(edges) if edge > most)
    return edges[first : last + 1] if last - first > 3 else even


def date_range(
    low: dt.date, high: dt.date
) -> tuple[dt.date, dt.date, Literal["day", "month", "year"]]:
    days = (high - low).days
    if days <= 92:
        next_month = (high.replace(day=28) + dt.timedelta(4)).replace(day=1)
        return low.replace(day=1), next_month - dt.timedelta(1), "day"
    if days <= 3653:
        return dt.date(low.year, 1, 1), dt.date(high.year, 12, 31), "month"
    first, last = max(low.year // 5 * 5, 1), high.year // 5 * 5 + 4
    return dt.date(first, 1, 1), dt.date(last, 12, 31), "year"


def _round_up(size: Decimal) -> Decimal:
    """The least of 1, 2 or 5 times a power of ten that is at least `size`."""
    power = Decimal(1).scaleb(size.adjusted())
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= size)
