"""The matrix M from weighted records to the released cells, and the systems that it gives."""

from collections.abc import Sequence
from typing import Any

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
Draws = NDArray[np.floating]


class Measured:
    """The released cells that hold a record, end to end.

    `members` has a row for each record, with its cell in each table. A record that a table's
    condition leaves out is in a cell that has no count, and so has `precision` 0. `tables`
    says where each table's cells lie, and which of its own they are.
    """

    def __init__(
        self, records: Codes, index: BitIndex, tables: Sequence[NoisyTable], least_sigma: float = 0
    ) -> None:
        self.members = np.empty((records.shape[1], len(tables)), np.uint32)
        counts, precision, start = [np.empty(0)], [np.empty(0)], 0
        self.tables: list[tuple[slice, Cells]] = []
        for members, table in zip(self.members.T, tables, strict=True):
            cells, size = table.tabulation.cells(records, index), table.tabulation.size
            held = np.bincount(cells, minlength=size + 1) > 0
            members[:] = (np.cumsum(held) + start - 1)[cells]
            counts.append(np.array([*table.counts, 0], np.float64)[held])
            precision.append(np.append(np.full(size, max(table.sigma, least_sigma) ** -2), 0)[held])
            kept = np.flatnonzero(held).astype(np.int32)
            self.tables.append((slice(start, start := start + len(kept)), kept))
        self.counts: Reals = np.concatenate(counts)
        self.precision: Reals = np.concatenate(precision)

    def sums(self, weights: Reals) -> Reals:
        """M·weights."""
        return _sums(self.members, weights, len(self.counts))

    def spread(self, duals: Reals) -> Reals:
        """Mᵀ·duals."""
        return _spread(self.members, duals)

    def conditioned(self, prior: Draws, noise: Draws, variances: Reals, steps: int) -> Lanes:
        """δ − V·Mᵀ·(M·V·Mᵀ + σ²)⁻¹·(M·δ + σ·noise) in each lane, for δ = `prior`.

        Conjugate gradients run on the records' side of the system, not the cells'. That settles
        the largest counts first, so stopping early leaves only a little more of δ in small ones.
        """
        result, misfit = lanes(len(prior)), lanes(len(self.counts))
        result[:] = prior
        misfit[:] = noise * np.sqrt(self.precision)[:, None]
        work = lanes(len(prior)), lanes(len(prior)), lanes(len(prior))
        _condition(result, misfit, self.members, np.sqrt(variances), self.precision, work, steps)
        return result


@kernel
def gathered(cells: Lanes, members: Members) -> Lanes:
    """Mᵀ·cells in each lane."""
    result = np.empty((len(members), LANES), np.float32)
    for record in range(len(members)):
        store(result, record, _gather(cells, members, record))
    return result


@kernel
def _sums(members: Members, weights: Reals, cells: int) -> Reals:
    sums = np.zeros(cells)
    for record in range(len(members)):
        weight = weights[record]
        for table in range(members.shape[1]):
            sums[members[record, table]] += weight
    return sums


@kernel
def _spread(members: Members, duals: Reals) -> Reals:
    result = np.empty(len(members))
    for record in range(len(members)):
        # Two sums, since each addition waits for the one before.
        even, odd, tables = 0.0, 0.0, members.shape[1]
        for table in range(1, tables, 2):
            even += duals[members[record, table - 1]]
            odd += duals[members[record, table]]
        result[record] = even + odd + (duals[members[record, tables - 1]] if tables % 2 else 0.0)
    return result


@kernel
def _condition(
    result: Lanes,
    misfit: Lanes,
    members: Members,
    roots: Reals,
    precision: Reals,
    work: tuple[Lanes, Lanes, Lanes],
    steps: int,
) -> None:
    """Solves (I + R·Mᵀ·P·M·R)·x = R·Mᵀ·(P·M·δ + `misfit`), and takes R·x from δ in `result`."""
    residual, direction, product = work
    cells = np.zeros_like(misfit)
    for record in range(len(members)):
        _scatter(cells, members, record, load(result, record))
    for cell in range(len(cells)):
        weighed = multiply(load(cells, cell), splat(precision[cell]))
        store(cells, cell, add(weighed, load(misfit, cell)))
    square = splat(0.0)
    for record in range(len(members)):
        left = multiply(_gather(cells, members, record), splat(roots[record]))
        store(residual, record, left)
        square = add(square, multiply(left, left))
    carried = splat(0.0)
    for _ in range(steps):
        cells[:] = 0
        for record in range(len(members)):
            ahead = add(load(residual, record), multiply(carried, load(direction, record)))
            store(direction, record, ahead)
            _scatter(cells, members, record, multiply(ahead, splat(roots[record])))
        for cell in range(len(cells)):
            store(cells, cell, multiply(load(cells, cell), splat(precision[cell])))
        curvature = splat(1e-30)
        for record in range(len(members)):
            ahead = load(direction, record)
            whole = add(ahead, multiply(_gather(cells, members, record), splat(roots[record])))
            store(product, record, whole)
            curvature = add(curvature, multiply(ahead, whole))
        length, before, square = divide(square, curvature), square, splat(0.0)
        for record in range(len(members)):
            move = multiply(multiply(length, load(direction, record)), splat(roots[record]))
            store(result, record, subtract(load(result, record), move))
            left = subtract(load(residual, record), multiply(length, load(product, record)))
            store(residual, record, left)
            square = add(square, multiply(left, left))
        carried = divide(square, add(before, splat(1e-30)))


@kernel
def _scatter(cells: Lanes, members: Members, record: int, values: Any) -> None:
    for table in range(members.shape[1]):
        cell = np.int64(members[record, table])
        store(cells, cell, add(load(cells, cell), values))


@kernel
def _gather(cells: Lanes, members: Members, record: int) -> Any:
    even, odd, tables = splat(0.0), splat(0.0), members.shape[1]
    for table in range(1, tables, 2):
        even = add(even, load(cells, np.int64(members[record, table - 1])))
        odd = add(odd, load(cells, np.int64(members[record, table])))
    if tables % 2:
        even = add(even, load(cells, np.int64(members[record, tables - 1])))
    return add(even, odd)
