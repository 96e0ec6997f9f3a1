"""Tables of counts over a few coarsened columns, and a survey round's public list of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.kernels.jit import kernel

if TYPE_CHECKING:
    from mechanism.calibration import Calibration
    from mechanism.sums import Moments

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Axis:
    """A column whose cell v falls in bin `bins[v]`."""

    column: int
    bins: tuple[int, ...]

    @classmethod
    def whole(cls, column: int, size: int) -> Self:
        return cls(column, tuple(range(size)))

    @cached_property
    def array(self) -> NDArray[np.int32]:
        return np.array(self.bins, np.int32)

    @cached_property
    def size(self) -> int:
        return max(self.bins) + 1

    @cached_property
    def is_whole(self) -> bool:
        """Each cell is a bin, in their order."""
        return self.bins == tuple(range(len(self.bins)))


@dataclass(frozen=True)
class Marginal:
    """A partition of the domain. Its cells are numbered with the last axis varying fastest."""

    axes: tuple[Axis, ...]

    @property
    def size(self) -> int:
        return math.prod(axis.size for axis in self.axes)

    @property
    def columns(self) -> frozenset[int]:
        return frozenset(axis.column for axis in self.axes)

    def offsets(self) -> list[NDArray[np.int32]]:
        """For each axis, what each of its column's cells adds to the marginal's cell number."""
        stride, result = self.size, []
        for axis in self.axes:
            stride //= axis.size
            result.append(axis.array * np.int32(stride))
        return result

    def cells(self, codes: Codes) -> NDArray[np.int32]:
        """The cell of each record."""
        cells = np.empty(codes.shape[1], np.int32)
        _locate(cells, codes, 0, *self._lookup)
        return cells

    def counts(self, codes: Codes, weights: Counts | None = None) -> Counts:
        counts = np.zeros(self.size, np.int64)
        _tally(counts, codes, *self._lookup, weights)
        return counts

    @cached_property
    def _lookup(self) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int32]]:
        """The columns, `offsets` padded into one array, and the strides of the whole axes."""
        table = np.zeros((len(self.axes), max(len(axis.bins) for axis in self.axes)), np.int32)
        for row, offsets in zip(table, self.offsets(), strict=True):
            row[: len(offsets)] = offsets
        strides = table[:, :2].max(axis=1) * np.array([axis.is_whole for axis in self.axes])
        return np.array([axis.column for axis in self.axes]), table, strides

    def to_json(self) -> list[Any]:
        return [[axis.column, list(axis.bins)] for axis in self.axes]

    @classmethod
    def from_json(cls, document: list[Any]) -> Self:
        return cls(tuple(Axis(column, tuple(bins)) for column, bins in document))


@dataclass(frozen=True)
class Selection:
    """Asks for the `picks` marginals that are furthest from what the public model `expected`.

    A marginal's score adds up, over its cells, the rows by which the difference exceeds a public
    `slack`. The selection takes `share` of the round's charge.
    """

    expected: Sequence[Counts]
    slack: Sequence[Counts]
    picks: int
    share: float


@dataclass(frozen=True)
class Questionnaire:
    """One round: measure the marginals, or the selection's winners, for `charge` units in all.

    Those that are measured share the charge in proportion to their `weights`. A round with
    `calibrations` has no marginals, and they share its charge equally; a round with `moments` has
    nothing else. `later` is the charge that the rounds after this one are planned to have.
    """

    marginals: Sequence[Marginal]
    weights: Sequence[float]
    charge: int
    selection: Selection | None = None
    calibrations: Sequence["Calibration"] = ()
    later: int = 0
    moments: "Moments | None" = None


@dataclass(frozen=True)
class Measurement:
    """A marginal's released counts, each with discrete Gaussian noise of this sigma."""

    marginal: Marginal
    sigma: float
    counts: Sequence[int]

    def to_json(self) -> dict[str, Any]:
        return {"axes": self.marginal.to_json(), "sigma": self.sigma, "counts": list(self.counts)}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(Marginal.from_json(document["axes"]), document["sigma"], document["counts"])


@kernel
def _locate(
    cells: NDArray[np.int32],
    codes: Codes,
    start: int,
    columns: NDArray[np.int64],
    offsets: NDArray[np.int32],
    strides: NDArray[np.int32],
) -> None:
    cells[:] = 0
    for axis in range(len(columns)):
        values, offset, stride = codes[columns[axis], start:], offsets[axis], strides[axis]
        if stride:  # a product takes a fifth of the time of a look-up
            for record in range(len(cells)):
                cells[record] += np.int32(values[record]) * stride
        else:
            for record in range(len(cells)):
                cells[record] += offset[values[record]]


@kernel
def _tally(
    counts: Counts,
    codes: Codes,
    columns: NDArray[np.int64],
    offsets: NDArray[np.int32],
    strides: NDArray[np.int32],
    weights: Counts | None,
) -> None:
    block = np.empty(4096, np.int32)
    for start in range(0, codes.shape[1], len(block)):
        cells = block[: codes.shape[1] - start]
        _locate(cells, codes, start, columns, offsets, strides)
        count_into(counts, cells, weights, start)


@kernel
def count_into(
    counts: Counts, cells: NDArray[np.int32], weights: Counts | None, start: int
) -> None:
    """Add each record to its cell. The first is record `start` of those that have `weights`."""
    for record in range(len(cells)):
        counts[np.uint32(cells[record])] += 1 if weights is None else weights[start + record]
