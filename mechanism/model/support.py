"""Fits the support: synthetic records that agree with the survey and the hard answers.

A Metropolis step redraws one value of one record from its column's shares. The energy is
Σ precision · (cell count − target)² / 2 over the survey's cells, plus the like for the distance by
which each slab is missed. So the records are as near to independent columns as the evidence allows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, Bits, ones, transposed
from mechanism.kernels.intrinsics import lowest_bit
from mechanism.kernels.jit import kernel
from mechanism.marginals import Measurement
from mechanism.model.bins import LONG, Shares
from mechanism.model.estimator import Progress, no_progress
from mechanism.model.tempering import tempering, thinning
from mechanism.predicates import columns_of
from mechanism.records import Halfspace

Floats = NDArray[np.float32]
Positions = NDArray[np.int64]

# Precisions above these freeze the records.
_WARM, _COLD = 0.1, 0.3
_POOL = 2**18


class Evidence(NamedTuple):
    """Everything released about a table of `rows` rows."""

    domain: Domain
    rows: int
    shares: Sequence[Shares]
    measurements: Sequence[Measurement]
    halfspaces: Sequence[Halfspace] = ()


def independent_records(shares: Sequence[Shares], count: int, rng: np.random.Generator) -> Codes:
    return np.stack([rng.permutation(_quantiles(each, count)) for each in shares])


def fit(
    records: Codes,
    evidence: Evidence,
    sweeps: int,
    quench: int,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> Codes:
    """New records, after `sweeps` warm sweeps and `quench` that cool them.

    Cooling pulls each cell to its recent average, not to its noisy target. That takes out the
    records' own sampling noise without fitting more of the survey's.
    """
    records = records.copy()
    count = records.shape[1]
    cells = _Cells(records, evidence)
    slabs = _Slabs(records, evidence)
    pools = [_quantiles(each, _POOL) for each in evidence.shares]
    settled = cells.counts.copy()
    for sweep in range(sweeps + quench):
        if sweep <= sweeps:
            settled += (cells.counts - settled) / (3 if sweep > sweeps - 6 else 1)
        extra = _COLD * max(sweep - sweeps + 1, 0) / max(quench, 1)
        misses = cells.counts - cells.targets + cells.thinning(settled)
        force = cells.precision * misses + extra * (cells.counts - settled)
        pulls = np.stack([force, (cells.precision + extra) / 2], axis=1).astype(np.float32)
        for column, values in enumerate(records):
            proposals = pools[column][rng.integers(_POOL, size=count)]
            _redraw(
                values,
                proposals,
                np.asarray(rng.standard_exponential(count), np.float32),
                (cells.of_record, cells.counts, pulls, *cells.by_column[column]),
                (slabs.members, slabs.bounds, *slabs.changes(column, proposals)),
            )
            slabs.settle(column, values)
        progress((sweep + 1) / (sweeps + quench))
    return records


def _quantiles(shares: Shares, count: int) -> NDArray[np.uint16]:
    """`count` cells, in order, each as often as its share says."""
    marks = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(shares)[:-1], marks).astype(np.uint16)


class _Cells:
    """The survey's cells, end to end, in units of records."""

    def __init__(self, records: Codes, evidence: Evidence) -> None:
        count, rows = records.shape[1], evidence.rows
        used = [
            each
            for each in evidence.measurements
            if len(each.marginal.axes) > 1 or each.marginal.size <= LONG
        ]
        sizes = [each.marginal.size for each in used]
        starts = np.cumsum([0, *sizes])
        self.of_record = np.empty((len(used), count), np.uint16)
        self.counts, self.targets, self.precision = np.empty((3, starts[-1]))
        self._crossed: list[tuple[slice, list[int], float]] = []
        touching: list[list[tuple[int, NDArray[np.int32]]]] = [[] for _ in records]
        for number, each in enumerate(used):
            span = slice(starts[number], starts[number + 1])
            self.of_record[number] = each.marginal.cells(records)
            self.counts[span] = np.bincount(self.of_record[number], minlength=sizes[number])
            self.targets[span] = np.array(each.counts, np.float64) * (count / rows)
            precision = (rows / each.sigma) ** 2 / (count * tempering(each, rows))
            self.precision[span] = min(precision, _WARM)
            if len(shape := [axis.size for axis in each.marginal.axes]) > 1:
                self._crossed.append((span, shape, each.sigma * count / rows))
            for axis, offsets in zip(each.marginal.axes, each.marginal.offsets(), strict=True):
                touching[axis.column].append((number, offsets))
        # For each column: the marginals that it is in, their first cells, and each value's offsets.
        self.by_column = []
        for size, found in zip(evidence.domain.shape, touching, strict=True):
            numbers = np.array([number for number, _ in found], np.int64)
            table = np.array([offsets for _, offsets in found], np.int32).reshape(-1, size)
            self.by_column.append((numbers, starts[numbers], np.ascontiguousarray(table.T)))

    def thinning(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far below its noisy count to aim in each cell."""
        result = np.zeros(len(counts))
        for span, shape, sigma in self._crossed:
            result[span] = thinning(counts[span].reshape(shape), sigma).ravel()
        return result


class _Slabs:
    """Which records are in each slab. A row of `bounds` is its count, its low and its high."""

    def __init__(self, records: Codes, evidence: Evidence) -> None:
        self._index = BitIndex(evidence.domain, records)
        halfspaces, scale = evidence.halfspaces, records.shape[1] / evidence.rows
        self._programs = [self._index.program(each.predicate) for each in halfspaces]
        self.members = self._index.run_all(self._programs)
        self.bounds = np.empty((len(halfspaces), 3), np.float32)
        touching: list[list[int]] = [[] for _ in records]
        for number, each in enumerate(halfspaces):
            self.bounds[number] = ones(self.members[number]), each.low * scale, each.high * scale
            for column in columns_of(each.predicate):
                touching[column].append(number)
        self._by_column = [np.array(numbers, np.int64) for numbers in touching]

    def changes(self, column: int, proposals: NDArray[np.uint16]) -> tuple[Positions, Bits]:
        """The slabs that name `column`, and those of them that each record would enter or leave."""
        numbers = self._by_column[column]
        self.settle(column, proposals)
        proposed = self._index.run_all([self._programs[number] for number in numbers])
        return numbers, transposed(proposed ^ self.members[numbers], len(proposals))

    def settle(self, column: int, values: NDArray[np.uint16]) -> None:
        if len(self._by_column[column]):
            self._index.set_column(column, values)


@kernel
def _redraw(
    values: NDArray[np.uint16],
    proposals: NDArray[np.uint16],
    allowances: Floats,
    survey: tuple[
        NDArray[np.uint16], NDArray[np.float64], Floats, Positions, Positions, NDArray[np.int32]
    ],
    slabs: tuple[Bits, Floats, Positions, Bits],
) -> None:
    """Offer each record its proposal. A row of `pulls` is a cell's force and half its precision."""
    cells, counts, pulls, marginals, starts, offsets = survey
    members, bounds, numbers, changes = slabs
    for record in range(len(values)):
        old, new = values[record], proposals[record]
        if old == new:
            continue
        energy = np.float32(0)
        for term in range(len(marginals)):
            shift = offsets[new, term] - offsets[old, term]
            cell = starts[term] + cells[np.uint64(marginals[term]), record]
            source, target = np.uint64(cell), np.uint64(cell + shift)
            own = (pulls[source, 1] + pulls[target, 1]) * np.float32(shift != 0)
            energy += pulls[target, 0] - pulls[source, 0] + own
        flag = np.uint64(1) << np.uint64(record & 63)
        for word in range(changes.shape[1]):
            bits = changes[record, word]
            while bits:
                slab = numbers[64 * word + lowest_bit(bits)]
                bits &= bits - np.uint64(1)
                step = -1 if members[slab, record >> 6] & flag else 1
                inside, low, high = bounds[slab, 0], bounds[slab, 1], bounds[slab, 2]
                before = max(low - inside, inside - high, 0)
                after = max(low - inside - step, inside + step - high, 0)
                energy += np.float32(_COLD / 2 * (after * after - before * before))
        if energy >= allowances[record]:
            continue
        values[record] = new
        for term in range(len(marginals)):
            shift = offsets[new, term] - offsets[old, term]
            cell = starts[term] + cells[np.uint64(marginals[term]), record]
            cells[np.uint64(marginals[term]), record] += shift
            source, target = np.uint64(cell), np.uint64(cell + shift)
            pulls[source, 0] -= 2 * pulls[source, 1]
            pulls[target, 0] += 2 * pulls[target, 1]
            counts[source] -= 1
            counts[target] += 1
        for word in range(changes.shape[1]):
            bits = changes[record, word]
            while bits:
                slab = numbers[64 * word + lowest_bit(bits)]
                bits &= bits - np.uint64(1)
                bounds[slab, 0] += -1 if members[slab, record >> 6] & flag else 1
                members[slab, record >> 6] ^= flag
