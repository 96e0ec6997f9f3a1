"""Round ranges and edges for a draft. They are rounded outwards, since extremes are private."""

import datetime as dt
import math
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

MOST_SINGLE_VALUES = 200

_EXACT_SPAN = 31
_SERIES = tuple(map(Decimal, ["1", "1.2", "1.5", "2", "2.5", "3", "4", "5", "6", "7", "8", "9"]))


def single_values(low: int, high: int, *, common: bool = True) -> tuple[int, int] | None:
    """A range with a cell for each whole number, if that is few enough.

    Only ends that are `common` values may stay as they are.
    """
    if high - low > MOST_SINGLE_VALUES:
        return None
    if common and high - low <= _EXACT_SPAN and (high <= _EXACT_SPAN or high - low <= 10):
        return low, high  # Months, scores, a few years: the ends are the scale's, and no person's.
    return low // 5 * 5, -(-high // 5) * 5


def round_edges(
    low: float, high: float, sample: NDArray[np.float64], *, whole: bool, most: int = 100
) -> list[Decimal]:
    """At `most` even bins; or widening ones, where even ones would put most rows into a few."""
    least, greatest = Decimal(repr(low)), Decimal(repr(high))
    top = max(abs(least), abs(greatest))
    span = max(greatest - least, top / 10**9) if greatest > least else top or Decimal(1)
    # The ends are rounded more coarsely than the bins, so that they say little of anyone.
    outer = _round_up(max(span / 19, Decimal(whole)))
    step = _round_up(max(span / (most - 5), Decimal(whole)))
    first, last = math.floor(least / outer) * outer, (math.floor(greatest / outer) + 1) * outer
    even = [step * at for at in range(math.floor(first / step), math.ceil(last / step) + 1)]
    counts = np.sort(np.histogram(sample, np.array(even, float))[0])
    sizes = np.abs(sample[sample != 0])
    if counts[-(len(even) // 8 + 1) :].sum() < 0.7 * len(sample) or len(sizes) < 20:
        return even
    start = max(Decimal(float(np.quantile(sizes, 0.1))), top / 10**6, Decimal(whole))
    factors = _SERIES if most > 50 else (Decimal(1), Decimal(2), Decimal(5))
    powers = range(start.adjusted(), top.adjusted() + 2)
    series = [factor.scaleb(power) for power in powers for factor in factors]
    series = [edge for edge in series if not whole or edge == edge.to_integral_value()]
    edges = sorted({*(-edge for edge in series), Decimal(0), *series})
    edges = edges[
        max(at for at, edge in enumerate(edges) if edge <= least) : min(
            at for at, edge in enumerate(edges) if edge > greatest
        )
        + 1
    ]
    return edges if len(edges) > len(factors) else even


def date_range(low: dt.date, high: dt.date, finest: str) -> tuple[dt.date, dt.date, str]:
    """Months and years reach to the end of the year after `high`."""
    days, next_year = (high - low).days, high.year + 1
    if days <= MOST_SINGLE_VALUES and finest == "day":
        next_month = (high.replace(day=28) + dt.timedelta(4)).replace(day=1)
        return low.replace(day=1), next_month - dt.timedelta(1), "day"
    if days <= 30 * MOST_SINGLE_VALUES:
        unit = "year" if finest == "year" else "month"
        return dt.date(low.year, 1, 1), dt.date(next_year, 12, 31), unit
    first, last = max(low.year // 5 * 5, 1), next_year // 5 * 5 + 4
    return dt.date(first, 1, 1), dt.date(last, 12, 31), "year"


def _round_up(size: Decimal) -> Decimal:
    """The least of 1, 2 or 5 times a power of ten that is at least `size`."""
    power = Decimal(1).scaleb(size.adjusted())
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= size)
