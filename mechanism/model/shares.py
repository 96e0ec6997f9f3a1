"""A column's shares, from the survey's noisy counts of that column alone."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from mechanism.domain import Column
from mechanism.estimates import Reals
from mechanism.marginals import Measurement
from mechanism.model import prior
from mechanism.model.bins import Shares

# Up to this many cells, neighbours say little of each other.
_SHORT = 12
# Beyond this many cells, most of a column's own counts are noise.
_LONG = 256
# A count that stands so many sigmas from its neighbours, or from 0, is not noise.
_PLAIN = 4


def from_cells(column: Column, cells: Measurement, rows: int) -> tuple[Shares, Reals]:
    """The shares, and each count's gain. No share is 0, so that a fit can reach every cell."""
    counts, sigma = np.array(cells.counts, np.float64), cells.sigma
    gains = np.full(column.size, prior.MOST_GAIN)
    if column.size > _LONG:
        faint = np.flatnonzero(counts < _PLAIN * sigma)
        for pool in filter(len, np.array_split(faint, 64 if column.ordered else 1)):
            counts[pool] = counts[pool].mean()
    elif column.ordered and column.values > _SHORT:
        values = slice(column.values)
        smooth = _smoothed(counts[values], sigma)
        counts[values], gains[values] = prior.toward(smooth, counts[values], sigma)
    # Lower every count alike, until the positive ones add up to the rows.
    excess = ((np.cumsum(np.sort(counts)[::-1]) - rows) / np.arange(1, len(counts) + 1)).max()
    shares = np.maximum(counts - excess, min(sigma / 8, rows / 100 / column.size))
    return shares / shares.sum(), gains


def with_ranges(shares: Shares, cells: Measurement, ranges: Measurement, rows: int) -> Shares:
    """Shares that came from `cells`, with each range's total weighed against its own count."""
    bins = ranges.marginal.axes[0].array
    mass, variance = np.bincount(bins, shares), np.bincount(bins) * cells.sigma**2
    counted = np.array(ranges.counts, np.float64) / rows
    blend = mass + (counted - mass) * variance / (variance + ranges.sigma**2)
    moved = shares * np.maximum(blend / mass, 0.3)[bins]
    return np.asarray(moved / moved.sum())


def _smoothed(counts: Reals, sigma: float) -> Reals:
    """Spikes are kept. The bandwidth is the one that best predicts each count from the others."""
    level = np.abs(counts - median_filter(counts, 5, mode="mirror")) < _PLAIN * sigma
    tried = []
    for bandwidth in np.geomspace(0.6, len(counts) / 6, 10):
        sums, mass = gaussian_filter1d([counts * level, level * 1.0], bandwidth, mode="constant")
        own = 1 / (bandwidth * np.sqrt(2 * np.pi))
        others = (sums - own * counts) / np.maximum(mass - own, 1e-3)
        tried.append((level @ (counts - others) ** 2, sums / np.maximum(mass, 1e-9)))
    return np.where(level, min(tried, key=lambda each: each[0])[1], counts)
