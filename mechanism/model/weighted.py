"""A model made of weighted records, with replicates of the weights."""

import copy
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Estimates, Reals, stderr_of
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
from mechanism.model.estimator import Model
from mechanism.model.resampling import resample
from mechanism.model.walk import Lanes, lanes
from mechanism.predicates import NOTHING, Predicate
from mechanism.tabulation import Cells, Flags, Tabulation

Packed = tuple[Reals, NDArray[np.float32], Lanes]
"""For each record: its weight, the unit of its deviations, and those as int16, two to a lane.

One cache line then holds them all, and an answer with its error costs little more than without.
"""

# Bitsets that are summed together, and the words of each that are summed in one go.
_TOGETHER, _WORDS_IN_CACHE = 128, 32
# A table of more cells is read only in sums, to which its empty cells add no more than so many do.
_MOST_UNSEEN = 10_000


def _waves(period: int) -> Reals:
    """A wave of its own length and phase for each replicate. Each row has a mean square of 1."""
    rng = np.random.default_rng(0)
    steps = rng.integers(period // 4, 3 * period // 4, REPLICATES)
    turns = np.outer(np.arange(period), steps) / period + rng.random(REPLICATES)
    waves = np.cos(2 * np.pi * turns)
    return np.asarray(waves / stderr_of(waves)[:, None])


_WAVES = _waves(4093)


class WeightedModel(Model):
    """`weights` are in rows, one for each of the `records`, which `index` indexes.

    Replicates move only the weight that there is. So a count that no record stands for, but that
    the schema allows, gets a standard error of at least `unseen`.
    """

    def __init__(
        self,
        records: Codes,
        index: BitIndex,
        weights: Reals,
        deviations: NDArray[np.floating],
        unseen: float = 0,
    ) -> None:
        self._records, self._index, self._weights = records, index, weights
        self._unseen = unseen
        self._waves = np.roll(_WAVES, zlib.crc32(weights.tobytes()), axis=0)
        """Out of phase with those of another dataset, or they would cancel in a difference."""
        self._packed = _packed(weights, deviations)
        words = np.arange(len(weights), dtype=np.int32) // 64
        totals, moves = _sum_by_cell(words, index.words, self._packed)
        halves = lanes(2 * index.words)
        halves[:] = moves.reshape(-1, LANES)
        self._by_word = totals, halves
        self._ahead: dict[int, tuple[Predicate, float, float]] = {}
        """By the predicate's id: itself, so that the id stays its own, its weight and variance."""
        self._rows = round(float(weights.sum()))
        self.nbytes = records.nbytes + index.nbytes + sum(each.nbytes for each in self._packed)

    def guess(self, predicate: Predicate) -> int:
        return self.appraise(predicate)[0]

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        if (known := self._ahead.get(id(predicate))) is None:
            weight, variance = self._sums(self._index.match(predicate)[None])[0, -2:].tolist()
        else:
            _, weight, variance = known
        if 2 * weight < self._unseen and predicate != NOTHING:
            variance = max(variance, self._unseen**2)
        return min(max(round(weight), 0), self._rows), variance**0.5

    def ready_for(self, predicates: Sequence[Predicate]) -> "WeightedModel":
        ready, found = copy.copy(self), self._sums_of(predicates)[:, -2:].tolist()
        ready._ahead = {id(p): (p, w, v) for p, (w, v) in zip(predicates, found, strict=True)}
        return ready

    def estimate_counts(self, predicates: Sequence[Predicate]) -> Estimates:
        possible = np.array([each != NOTHING for each in predicates], np.bool_)
        return self._with_unseen(_split(self._sums_of(predicates)[:, :-1]), possible)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        found = _sum_by_cell(self.cells(tabulation), tabulation.size, self._packed, np.float32)
        return self._with_unseen(found, tabulation.possible)

    def weighted_records(self) -> tuple[Codes, Estimates]:
        each = np.arange(len(self._weights), dtype=np.int32)
        return self._records, _sum_by_cell(each, len(each), self._packed)

    def records(self) -> tuple[Codes, Reals]:
        return self._records, self._weights

    def cells(self, tabulation: Tabulation) -> Cells:
        return tabulation.cells(self._records, self._index)

    def sum_by(self, cells: Cells, size: int, factors: Reals) -> Estimates:
        weights, units, pairs = self._packed
        scaled = weights * factors, (units * factors).astype(np.float32), pairs
        return _sum_by_cell(cells, size, scaled)

    def varied(self, tabulation: Tabulation, changes: Reals) -> "WeightedModel":
        cells, weights = self.cells(tabulation), self._weights
        shares = weights / np.maximum(np.bincount(cells, weights)[cells], 1e-300)
        deviations = self.weighted_records()[1].deviations
        deviations += shares[:, None] * np.pad(changes, ((0, 1), (0, 0)))[cells]
        return WeightedModel(self._records, self._index, weights, deviations, self._unseen)

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        return resample(self._records, self._weights, rows, rng)

    def _with_unseen(self, found: Estimates, possible: Flags) -> Estimates:
        """What is added is a short wave over the cells, not independent noise. It cancels among
        neighbours, so a block of empty cells is about as uncertain as one."""
        thinning = min(1, (_MOST_UNSEEN / max(int(np.count_nonzero(possible)), 1)) ** 0.5)
        _fill_unseen(*found, possible, thinning * self._unseen, self._waves)
        return found

    def _sums_of(self, predicates: Sequence[Predicate]) -> Reals:
        sums = np.empty((len(predicates), REPLICATES + 2))
        for start in range(0, len(predicates), _TOGETHER):
            programs = list(map(self._index.program, predicates[start : start + _TOGETHER]))
            sums[start : start + _TOGETHER] = self._sums(self._index.run_all(programs))
        return sums

    def _sums(self, sets: Bits) -> Reals:
        sums = np.empty((len(sets), REPLICATES + 2))
        _sum_over(sets, *self._packed, *self._by_word, sums)
        return sums


def _split(sums: Reals) -> Estimates:
    return Estimates(np.maximum(sums[:, -1], 0), np.ascontiguousarray(sums[:, :-1]))


def _packed(weights: Reals, deviations: NDArray[np.floating]) -> Packed:
    units = np.maximum(np.abs(deviations).max(axis=1), 1e-20).astype(np.float32) / 32767
    whole = np.rint(deviations / units[:, None]).astype(np.int32)
    pairs = lanes(len(deviations))
    pairs.view(np.int32)[:] = whole[:, :LANES] << 16 | whole[:, LANES:] & 0xFFFF
    return weights, units, pairs


@kernel
def _sum_over(
    sets: Bits,
    weights: Reals,
    units: NDArray[np.float32],
    pairs: Lanes,
    word_weights: Reals,
    word_halves: Lanes,
    sums: Reals,
) -> None:
    """A row of `sums` for each bitset: its records' deviations by replicate, weight and variance.

    Where a word holds most of its records, the others are taken from the word's own sums. All the
    sets pass over a few records before the next are read, as a large model is far beyond the cache.
    """
    halves, sums[:] = np.zeros((2 * len(sets), LANES), np.float32), 0
    for start in range(0, sets.shape[1], _WORDS_IN_CACHE):
        for row, bits in enumerate(sets):
            upper, lower, weight = load(halves, 2 * row), load(halves, 2 * row + 1), sums[row, -2]
            for word in range(start, min(start + _WORDS_IN_CACHE, len(bits))):
                rest, sign = bits[np.uint64(word)], np.float32(1)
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
            store(halves, 2 * row, upper)
            store(halves, 2 * row + 1, lower)
            sums[row, -2] = weight
    for row in range(len(sets)):
        for lane in range(2 * LANES):
            sums[row, lane] = halves[2 * row + lane // LANES, lane % LANES]
            sums[row, -1] += sums[row, lane] ** 2 / REPLICATES


def _sum_by_cell(
    cells: Cells, size: int, packed: Packed, dtype: DTypeLike = np.float64
) -> Estimates:
    """The weight and the deviations of each of `size` cells. Those are summed as float32."""
    totals, halves = np.zeros(size), lanes(2 * size)
    _add_by_cell(cells, packed, totals, halves)
    return Estimates(np.maximum(totals, 0), np.asarray(halves.reshape(size, REPLICATES), dtype))


@kernel
def _add_by_cell(cells: Cells, packed: Packed, totals: Reals, halves: Lanes) -> None:
    weights, units, pairs = packed
    for record in range(len(cells)):
        cell = int(cells[record])
        if cell < len(totals):
            pair, unit = load(pairs, record), splat(units[record])
            upper, lower = multiply(upper_half(pair), unit), multiply(lower_half(pair), unit)
            store(halves, 2 * cell, add(load(halves, 2 * cell), upper))
            store(halves, 2 * cell + 1, add(load(halves, 2 * cell + 1), lower))
            totals[cell] += weights[record]


@kernel
def _fill_unseen(
    values: Reals, deviations: Reals, possible: Flags, unseen: float, waves: Reals
) -> None:
    for cell in range(len(values)):
        if possible[cell] and 2 * values[cell] < unseen:
            squares = 0.0
            for replicate in range(deviations.shape[1]):
                squares += deviations[cell, replicate] ** 2
            if squares < REPLICATES * unseen**2:
                wave = np.uint32(cell) % np.uint32(len(waves))
                for replicate in range(deviations.shape[1]):
                    deviations[cell, replicate] = unseen * waves[wave, replicate]
