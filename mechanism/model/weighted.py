"""A model made of weighted records, with replicates of the weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.kernels.bitsets import BitIndex, Bits, ones
from mechanism.kernels.intrinsics import LANES, add, load, lower_half, lowest_bit, splat, store
from mechanism.kernels.jit import kernel
from mechanism.model.chains import resample
from mechanism.model.estimator import Model
from mechanism.model.floor import NO_FLOOR, Floor
from mechanism.model.walk import Lanes, lanes
from mechanism.predicates import Predicate
from mechanism.tabulation import Cells, Tabulation


class WeightedModel(Model):
    """`weights` are in rows, one for each of the `records`, which `index` indexes.

    A record's deviations are kept as bfloat16, two to a lane, so that one cache line holds all.
    """

    def __init__(
        self,
        records: Codes,
        index: BitIndex,
        weights: Reals,
        deviations: NDArray[np.floating],
        floor: Floor = NO_FLOOR,
    ) -> None:
        self._records, self._index, self._weights, self._floor = records, index, weights, floor
        self._pairs = _paired(deviations)
        everyone = np.zeros(len(weights), np.int32)
        self._totals = _sum_by_cell(everyone, 1, weights, self._pairs)[0]
        self._rows = round(float(self._totals[-1]))
        self.nbytes = records.nbytes + index.nbytes + weights.nbytes + self._pairs.nbytes

    def guess(self, predicate: Predicate) -> int:
        return self.appraise(predicate)[0]

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        sums = self._sums(predicate)
        variance = float(sums[:-1] @ sums[:-1]) / REPLICATES
        guess = min(max(round(sums[-1]), 0), self._rows)
        if variance < self._floor.highest:
            variance = max(variance, self._floor.of_count(predicate, guess))
        return guess, variance**0.5

    def estimate_counts(self, predicates: Sequence[Predicate]) -> Estimates:
        found = _split(np.array(list(map(self._sums, predicates))).reshape(-1, REPLICATES + 1))
        return self._floor.under_counts(found, predicates)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        cells = tabulation.cells(self._records, self._index)
        found = _split(_sum_by_cell(cells, tabulation.size, self._weights, self._pairs))
        return self._floor.under_cells(found, tabulation)

    def weighted_records(self) -> tuple[Codes, Estimates]:
        each = np.arange(len(self._weights), dtype=np.int32)
        return self._records, _split(_sum_by_cell(each, len(each), self._weights, self._pairs))

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        return resample(self._records, self._weights, rows, rng)

    def _sums(self, predicate: Predicate) -> Reals:
        return _sum_over(self._index.match(predicate), self._weights, self._pairs, self._totals)


def sums_by_cell(
    cells: Cells, size: int, weights: Reals, deviations: NDArray[np.floating]
) -> Estimates:
    """The records' weights and deviations, added up in each cell below `size`."""
    return _split(_sum_by_cell(cells, size, weights, _paired(deviations)))


def _split(sums: Reals) -> Estimates:
    return Estimates(np.maximum(sums[:, -1], 0), sums[:, :-1])


def _paired(deviations: NDArray[np.floating]) -> Lanes:
    """A lane reads as a float32 for one replicate, and its lower half as a bfloat16 for another."""
    upper, lower = np.hsplit(deviations.astype(np.float32).view(np.uint32), 2)
    lower = (lower + np.uint32(0x8000)) >> np.uint32(16)
    pairs = lanes(len(deviations))
    pairs.view(np.uint32)[:] = (upper + np.uint32(0x8000) - lower) & np.uint32(0xFFFF0000) | lower
    return pairs


@kernel
def _sum_over(bits: Bits, weights: Reals, pairs: Lanes, totals: Reals) -> Reals:
    """The deviations of the records in `bits`, added up for each replicate, then their weight."""
    records = len(weights)
    complement = 2 * ones(bits) > records
    upper, lower, weight = splat(0.0), splat(0.0), 0.0
    for word in range(len(bits)):
        rest = bits[word]
        if complement:
            rest ^= ~np.uint64(0) >> np.uint64(max(64 * word + 64 - records, 0))
        while rest:
            record = 64 * word + lowest_bit(rest)
            rest &= rest - np.uint64(1)
            pair = load(pairs, record)
            upper, lower = add(upper, pair), add(lower, lower_half(pair))
            weight += weights[np.uint64(record)]
    both = np.empty((2, LANES), np.float32)
    store(both, 0, upper)
    store(both, 1, lower)
    sums = np.empty(2 * LANES + 1)
    for lane in range(2 * LANES + 1):
        found = both[lane // LANES, lane % LANES] if lane < 2 * LANES else weight
        sums[lane] = totals[lane] - found if complement else found
    return sums


@kernel
def _sum_by_cell(cells: Cells, size: int, weights: Reals, pairs: Lanes) -> Reals:
    """The same for each of `size` cells."""
    halves = np.zeros((2 * size, LANES), np.float32)
    sums = np.zeros((size, 2 * LANES + 1))
    for record in range(len(cells)):
        cell = int(cells[record])
        if cell < size:
            pair = load(pairs, record)
            store(halves, 2 * cell, add(load(halves, 2 * cell), pair))
            store(halves, 2 * cell + 1, add(load(halves, 2 * cell + 1), lower_half(pair)))
            sums[cell, 2 * LANES] += weights[record]
    for cell in range(size):
        for lane in range(LANES):
            sums[cell, lane] = halves[2 * cell, lane]
            sums[cell, LANES + lane] = halves[2 * cell + 1, lane]
    return sums
