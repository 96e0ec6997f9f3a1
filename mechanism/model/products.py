"""The released moments, as sums of products of two columns' scores."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mechanism.domain import Codes, Column, Domain
from mechanism.estimates import Reals
from mechanism.marginals import Axis
from mechanism.model.bins import Shares, trend
from mechanism.model.measurements import LinearMeasurement
from mechanism.sums import NoisyMoments
from mechanism.tabulation import Tabulation


class ColumnScores(NamedTuple):
    """A column's scores for each bin of `axis`, rotated so that they are nearly uncorrelated.

    The model is log-linear in `features`, given for each cell. They are the scores, except that
    along an ordered column the first is a straight line: the scores rise in steps, and a risk that
    rises with age does not. `start` is their place among all the scores.
    """

    axis: Axis
    start: int
    rotation: Reals
    scores: Reals
    features: Reals
    ordered: bool


class ScoreProducts:
    """Product k is of the scores `first[k]` and `second[k]`. Score 0 is the constant.

    A rotation leaves the noise as it was. Products within a column are left out.
    """

    def __init__(self, released: NoisyMoments, domain: Domain, shares: Sequence[Shares]) -> None:
        asked = self._asked = released.question
        unit = np.sqrt(asked.squared_bound / len(asked.scores))
        self.constant: float = asked.constant / unit
        self.columns: list[ColumnScores] = []
        means, variances = [np.array([self.constant])], [np.zeros(1)]
        for each in asked.scores:
            column, own = domain.columns[each.axis.column], shares[each.axis.column]
            start = sum(map(len, means))
            self.columns.append(_rotated(each.axis, start, each.vectors / unit, column, own))
            means.append(own @ self.columns[-1].features)
            variances.append(own @ (self.columns[-1].features - means[-1]) ** 2)
        self.means: Reals = np.concatenate(means)
        self.variances: Reals = np.concatenate(variances)
        self.owners = np.repeat(np.arange(len(means)), list(map(len, means)))
        first, second = np.nonzero(self.owners[:, None] < self.owners)
        order = np.lexsort((self.owners[second], self.owners[first]))
        self.first: NDArray[np.intp] = first[order]
        self.second: NDArray[np.intp] = second[order]
        totals = np.zeros((asked.width, asked.width))
        totals[np.triu_indices(asked.width, 1)] = np.array(released.totals, np.float64) / unit**2
        rotation = sparse.block_diag([[[1]], *(each.rotation for each in self.columns)]).toarray()
        self.values: Reals = (rotation.T @ totals @ rotation)[self.first, self.second]
        self.sigma: float = released.sigma / unit**2

    def of_pairs(self, by_score: Reals) -> Reals:
        """For each product, that of its two scores' entries."""
        return np.asarray(by_score[self.first] * by_score[self.second])

    def features(self, records: Codes) -> NDArray[np.float32]:
        """A row for each record."""
        found = np.full((records.shape[1], len(self.means)), self.constant, np.float32)
        for each in self.columns:
            own = slice(each.start, each.start + each.features.shape[1])
            found[:, own] = each.features.astype(np.float32)[records[each.axis.column]]
        return found

    def totals(self, records: Codes, features: NDArray[np.float32]) -> Reals:
        """The products summed over the records, of which these are the `features`."""
        scores = features.copy()
        for each in self.columns:
            first = each.scores[each.axis.array, 0].astype(np.float32)
            scores[:, each.start] = first[records[each.axis.column]]
        scores *= np.sqrt(self.clipping(records), dtype=np.float32)[:, None]
        return np.asarray((scores.T @ scores)[self.first, self.second], np.float64)

    def clipping(self, records: Codes) -> Reals:
        """The factor by which clipping scales each record's products."""
        squares = np.full(records.shape[1], float(self._asked.constant) ** 2)
        for each in self._asked.scores:
            own = np.square(each.vectors, dtype=np.float64).sum(axis=1)
            squares += own[each.axis.array][records[each.axis.column]]
        return np.asarray(np.minimum(self._asked.squared_bound / squares, 1))

    @cached_property
    def measurement(self) -> LinearMeasurement:
        singles = [((each.axis,), self.constant * each.scores.T) for each in self.columns]
        pairs = [
            ((one.axis, other.axis), np.kron(one.scores, other.scores).T)
            for one, other in combinations(self.columns, 2)
        ]
        axes, blocks = zip(*singles, *pairs, strict=True)
        matrix = sparse.csr_array(sparse.block_diag(blocks))
        tabulations = tuple(Tabulation(axes=each) for each in axes)
        return LinearMeasurement(tabulations, matrix, self.values, self.sigma, self.clipping)


def _rotated(
    axis: Axis, start: int, vectors: Reals, column: Column, shares: Shares
) -> ColumnScores:
    """To their principal axes; but the first follows the trend, if the column has one."""
    by_cell = vectors[axis.array]
    centred = by_cell - shares @ by_cell
    covariance, line = (centred.T * shares) @ centred, trend(column, shares)
    slopes = (centred.T * shares) @ line
    if ordered := bool(slopes @ slopes > 1e-6):
        along = np.outer(slopes, slopes) / (slopes @ slopes)
        across = np.eye(len(slopes)) - along
        covariance = across @ covariance @ across + 2 * np.trace(covariance) * along
    rotation = np.linalg.eigh(covariance)[1][:, ::-1]
    # Each axis points a fixed way, so that stored coefficients mean the same on any machine.
    rotation = rotation * np.sign(np.sqrt(np.arange(2, len(slopes) + 2)) @ rotation)
    features = by_cell @ rotation
    if ordered:
        features[:, 0] = shares @ features[:, 0] + line * (slopes @ rotation[:, 0])
    return ColumnScores(axis, start, rotation, vectors @ rotation, features, ordered)
