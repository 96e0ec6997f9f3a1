"""A column's ranges and its trend, given its shares, and how far two coarsened columns depend."""

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Column
from mechanism.marginals import Axis, Marginal

Shares = NDArray[np.float64]

# In standard deviations: where a trend levels off, so that a few far rows do not decide it.
_TAIL = 2.2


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


def dependence(
    pair: Marginal, records: Codes, weights: Shares | None = None
) -> tuple[float, Shares]:
    """Twice the mutual information, which for a weak association is its squared correlation; and
    the logarithm of each cell's ratio to independence, as far as so many records can show it."""
    table = np.bincount(pair.cells(records), weights, pair.size).reshape(pair.axes[0].size, -1)
    shares, one = table / table.sum(), 1 / records.shape[1]
    independent = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    information = 2 * float(np.sum(shares * np.log((shares + 1e-12) / (independent + 1e-12))))
    by_chance = (pair.size - sum(table.shape) + 1) * one
    ratios = np.log((shares + 3 * one) / (independent + 3 * one))
    return max(information - by_chance, 0), ratios.ravel()


def trend(column: Column, shares: Shares) -> Shares:
    """The cells' places along an ordered column, standardised. It is 0 for NULL."""
    line, mass = np.zeros(column.size), shares[: column.values]

    def standardised(places: Shares) -> Shares:
        centred = places - np.average(places, weights=mass)
        return np.asarray(centred / np.sqrt(mass @ centred**2))

    if column.ordered and column.values > 2:
        places = standardised(np.arange(column.values, dtype=np.float64))
        line[: column.values] = standardised(np.clip(places, -_TAIL, _TAIL))
    return line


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
