"""A model made of weighted records, with replicates of the weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.kernels.bitsets import BitIndex, Bits
from mechanism.kernels.intrinsics import (
    LANES,
    add,
    load,
    lower_half,
    lowest_bit,
    multiply,
    popcount,
    splat,
    store,
    upper_half,
)
from mechanism.kernels.jit import kernel
from mechanism.model.chains import resample
from mechanism.model.estimator import Model
from mechanism.model.floor import NO_FLOOR, Floor
from mechanism.model.walk import Lanes, lanes
from mechanism.predicates import Predicate
from mechanism.tabulation import Cells, Tabulation

Packed = tuple[Reals, NDArray[np.float32], Lanes]
"""For each record: its weight, the unit of its deviations, and those as int16, two to a lane.

One cache line then holds them all, and an answer with its error costs little more than without.
"""


class WeightedModel(Model):
    """`weights` are in rows, one for each of the `records`, which `index` indexes."""

    def __init__(
        self,
        records: Codes,
        index: BitIndex,
        weights: Reals,
        deviations: NDArray[np.floating],
        floor: Floor = NO_FLOOR,
    ) -> None:
        self._records, self._index, self._weights, self._floor = records, index, weights, floor
        self._packed = _packed(weights, deviations)
        words = np.arange(len(weights), dtype=np.int32) // 64
        sums, halves = _sum_by_cell(words, index.words, self._packed), lanes(2 * index.words)
        halves[:] = sums[:, :-1].reshape(-1, LANES)
        self._by_word = sums[:, -1].copy(), halves
        self._rows = round(float(weights.sum()))
        self.nbytes = records.nbytes + index.nbytes + sum(each.nbytes for each in self._packed)

    def guess(self, predicate: Predicate) -> int:
        return self.appraise(predicate)[0]

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        matching, sums = self._index.match(predicate), np.empty(REPLICATES + 1)
        weight, variance = _sum_over(matching, *self._packed, *self._by_word, sums)
        guess = min(max(round(weight), 0), self._rows)
        if variance < self._floor.highest:
            variance = max(variance, self._floor.of_count(predicate, guess))
        return guess, variance**0.5

    def estimate_counts(self, predicates: Sequence[Predicate]) -> Estimates:
        found = _split(np.array(list(map(self._sums, predicates))).reshape(-1, REPLICATES + 1))
        return self._floor.under_counts(found, predicates)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        cells = tabulation.cells(self._records, self._index)
        found = _split(_sum_by_cell(cells, tabulation.size, self._packed))
        return self._floor.under_cells(found, tabulation)

    def weighted_records(self) -> tuple[Codes, Estimates]:
        each = np.arange(len(self._weights), dtype=np.int32)
        return self._records, _split(_sum_by_cell(each, len(each), self._packed))

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        return resample(self._records, self._weights, rows, rng)

    def _sums(self, predicate: Predicate) -> Reals:
        sums = np.empty(REPLICATES + 1)
        _sum_over(self._index.match(predicate), *self._packed, *self._by_word, sums)
        return sums


def sums_by_cell(
    cells: Cells, size: int, weights: Reals, deviations: NDArray[np.floating]
) -> Estimates:
    """The records' weights and deviations, added up in each cell below `size`."""
    return _split(_sum_by_cell(cells, size, _packed(weights, deviations)))


def _split(sums: Reals) -> Estimates:
    return Estimates(np.maximum(sums[:, -1], 0), sums[:, :-1])


def _packed(weights: Reals, deviations: NDArray[np.floating]) -> Packed:
    units = np.maximum(np.abs(deviations).max(axis=1), 1e-20).astype(np.float32) / 32767
    whole = np.rint(deviations / units[:, None]).astype(np.int32)
    pairs = lanes(len(deviations))
    pairs.view(np.int32)[:] = whole[:, :LANES] << 16 | whole[:, LANES:] & 0xFFFF
    return weights, units, pairs


@kernel
def _sum_over(
    bits: Bits,
    weights: Reals,
    units: NDArray[np.float32],
    pairs: Lanes,
    word_weights: Reals,
    word_halves: Lanes,
    sums: Reals,
) -> tuple[float, float]:
    """The weight of the records in `bits`, and its variance.

    `sums` gets their deviations, added up for each replicate, then that weight.
    Where a word holds most of its records, the others are taken from the word's own sums.
    """
    upper, lower, weight = splat(0.0), splat(0.0), 0.0
    for word in range(len(bits)):
        rest, sign = bits[word], np.float32(1)
        if popcount(rest) > 33:
            rest ^= ~np.uint64(0) >> np.uint64(max(64 * word + 64 - len(weights), 0))
            upper = add(upper, load(word_halves, 2 * word))
            lower = add(lower, load(word_halves, 2 * word + 1))
            weight, sign = weight + word_weights[word], np.float32(-1)
        while rest:
            record = 64 * word + lowest_bit(rest)
            rest &= rest - np.uint64(1)
            pair, unit = load(pairs, record), splat(sign * units[np.uint64(record)])
            upper = add(upper, multiply(upper_half(pair), unit))
            lower = add(lower, multiply(lower_half(pair), unit))
            weight += sign * weights[np.uint64(record)]
    both = np.empty((2, LANES), np.float32)
    store(both, 0, upper)
    store(both, 1, lower)
    sums[-1], squares = weight, 0.0
    for lane in range(2 * LANES):
        sums[lane] = both[lane // LANES, lane % LANES]
        squares += sums[lane] ** 2
    return weight, squares / REPLICATES


@kernel
def _sum_by_cell(cells: Cells, size: int, packed: Packed) -> Reals:
    """The same for each of `size` cells."""
    weights, units, pairs = packed
    halves = np.zeros((2 * size, LANES), np.float32)
    sums = np.zeros((size, 2 * LANES + 1))
    for record in range(len(cells)):
        cell = int(cells[record])
        if cell < size:
            pair, unit = load(pairs, record), splat(units[record])
            upper, lower = multiply(upper_half(pair), unit), multiply(lower_half(pair), unit)
            store(halves, 2 * cell, add(load(halves, 2 * cell), upper))
            store(halves, 2 * cell + 1, add(load(halves, 2 * cell + 1), lower))
            sums[cell, 2 * LANES] += weights[record]
    for cell in range(size):
        for lane in range(LANES):
            sums[cell, lane] = halves[2 * cell, lane]
            sums[cell, LANES + lane] = halves[2 * cell + 1, lane]
    return sums
