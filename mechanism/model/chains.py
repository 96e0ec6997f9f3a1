"""A model made of points of the polytope, one for each chain of the walk."""

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.kernels.bitsets import BitIndex, Bits, ones
from mechanism.kernels.intrinsics import LANES, add, load, lowest_bit, splat, store
from mechanism.kernels.jit import kernel
from mechanism.model.estimator import Model
from mechanism.model.walk import Lanes
from mechanism.predicates import Predicate


class ChainModel(Model):
    """`weights` has a row for each of the `records`, which `index` indexes."""

    def __init__(self, records: Codes, index: BitIndex, weights: Lanes, rows: int) -> None:
        self._records = records
        self._index = index
        self._weights = weights
        self._totals = weights.sum(axis=0, dtype=np.float64)
        self._rows = rows
        self.nbytes = records.nbytes + index.nbytes + weights.nbytes

    def shares(self, predicate: Predicate) -> NDArray[np.float64]:
        """Each chain's answer, as a share of the rows."""
        return chain_shares(self._index.match(predicate), self._weights, self._totals)

    def guess(self, predicate: Predicate) -> int:
        share = _median_share(self._index.match(predicate), self._weights, self._totals)
        return min(round(share * self._rows), self._rows)

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        return resample(self._records, self._weights.mean(axis=1, dtype=np.float64), rows, rng)


def resample(
    records: Codes, weights: NDArray[np.float64], rows: int, rng: np.random.Generator
) -> Codes:
    """`rows` records in random order, each within one copy of its share of the weight."""
    ends = np.cumsum(weights)
    marks = (np.arange(rows) + rng.random()) * (ends[-1] / max(rows, 1))
    chosen = np.minimum(np.searchsorted(ends, marks, side="right"), len(ends) - 1)
    return np.ascontiguousarray(records[:, rng.permutation(chosen)])


@kernel
def chain_shares(bits: Bits, weights: Lanes, totals: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each chain, the share of its total weight that is on the records in `bits`."""
    records = len(weights)
    complement = 2 * ones(bits) > records
    sums = np.zeros(LANES)
    partial = np.empty((1, LANES), np.float32)
    for start in range(0, len(bits), 32):
        block = splat(0.0)
        for word in range(start, min(start + 32, len(bits))):
            rest = bits[word]
            if complement:
                rest ^= ~np.uint64(0) >> np.uint64(max(64 * word + 64 - records, 0))
            total = splat(0.0)
            while rest:
                total = add(total, load(weights, 64 * word + lowest_bit(rest)))
                rest &= rest - np.uint64(1)
            block = add(block, total)
        store(partial, 0, block)
        for lane in range(LANES):
            sums[lane] += partial[0, lane]
    for lane in range(LANES):
        share = min(sums[lane] / totals[lane], 1.0)
        sums[lane] = 1 - share if complement else share
    return sums


@kernel
def _median_share(bits: Bits, weights: Lanes, totals: NDArray[np.float64]) -> float:
    shares = chain_shares(bits, weights, totals)
    # An insertion sort: np.median would take Numba seconds to compile.
    for end in range(1, LANES):
        for at in range(end, 0, -1):
            lower, upper = shares[at - 1], shares[at]
            shares[at - 1], shares[at] = min(lower, upper), max(lower, upper)
    return float(shares[LANES // 2 - 1] + shares[LANES // 2]) / 2
