"""Aggregates that are not smooth in the counts: quantiles, extremes and distinct values.

The spread of a step function over replicates says little, so a quantile's range is the set of
values whose cumulative share may be the wanted one (Woodruff's method).
"""

import numpy as np

from app.language.aggregates.bounds import Quantile
from app.language.aggregates.estimator import Estimator, Figures
from app.language.aggregates.sample import running
from mechanism.estimates import Reals, stderr_of
from mechanism.marginals import Counts

_FUZZ = 1e-9
# Many values are tried for having rows, so each must stand this many more standard errors above 0.
STRICTER = 1


def quantile(estimator: Estimator, wanted: Quantile) -> Figures:
    sample, rows = estimator.sample, estimator.whole_rows
    rising = float(1 - wanted.share if wanted.descending else wanted.share)
    if rising in (0, 1):
        return extreme(estimator, greatest=rising == 1)
    x = sample.values[0]
    order = np.lexsort((x, sample.subcell_group))
    weights = sample.share * estimator.cells.values[sample.subcell_cell]
    below = running(weights[order], sample.subcell_group)
    starts = np.searchsorted(sample.subcell_group, np.arange(sample.groups + 1))

    def at(rank: Reals) -> Reals:
        short = below < rank[sample.subcell_group] - 0.5
        passed = np.bincount(sample.subcell_group[short], minlength=sample.groups)
        return _pick(x[order], np.minimum(starts[:-1] + passed, starts[1:] - 1))

    ranks, parts = wanted.ranks(rows)
    lower, upper = (at(whole.astype(np.float64)) for whole in (ranks, ranks + (parts > 0)))
    values = np.where(rows > 0, lower + parts * (upper - lower), np.nan)
    bottoms, tops = sample.extents(x)
    low = _pick(bottoms, _lowest(estimator, bottoms, rising, estimator.factor))
    high = _pick(tops, _lowest(estimator, -tops, 1 - rising, estimator.factor))
    return estimator.figures(values, np.minimum(low, values), np.maximum(high, values))


def extreme(estimator: Estimator, *, greatest: bool) -> Figures:
    """The furthest value that clearly has rows. Noise can hide a few beyond it, up to the limit."""
    sample, sign = estimator.sample, -1 if greatest else 1
    bottoms, tops = sample.extents(sign * sample.values[0])
    entry = _lowest(estimator, -tops, 1, estimator.factor + STRICTER)
    clear = estimator.whole_rows > (estimator.factor + STRICTER) * estimator.rows.stderr
    values = np.where(clear, _pick(bottoms, entry), np.nan)
    far = sample.least(bottoms) if _is_noisy(estimator) or not sample.whole.all() else values
    low, high = np.sort(sign * np.array([far, _pick(tops, entry)]), axis=0)
    return estimator.figures(sign * values, low, high)


def distinct(estimator: Estimator) -> Figures:
    """How many values clearly have rows. Noise can hide a few rows of any other."""
    sample, cells = estimator.sample, estimator.cells
    bottoms, tops = sample.extents(sample.values[0])
    order = np.lexsort((bottoms, sample.group))
    changes = np.diff(sample.group, prepend=-1) | (np.diff(bottoms[order], prepend=np.nan) != 0)
    firsts, cell, whole = np.flatnonzero(changes), sample.cell[order], sample.whole[order]
    rows = np.add.reduceat(cells.values[cell] * whole, firsts)
    stderr = stderr_of(np.add.reduceat(cells.deviations[cell] * whole[:, None], firsts))
    group = sample.group[firsts]
    clear = rows > (estimator.factor + STRICTER) * stderr + 0.5
    values = np.bincount(group, clear, sample.groups).astype(np.float64)
    high = np.ceil(estimator.count().high - _FUZZ)
    if np.array_equal(bottoms, tops):
        unsure = _is_noisy(estimator) or not sample.settled
        high = np.minimum(high, np.bincount(group, clear | unsure, sample.groups))
    return estimator.figures(values, values, np.maximum(high, values))


def _lowest(estimator: Estimator, values: Reals, share: float, factor: float) -> Counts:
    """In each group, the entry of least value up to which `share` of the rows may lie, or -1."""
    sample, cells = estimator.sample, estimator.cells
    order = np.lexsort((values, sample.group))
    group, cell, last = sample.group, sample.cell[order], sample.starts[1:] - 1
    below = running(cells.values[cell], group)
    surely = running(cells.values[cell] * sample.whole[order], group)
    rows = np.rint(below + surely[last[group]] - surely)
    # Each group starts at minus its share of its own total, once the one before is cancelled.
    moves = np.asarray(cells.deviations[cell], np.float64)
    filled = np.flatnonzero(np.diff(sample.starts))
    totals = np.add.reduceat(moves, sample.starts[filled])
    moves[sample.starts[filled]] -= share * totals
    moves[sample.starts[filled[1:]]] -= (1 - share) * totals[:-1]
    np.cumsum(moves, axis=0, out=moves)
    stderr = np.sqrt(np.einsum("er,er->e", moves, moves) / moves.shape[1])
    reach = below + factor * stderr + estimator.changes - np.floor(1 + share * (rows - 1) + _FUZZ)
    position = np.arange(len(order))
    # Entries of one value count together, so only the last of them is judged.
    judged = np.diff(values[order], append=np.inf) != 0
    first = sample.least(np.where(judged & (reach > -0.5), position, last[group]))
    return np.append(order, -1)[np.nan_to_num(first, nan=-1).astype(np.int64)]


def _pick(by_entry: Reals, entries: Counts) -> Reals:
    return np.append(by_entry, np.nan)[entries]


def _is_noisy(estimator: Estimator) -> bool:
    return bool(np.abs(estimator.cells.deviations).max(initial=0) > 0.1)
