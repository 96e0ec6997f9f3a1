"""The matrix M from weighted records to the released cells, and the systems that it gives."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES, add, load, multiply, splat, store, subtract
from mechanism.kernels.jit import kernel
from mechanism.model.walk import Lanes, lanes
from mechanism.tabulation import NoisyTable

Members = NDArray[np.uint32]


class Measured:
    """The released cells that hold a record, end to end.

    `members` has a row for each record, with its cell in each table. A record that a table's
    condition leaves out is in a cell that has no count, and so has `precision` 0.
    """

    def __init__(self, records: Codes, index: BitIndex, tables: Sequence[NoisyTable]) -> None:
        by_table = np.empty((len(tables), records.shape[1]), np.uint32)
        counts, precision, start = [np.empty(0)], [np.empty(0)], 0
        self.spans: list[slice] = []
        for members, table in zip(by_table, tables, strict=True):
            cells, size = table.tabulation.cells(records, index), table.tabulation.size
            held = np.bincount(cells, minlength=size + 1) > 0
            members[:] = (np.cumsum(held) + start - 1)[cells]
            counts.append(np.array([*table.counts, 0], np.float64)[held])
            precision.append(np.append(np.full(size, table.sigma**-2), 0)[held])
            self.spans.append(slice(start, start := start + int(held.sum())))
        self.members = np.ascontiguousarray(by_table.T)
        self.counts: Reals = np.concatenate(counts)
        self.precision: Reals = np.concatenate(precision)

    def sums(self, weights: Reals) -> Reals:
        """M·weights."""
        return _sums(self.members, weights, len(self.counts))

    def spread(self, duals: Reals) -> Reals:
        """Mᵀ·duals."""
        return _spread(self.members, duals)

    def conditioned(self, prior: Reals, noise: Reals, variances: Reals, steps: int) -> Lanes:
        """δ − V·Mᵀ·(M·V·Mᵀ + σ²)⁻¹·(M·δ + σ·noise) in each lane, for δ = `prior`.

        It takes `steps` of conjugate gradients, on the system scaled to a diagonal of ones.
        """
        diagonal = self.precision * self.sums(variances) + 1
        scale, own = np.sqrt(self.precision / diagonal), 1 / diagonal
        work = lanes(len(scale)), lanes(len(scale)), lanes(len(scale)), lanes(len(scale))
        result = lanes(len(prior))
        result[:] = prior
        work[0][:] = noise * np.sqrt(own)[:, None]
        _condition(result, self.members, variances, scale, own, work, steps)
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
    prior: Lanes,
    members: Members,
    variances: Reals,
    scale: Reals,
    own: Reals,
    work: tuple[Lanes, Lanes, Lanes, Lanes],
    steps: int,
) -> None:
    """`work` starts as the scaled noise and three arrays of zeros. `prior` becomes the result."""
    residual, direction, scaled, product = work
    records, tables = members.shape
    pulled = np.empty((records, LANES), np.float32)
    # For each lane: the residual's square, the one before, the curvature, and a quotient.
    numbers = np.zeros((4, LANES), np.float32)
    for record in range(records):
        for table in range(tables):
            held = np.int64(members[record, table])
            store(product, held, add(load(product, held), load(prior, record)))
    for cell in range(len(scale)):
        left = add(load(residual, cell), multiply(load(product, cell), splat(scale[cell])))
        store(residual, cell, left)
        store(numbers, 0, add(load(numbers, 0), multiply(left, left)))
    for _ in range(steps):
        for cell in range(len(scale)):
            ahead = add(load(residual, cell), multiply(load(numbers, 3), load(direction, cell)))
            store(direction, cell, ahead)
            store(scaled, cell, multiply(ahead, splat(scale[cell])))
            store(product, cell, splat(0.0))
        for record in range(records):
            pull = splat(0.0)
            for table in range(tables):
                pull = add(pull, load(scaled, np.int64(members[record, table])))
            pull = multiply(pull, splat(variances[record]))
            store(pulled, record, pull)
            for table in range(tables):
                held = np.int64(members[record, table])
                store(product, held, add(load(product, held), pull))
        curvature = splat(1e-30)
        for cell in range(len(scale)):
            ahead = load(direction, cell)
            whole = multiply(load(product, cell), splat(scale[cell]))
            whole = add(whole, multiply(ahead, splat(own[cell])))
            store(product, cell, whole)
            curvature = add(curvature, multiply(ahead, whole))
        store(numbers, 2, curvature)
        for lane in range(LANES):
            numbers[1, lane] = numbers[0, lane]
            numbers[3, lane] = numbers[0, lane] / numbers[2, lane]
        length, square = load(numbers, 3), splat(0.0)
        for record in range(records):
            move = multiply(length, load(pulled, record))
            store(prior, record, subtract(load(prior, record), move))
        for cell in range(len(scale)):
            left = subtract(load(residual, cell), multiply(length, load(product, cell)))
            store(residual, cell, left)
            square = add(square, multiply(left, left))
        store(numbers, 0, square)
        for lane in range(LANES):
            numbers[3, lane] = numbers[0, lane] / (numbers[1, lane] + np.float32(1e-30))
