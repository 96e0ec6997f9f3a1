"""The matrix M from weighted records to the released cells, and the systems that it gives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES, add, divide, load, multiply, splat, store, subtract
from mechanism.kernels.jit import kernel
from mechanism.model.walk import Lanes, lanes
from mechanism.tabulation import Cells, NoisyTable

Members = NDArray[np.uint32]
"""Each record's cell in each table, shaped (blocks, records, `BLOCK`)."""
Draws = NDArray[np.floating]

BLOCK = 8
"""Tables whose cells are worked on together: few enough to stay in the processor's cache."""


class Measured:
    """The released cells that hold a record, end to end.

    A record that a table's condition leaves out is in a cell that has no count, and so has
    `precision` 0. So are all records in the places of the last block that have no table. `tables`
    says where each table's cells lie, and which of its own they are.
    """

    def __init__(
        self, records: Codes, index: BitIndex, tables: Sequence[NoisyTable], least_sigma: float = 0
    ) -> None:
        self.members = np.empty((-(-len(tables) // BLOCK), records.shape[1], BLOCK), np.uint32)
        places = [place for block in self.members for place in block.T]
        counts, precision, start = [np.empty(0)], [np.empty(0)], 0
        self.tables: list[tuple[slice, Cells]] = []
        for members, table in zip(places, tables, strict=False):
            cells, size = table.tabulation.cells(records, index), table.tabulation.size
            held = np.bincount(cells, minlength=size + 1) > 0
            members[:] = (np.cumsum(held) + start - 1)[cells]
            counts.append(np.array([*table.counts, 0], np.float64)[held])
            precision.append(np.append(np.full(size, max(table.sigma, least_sigma) ** -2), 0)[held])
            kept = np.flatnonzero(held).astype(np.int32)
            self.tables.append((slice(start, start := start + len(kept)), kept))
        for spare, members in enumerate(places[len(tables) :], start):
            members[:] = spare
        self.counts: Reals = np.concatenate(counts)
        self.precision: Reals = np.concatenate(precision)

    def sums(self, weights: Reals) -> Reals:
        """M·weights."""
        return _sums(self.members, weights, len(self.counts))

    def spread(self, duals: Reals) -> Reals:
        """Mᵀ·duals."""
        return _spread(self.members, np.pad(duals, (0, BLOCK)))

    def conditioned(self, prior: Draws, noise: Draws, variances: Reals, steps: int) -> Lanes:
        """δ − V·Mᵀ·(M·V·Mᵀ + σ²)⁻¹·(M·δ + σ·noise) in each lane, for δ = `prior`.

        Conjugate gradients run on the records' side of the system, not the cells'. That settles
        the largest counts first, so stopping early leaves only a little more of δ in small ones.
        """
        result, cells = lanes(len(prior)), lanes(len(self.counts) + BLOCK)
        precision = np.pad(self.precision, (0, BLOCK))
        sigmas = np.where(self.precision > 0, self.precision, 1) ** -0.5
        result[:] = prior
        np.multiply(noise, sigmas[:, None], out=cells[:-BLOCK])
        work = lanes(len(prior)), lanes(len(prior)), lanes(len(prior))
        _condition(result, cells, self.members, np.sqrt(variances), precision, work, steps)
        return result


@kernel
def gathered(cells: Lanes, members: Members) -> Lanes:
    """Mᵀ·cells in each lane."""
    result = np.empty((members.shape[1], LANES), np.float32)
    _gather(cells, members, result)
    return result


@kernel
def _sums(members: Members, weights: Reals, cells: int) -> Reals:
    sums = np.zeros(cells + BLOCK)
    for block in members:
        for record in range(len(block)):
            weight = weights[record]
            for table in range(BLOCK):
                sums[block[record, table]] += weight
    return sums[:cells]


@kernel
def _spread(members: Members, duals: Reals) -> Reals:
    result = np.zeros(members.shape[1])
    for block in members:
        for record in range(len(block)):
            total = 0.0
            for table in range(BLOCK):
                total += duals[block[record, table]]
            result[record] += total
    return result


@kernel
def _condition(
    result: Lanes,
    cells: Lanes,
    members: Members,
    roots: Reals,
    precision: Reals,
    work: tuple[Lanes, Lanes, Lanes],
    steps: int,
) -> None:
    """Solves (I + R·Mᵀ·P·M·R)·x = R·Mᵀ·P·(M·δ + `cells`), and takes R·x from δ in `result`."""
    residual, direction, product = work
    _through_cells(result, cells, members, precision, residual)
    square = splat(0.0)
    for record in range(len(result)):
        left = multiply(load(residual, record), splat(roots[record]))
        store(residual, record, left)
        square = add(square, multiply(left, left))
    carried = splat(0.0)
    for _ in range(steps):
        for record in range(len(result)):
            ahead = add(load(residual, record), multiply(carried, load(direction, record)))
            store(direction, record, ahead)
            store(product, record, multiply(ahead, splat(roots[record])))
        cells[:] = 0
        _through_cells(product, cells, members, precision, product)
        curvature = splat(1e-30)
        for record in range(len(result)):
            ahead = load(direction, record)
            whole = add(ahead, multiply(load(product, record), splat(roots[record])))
            store(product, record, whole)
            curvature = add(curvature, multiply(ahead, whole))
        length, before, square = divide(square, curvature), square, splat(0.0)
        for record in range(len(result)):
            move = multiply(multiply(length, load(direction, record)), splat(roots[record]))
            store(result, record, subtract(load(result, record), move))
            left = subtract(load(residual, record), multiply(length, load(product, record)))
            store(residual, record, left)
            square = add(square, multiply(left, left))
        carried = divide(square, add(before, splat(1e-30)))


@kernel
def _through_cells(
    given: Lanes, cells: Lanes, members: Members, precision: Reals, result: Lanes
) -> None:
    """`result`, which may be `given`, becomes Mᵀ·P·(M·`given` + `cells`)."""
    for block in members:
        for record in range(len(block)):
            values = load(given, record)
            for table in range(BLOCK):
                cell = np.int64(block[record, table])
                store(cells, cell, add(load(cells, cell), values))
    for row in range(len(cells)):
        store(cells, row, multiply(load(cells, row), splat(precision[row])))
    _gather(cells, members, result)


@kernel
def _gather(cells: Lanes, members: Members, result: Lanes) -> None:
    result[:] = 0
    for block in members:
        for record in range(len(block)):
            total = load(result, record)
            for table in range(BLOCK):
                total = add(total, load(cells, np.int64(block[record, table])))
            store(result, record, total)
