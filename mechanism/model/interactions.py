"""The prior for what no release measures: random effects on pairs and triples of columns."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Column, Domain
from mechanism.estimates import Reals
from mechanism.kernels.intrinsics import LANES, add, load, store
from mechanism.kernels.jit import kernel
from mechanism.marginals import Axis, Marginal
from mechanism.model.bins import Shares, coarsened, dependence
from mechanism.model.walk import Lanes, lanes

_MOST_PAIRS = 800
_BINS = 40
_PRODUCTS = 12
# An effect's variance for each unit of its columns' dependence, and the least dependence assumed.
_PAIR, _TRIPLE = (0.6, 0.007), (0.04, 0.02)
# A cell far emptier than independence would make it often cannot occur, as with married children,
# and noise can only add rows to it. So its effect has a mean and a spread of so many times its
# depth: the logarithm of that ratio, beyond a first part.
_DEPTH_MEAN, _DEPTH_SPREAD, _SHALLOW = 1.2, 2.3, 0.4
# Of an effect along an ordered column, the share of its variance that neighbours do not have.
_ROUGH = 0.15


class Interactions:
    """Columns that depend strongly on each other get large effects: more is left to miss."""

    def __init__(
        self,
        domain: Domain,
        shares: Sequence[Shares],
        records: Codes,
        weights: Reals,
        rng: np.random.Generator,
    ) -> None:
        varying = [column for column, size in enumerate(domain.shape) if size > 1]
        self._records = records
        self._axes = {c: coarsened(c, domain.columns[c], shares[c], _BINS) for c in varying}
        self._roots = {c: _root(domain.columns[c], self._axes[c], shares[c]) for c in varying}
        self._pairs: dict[Marginal, tuple[float, Reals]] = {}
        self._linked = np.zeros(len(domain.shape))
        pairs = list(combinations(varying, 2))
        for number in rng.permutation(len(pairs))[:_MOST_PAIRS]:
            pair = Marginal(tuple(self._axes[column] for column in pairs[number]))
            strength, ratios = dependence(pair, records, weights)
            self._pairs[pair] = strength, np.minimum(ratios + _SHALLOW, 0)
            self._linked[list(pairs[number])] += strength / (len(varying) - 1)

    def leaning(self) -> Reals:
        """The mean effect on each record. Pairs often share a cause, so its deepest cell counts."""
        deepest = np.zeros(self._records.shape[1])
        for pair, (_, depths) in self._pairs.items():
            np.minimum(deepest, depths[pair.cells(self._records)], out=deepest)
        return _DEPTH_MEAN * deepest

    def draw(self, rng: np.random.Generator) -> Lanes:
        """For each record, a change of the logarithm of its weight in each lane."""
        effects = lanes(self._records.shape[1])
        for pair, (strength, depths) in self._pairs.items():
            first, second = (self._roots[axis.column] for axis in pair.axes)
            draws = rng.standard_normal((LANES, len(first), len(second)))
            effect = np.sqrt(_PAIR[0] * (strength + _PAIR[1])) * first @ draws @ second.T
            rows = np.ascontiguousarray(effect.reshape(LANES, -1).T, np.float32)
            rows += np.outer(_DEPTH_SPREAD * depths, rng.standard_normal(LANES))
            _add_rows(effects, rows, pair.cells(self._records))
        for _ in range(_PRODUCTS * (len(self._axes) > 2)):
            effects += self._triples(rng)
        return effects

    def _triples(self, rng: np.random.Generator) -> Lanes:
        """A product of three sums of effects on single columns has a term for 2 triples in 9."""
        product = np.full((1, LANES), np.sqrt(9 / 2 / _PRODUCTS), np.float32)
        for columns in np.array_split(rng.permutation(list(self._axes)), 3):
            total = lanes(self._records.shape[1])
            for column in columns:
                size = (_TRIPLE[0] * (self._linked[column] + _TRIPLE[1])) ** (1 / 6)
                root = self._roots[column]
                rows = (size * root @ rng.standard_normal((len(root), LANES))).astype(np.float32)
                _add_rows(total, rows, self._axes[column].array[self._records[column]])
            product = product * total
        return product


def _root(column: Column, axis: Axis, shares: Shares) -> Reals:
    """A square root of the covariance of an effect on the axis, which averages 0 over the rows."""
    covariance = np.eye(axis.size)
    if column.ordered:
        places = np.linspace(0, 1, values := axis.size - column.nullable)
        smooth = np.exp(-3 * np.abs(places[:, None] - places))
        covariance[:values, :values] = (1 - _ROUGH) * smooth + _ROUGH * np.eye(values)
    root = np.linalg.cholesky(covariance)
    return np.asarray(root - np.bincount(axis.array, shares) @ root)


@kernel
def _add_rows(totals: Lanes, rows: Lanes, chosen: NDArray[np.int32]) -> None:
    for record in range(len(chosen)):
        store(totals, record, add(load(totals, record), load(rows, np.int64(chosen[record]))))
