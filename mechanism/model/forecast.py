"""What a purchase should do to a model's replicates, and which sum would do most.

It needs no fit, so it takes the weights to move in proportion to themselves and to what is summed.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mechanism.estimates import Estimates, Reals, signs, stderr_of
from mechanism.model.estimator import Model
from mechanism.model.kalman import Gain
from mechanism.sums import Sum
from mechanism.tabulation import Tabulation

BOUND = 1000
"""Of the sums that are designed here: so many whole numbers stand for the clipping length."""

# The clipping lengths that are tried, as shares of the root mean square of the rows' lengths.
# The longest are for a rare term on a long table, where a few rows have all the influence.
_LENGTHS = 2.0 ** np.append(np.arange(-3, 2, 0.5), np.arange(2, 8))
# A sum that leaves more of the errors than this is not worth storing, nor the wait for a model.
_WORTHWHILE = 0.98
# Of the largest error among the estimates, each in units of its own sampling error.
_KNOWN = 0.01
_NEGLIGIBLE = 1e-6


class Influence(NamedTuple):
    """What one more row in each cell adds to each of some estimates, shaped (cells, estimates)."""

    tabulation: Tabulation
    vectors: Reals
    tables: Sequence[Tabulation]
    """Those that might be bought in place of a sum."""

    def stderr(self, model: Model) -> Reals:
        return stderr_of(self.vectors.T @ _cells(model, self.tabulation).deviations)

    def uncertain(self, model: Model) -> Self:
        """Without the estimates that are as good as known, such as the number of rows."""
        rows, deviations = _cells(model, self.tabulation)
        errors, spreads = stderr_of(self.vectors.T @ deviations), np.sqrt(rows @ self.vectors**2)
        doubts = errors / np.where(spreads > 0, spreads, np.inf)
        return self._replace(vectors=self.vectors[:, doubts > _KNOWN * doubts.max(initial=0)])


def best_sum(influence: Influence, model: Model, noise: float) -> Sum | None:
    """The clipped influence that should narrow the estimates most, if any would at all.

    The noise on a sum will be `noise` times its bound. So a shorter clipping length gives less
    noise, and leaves more of the estimates' error unmeasured.
    """
    cells = _cells(model, influence.tabulation)
    vectors = _whitened(influence.vectors, cells.values)
    lengths = np.linalg.norm(vectors, axis=1)
    if not cells.values @ lengths > 0:
        return None
    typical = np.sqrt(np.average(lengths**2, weights=cells.values * (lengths > 0)))
    held = np.flatnonzero(cells.values)
    cells, targets = Estimates(*(part[held] for part in cells)), influence.vectors[held].T
    before = stderr_of(targets @ cells.deviations)

    def left(length: float) -> float:
        clipped = vectors[held] / np.maximum(lengths[held], length)[:, None]
        return narrowing(before, stderr_of(targets @ _with_sum(cells, clipped, noise)))

    tried = np.unique(np.minimum(typical * _LENGTHS, lengths[held].max()))
    least, length = min((left(each), each) for each in tried)
    if least > _WORTHWHILE:
        return None
    units = BOUND / np.maximum(lengths, length)
    return Sum(influence.tabulation, (vectors * units[:, None]).astype(np.int64), BOUND)


def narrowing(before: Reals, after: Reals) -> float:
    """The mean share that is left of some standard errors."""
    return float(np.mean(after[before > 0] / before[before > 0])) if before.any() else 1


def after_sum(model: Model, question: Sum, noise: float) -> Model:
    cells = _cells(model, question.tabulation)
    deviations = _with_sum(cells, question.clipped / question.bound, noise)
    return model.varied(question.tabulation, deviations - cells.deviations)


def after_table(model: Model, tabulation: Tabulation, sigma: float) -> Model:
    cells = _cells(model, tabulation)
    return model.varied(tabulation, with_counts(cells, sigma).deviations - cells.deviations)


def with_counts(before: Estimates, sigma: float) -> Estimates:
    """The same estimates, with the errors that a purchase with this noise should leave them."""
    doubt = before.stderr[:, None] ** 2
    trust = doubt / (doubt + sigma**2)
    noise = sigma * signs(len(doubt), _rng(before))
    return Estimates(before.values, (1 - trust) * before.deviations + trust * noise)


def _rng(cells: Estimates) -> np.random.Generator:
    """Its draws are unrelated to those for another dataset."""
    return np.random.default_rng(zlib.crc32(cells.values.tobytes()))


def _cells(model: Model, tabulation: Tabulation) -> Estimates:
    """Of the records alone: no purchase moves a cell that has none."""
    cells = model.cells(tabulation)
    return model.sum_by(cells, tabulation.size, np.ones(len(cells)))


def _with_sum(cells: Estimates, vectors: Reals, sigma: float) -> Reals:
    """The cells' deviations, once the sum of these vectors is known but for such noise."""
    directions = cells.values[:, None] * vectors
    sigmas = np.full(vectors.shape[1], sigma)
    gain = Gain(vectors.T @ cells.deviations, vectors.T @ directions, sigmas)
    along, mixed = gain.of_replicates(_rng(cells))
    return np.asarray(cells.deviations + directions @ along + cells.deviations @ mixed)


def _whitened(vectors: Reals, rows: Reals) -> Reals:
    """Spreads a row's length over the estimates, so that their errors add up to least.

    That takes the fourth root of their correlations, and not the square root that would whiten
    them fully: a direction is measured as well as it matters. Estimates of different groups share
    no row, so each may use the whole length.
    """
    products = (vectors.T * rows) @ vectors
    sizes = np.sqrt(np.diag(products))
    units = 1 / np.where(sizes > 0, sizes, np.inf)
    values, axes = np.linalg.eigh(products * np.outer(units, units))
    roots = np.where(values > _NEGLIGIBLE, values, np.inf) ** -0.25
    spread = units * (rows @ np.abs(vectors))
    return np.asarray(vectors @ (units[:, None] * (axes * roots @ axes.T) * spread))
