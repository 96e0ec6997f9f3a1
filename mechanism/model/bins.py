"""What the one-column counts say about a column: its shares, and how to coarsen it."""

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Column
from mechanism.marginals import Axis, Measurement

Shares = NDArray[np.float64]

LONG = 256
"""Beyond this many cells, most of a column's own counts are noise."""


def column_shares(column: Column, single: Measurement, rows: int) -> Shares:
    """The likely share of the rows in each cell. None is 0, so that a fit can reach every cell."""
    counts = np.array(single.counts, np.float64)
    if column.size > LONG:
        faint = np.flatnonzero(counts < 4 * single.sigma)
        for pool in filter(len, np.array_split(faint, 64 if column.ordered else 1)):
            counts[pool] = counts[pool].mean()
    # Lower every count alike, until the positive ones add up to the rows.
    descending = np.sort(counts)[::-1]
    excess = ((np.cumsum(descending) - rows) / np.arange(1, len(counts) + 1)).max()
    shares = np.maximum(counts - excess, min(single.sigma / 8, rows / 100 / column.size))
    return np.asarray(shares / shares.sum())


def coarsened(position: int, column: Column, shares: Shares, bins: int) -> Axis:
    """About `bins` bins. A heavy cell keeps its own; light ones join neighbours, or one another."""
    if column.ordered:
        numbers = _ranges(shares[: column.values], bins)
        return Axis(position, tuple(numbers + [numbers[-1] + 1] * column.nullable))
    if column.size <= bins:
        return Axis.whole(position, column.size)
    heaviest = sorted(np.argsort(-shares)[: bins - 1].tolist())
    own = {cell: number for number, cell in enumerate(heaviest)}
    return Axis(position, tuple(own.get(cell, len(own)) for cell in range(column.size)))


def random_ranges(position: int, column: Column, cuts: int, rng: np.random.Generator) -> Axis:
    """The column cut at so many random places, or at every place if it has fewer."""
    lasts = np.sort(rng.choice(column.size - 1, min(cuts, column.size - 1), replace=False))
    return Axis(position, tuple(np.searchsorted(lasts, np.arange(column.size)).tolist()))


def margins(table: Shares) -> list[Shares]:
    """Each axis's totals, shaped to broadcast against the table."""
    axes = set(range(table.ndim))
    return [table.sum(axis=tuple(axes - {axis}), keepdims=True) for axis in range(table.ndim)]


def _ranges(shares: Shares, bins: int) -> list[int]:
    """Runs of cells, a compromise between equal widths and equal masses."""
    if len(shares) <= bins:
        return list(range(len(shares)))
    heavy = shares > 1.5 / bins
    length = np.where(heavy, 0, shares**0.75)
    middles = (np.cumsum(length) - length / 2) / length.sum()
    level = np.floor(middles * max(bins - heavy.sum(), 1))
    starts = (np.diff(level) > 0) | heavy[1:] | heavy[:-1]
    return [0, *np.cumsum(starts).tolist()]
