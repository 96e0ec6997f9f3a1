"""The matrix M from weighted records to measured values, applied without being formed."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import add, load, multiply, splat, store
from mechanism.kernels.jit import kernel
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.walk import Lanes, lanes

Members = NDArray[np.uint32]
"""Each record's cell in each tabulation, shaped (blocks, records, `_BLOCK`)."""

Factors = NDArray[np.float32]
"""What each record adds to its cells, for a unit of its weight."""

# Tabulations whose cells are worked on together: few enough to stay in the processor's cache.
_BLOCK = 8


class DesignMatrix:
    """Its rows are the values of each measurement in turn, less the cells that hold no record.

    `kept` says which those are. It multiplies one vector in double precision, or `LANES` at once
    in single.
    """

    def __init__(
        self, records: Codes, index: BitIndex, measurements: Sequence[LinearMeasurement]
    ) -> None:
        self.kept: list[NDArray[np.intp]] = []
        self._members: list[tuple[Members, Factors]] = []
        blocks = [sparse.csr_array((0, 0))]
        for factors, alike in groupby(measurements, attrgetter("factors")):
            run = list(alike)
            count = sum(len(each.tabulations) for each in run)
            members = np.empty((-(-count // _BLOCK), records.shape[1], _BLOCK), np.uint32)
            places = (place for block in members for place in block.T)
            start = sum(each.shape[1] for each in blocks)
            for each in run:
                blocks.append(self._rows(each, records, index, places, start))
                start += blocks[-1].shape[1]
            for spare, place in enumerate(places, start):
                place[:] = spare
            blocks.append(sparse.csr_array((0, _BLOCK)))
            found = np.ones(records.shape[1]) if factors is None else factors(records)
            self._members.append((members, found.astype(np.float32)))
        self._records = records.shape[1]
        self._double = sparse.block_diag(blocks, "csr")
        self._single = self._double.astype(np.float32)
        ends = np.cumsum([0, *map(len, self.kept)]).tolist()
        self.spans: list[slice] = list(map(slice, ends, ends[1:]))

    def _rows(
        self,
        measurement: LinearMeasurement,
        records: Codes,
        index: BitIndex,
        places: Iterator[NDArray[np.uint32]],
        first: int,
    ) -> sparse.csr_array:
        """Numbers its filled cells from `first`, and writes each record's into the `places`."""
        held, start, offset = [], first, 0
        for tabulation in measurement.tabulations:
            cells, size = tabulation.cells(records, index), tabulation.size
            # The last cell is for the records that the tabulation leaves out.
            filled = np.bincount(cells, minlength=size + 1) > 0
            numbers = np.cumsum(filled) + start - 1
            next(places)[:] = numbers[cells]
            own = np.flatnonzero(filled[:-1])
            held.append((offset + own, numbers[own] - first))
            start, offset = start + int(filled.sum()), offset + size
        own, numbers = np.concatenate(held, axis=1)
        pick, matrix = sparse.eye_array(start - first, format="csr")[numbers], measurement.matrix
        self.kept.append(own if matrix is None else np.arange(len(measurement.values)))
        return pick if matrix is None else matrix[:, own] @ pick

    def each(self, values: Sequence[Reals | float]) -> Reals:
        """One vector for the rows, from a number, or one for each value, of each measurement."""
        parts = zip(values, self.kept, strict=True)
        found = (
            x[kept] if isinstance(x, np.ndarray) else np.full(len(kept), x) for x, kept in parts
        )
        return np.concatenate([[], *found])

    def times(self, weights: Reals) -> Reals:
        cells = np.zeros(self._double.shape[1])
        for members, factors in self._members:
            _tally(members, weights * factors, cells)
        return np.asarray(self._double @ cells)

    def transposed_times(self, values: Reals) -> Reals:
        cells = self._double.T @ values
        return np.asarray(sum(factors * _look_up(each, cells) for each, factors in self._members))

    def times_lanes(self, weights: Lanes) -> Lanes:
        cells = lanes(self._single.shape[1])
        for members, factors in self._members:
            _tally_lanes(members, factors, np.ascontiguousarray(weights, np.float32), cells)
        return np.asarray(self._single @ cells)

    def transposed_times_lanes(self, values: Lanes) -> Lanes:
        cells, result = lanes(self._single.shape[1]), lanes(self._records)
        cells[:] = self._single.T @ values
        for members, factors in self._members:
            _look_up_lanes(members, factors, cells, result)
        return result


@kernel
def _tally(members: Members, weights: Reals, cells: Reals) -> None:
    for block in members:
        for record in range(len(block)):
            weight = weights[record]
            for place in range(_BLOCK):
                cells[block[record, place]] += weight


@kernel
def _look_up(members: Members, cells: Reals) -> Reals:
    result = np.zeros(members.shape[1])
    for block in members:
        for record in range(len(block)):
            total = 0.0
            for place in range(_BLOCK):
                total += cells[block[record, place]]
            result[record] += total
    return result


@kernel
def _tally_lanes(members: Members, factors: Factors, weights: Lanes, cells: Lanes) -> None:
    for block in members:
        for record in range(len(block)):
            values = multiply(load(weights, record), splat(factors[record]))
            for place in range(_BLOCK):
                cell = np.int64(block[record, place])
                store(cells, cell, add(load(cells, cell), values))


@kernel
def _look_up_lanes(members: Members, factors: Factors, cells: Lanes, result: Lanes) -> None:
    for block in members:
        for record in range(len(block)):
            total = splat(0.0)
            for place in range(_BLOCK):
                total = add(total, load(cells, np.int64(block[record, place])))
            scaled = multiply(total, splat(factors[record]))
            store(result, record, add(load(result, record), scaled))
