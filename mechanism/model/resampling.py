"""Reading weighted records: a synthetic table, and the answer of each chain of the walk."""

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.kernels.bitsets import Bits, ones
from mechanism.kernels.intrinsics import LANES, add, load, lowest_bit, splat, store
from mechanism.kernels.jit import kernel
from mechanism.model.walk import Lanes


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
