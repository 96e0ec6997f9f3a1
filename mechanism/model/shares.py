"""A column's shares: their posterior mean, given the survey's tables of that column alone.

Each prior is a mixture, weighted by how well its parts explain the counts. So a smooth column is
smoothed and a heaped one is not, and a rare category gets the size that the noise leaves likely.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.special import softmax

from mechanism.domain import Column
from mechanism.estimates import Reals
from mechanism.marginals import Measurement
from mechanism.model import prior
from mechanism.model.bins import Shares

# Up to the first number of values, neighbours say little of each other. Beyond the second, a
# Gaussian process is too slow, and most of a column's own counts are noise.
_SHORT, _LONG = 6, 256
# A count that stands so many sigmas from its neighbours, or from 0, is not noise.
_PLAIN = 3.5
# The Gaussian process is on this power of the counts, so that a tail can die away.
_POWER = 0.25
# Its length as a share of the column's, its variance, and a cell's own relative variance.
_CURVES = tuple(product((1 / 12, 1 / 5, 1 / 2), (0.5, 3), (0.001, 0.01, 0.1, 0.6)))
_LINEARISATIONS = 3
# Noise alone would leave about a sigma of rows in each cell of a tail, where they weigh most on a
# mean or a slope. But a faint end nearly always dies away: these are the odds, the share of the
# column's length beyond the end at which the process is then 0, and its variance there.
_DYING_ODDS, _BEYOND, _SLACK = 20, 0.05, 0.1
# In sigmas: the sizes that a faint cell may have, and the least that any is given.
_SIZES = np.geomspace(1 / 40, 2 * _PLAIN, 24)
_LEAST = 1 / 40


def of_column(column: Column, tables: Sequence[Measurement], rows: int) -> Shares:
    """The first of the `tables` has every cell. No share is 0, so that a fit can reach them all."""
    if column.ordered and _SHORT < column.values <= _LONG:
        counts = _along_a_curve(column, tables, rows)
    else:
        counts = _one_by_one(column, tables, rows)
    # Lower every count alike, until the positive ones add up to the rows.
    excess = ((np.cumsum(np.sort(counts)[::-1]) - rows) / np.arange(1, len(counts) + 1)).max()
    least = min(_LEAST * tables[0].sigma, rows / 500 / column.size)
    counts = np.maximum(counts - excess, least)
    return np.asarray(counts / counts.sum())


def _along_a_curve(column: Column, tables: Sequence[Measurement], rows: int) -> Reals:
    """A Matérn process, linearised about its last mean. Spikes and NULL stand apart from it."""
    cells, sigma, values = np.array(tables[0].counts, np.float64), tables[0].sigma, column.values
    measured, noise = _least_squares(tables, rows)
    jumps = cells - np.pad(median_filter(cells[:values], 5, mode="mirror"), (0, column.nullable))
    level = (np.abs(jumps) < _PLAIN * sigma) & (np.arange(column.size) < values)
    noise_and_spikes = noise + np.diag(np.where(level, 0, 4 * (np.abs(jumps) + sigma) ** 2))
    sums, mass = gaussian_filter1d(
        [cells * level, level * 1.0], max(values / 25, 1), mode="constant"
    )
    start = np.maximum(sums / np.maximum(mass, 1e-9), _LEAST * sigma)
    usual = np.average(start, weights=np.sqrt(start))

    def posteriors(dying: Sequence[int]) -> tuple[Reals, Reals]:
        """Under each process whose ends die so: the log of its evidence, and the counts."""
        curve, processes = start, list(_processes(column, dying))
        for _ in range(_LINEARISATIONS):
            slopes = usual * (curve / usual) ** (1 - _POWER)
            evidence, curves, counts = [], [], []
            for fall, covariance, roughness in processes:
                mean = curve - (curve - slopes * (1 - fall)) / _POWER
                smooth = np.outer(slopes, slopes) * covariance
                root = cho_factor(smooth + np.diag(curve + roughness * curve**2) + noise_and_spikes)
                pull = cho_solve(root, measured - mean)
                evidence.append(-(measured - mean) @ pull / 2 - np.log(np.diag(root[0])).sum())
                curves.append(mean + smooth @ pull)
                counts.append(measured - noise @ pull)
            curve = np.maximum((curve + softmax(evidence) @ curves) / 2, _LEAST * sigma)
        return np.array(evidence) + len(dying) * np.log(_DYING_ODDS), np.array(counts)

    faint = [end for end in (0, 1) if start[end * (values - 1)] < _PLAIN * sigma]
    cases = (ends for count in range(len(faint) + 1) for ends in combinations(faint, count))
    evidence, counts = map(np.concatenate, zip(*map(posteriors, cases), strict=True))
    return np.asarray(softmax(evidence) @ counts)


def _processes(column: Column, dying: Sequence[int]) -> Iterator[tuple[Reals, Reals, float]]:
    """Each of `_CURVES`, given that it falls to 0 just beyond the `dying` ends: 0 is the low one.

    Gives the share by which that lowers its mean in each cell, its covariance and its roughness.
    """
    cells, pins = slice(column.size), slice(column.size, None)
    beyond = np.array([-_BEYOND, 1 + _BEYOND])[list(dying)]
    places = np.append((np.arange(column.size) + 0.5) / column.values, beyond)
    distances = np.sqrt(3) * np.abs(np.subtract.outer(places, places))
    for length, variance, roughness in _CURVES:
        joint = 1 + variance * (1 + distances / length) * np.exp(-distances / length)
        gain = np.linalg.solve(joint[pins, pins] + _SLACK * np.eye(len(dying)), joint[pins, cells])
        yield gain.sum(axis=0), joint[cells, cells] - joint[cells, pins] @ gain, roughness


def _least_squares(tables: Sequence[Measurement], rows: int) -> tuple[Reals, Reals]:
    """The counts that best meet the tables and the number of rows, and their noise's covariance."""
    size, tight = len(tables[0].counts), 4 / tables[0].sigma ** 2
    precision, pull = np.full((size, size), tight), np.full(size, tight * rows)
    for each in tables:
        bins = each.marginal.axes[0].array
        precision += np.equal.outer(bins, bins) / each.sigma**2
        pull += np.array(each.counts)[bins] / each.sigma**2
    noise = np.linalg.inv(precision)
    return noise @ pull, noise


def _one_by_one(column: Column, tables: Sequence[Measurement], rows: int) -> Reals:
    """Faint cells are drawn from one distribution of sizes, or pooled along an ordered column."""
    counts = np.array(tables[0].counts, np.float64)
    noise = np.full(column.size, tables[0].sigma ** 2, np.float64)
    for each in tables[1:]:
        bins = each.marginal.axes[0].array
        total = (np.bincount(bins, noise) + each.sigma**2)[bins]
        counts += (each.counts - np.bincount(bins, counts))[bins] * noise / total
        noise *= 1 - noise / total
    measured, faint = counts.copy(), np.flatnonzero(counts < _PLAIN * np.sqrt(noise))
    if column.ordered and column.values > _LONG:
        for pool in filter(len, np.array_split(faint, 64)):
            counts[pool] = max(counts[pool].mean(), _LEAST * tables[0].sigma)
    elif len(faint):
        sizes = _SIZES * np.sqrt(noise.mean())
        misses = (counts[faint] - sizes[:, None]) ** 2 / noise[faint]
        counts[faint] = sizes @ prior.posterior(-misses / 2)
    # Where many cells were counted together, that total says more than their own counts do.
    for bins in (each.marginal.axes[0].array for each in tables[1:]):
        wanted, found = np.bincount(bins, measured), np.bincount(bins, counts)
        counts *= np.where(np.bincount(bins) > 1, np.maximum(wanted / found, 0.3), 1)[bins]
    return counts
