"""The private table. Every method here returns an exact, private value.

Only a plan's verdict and noisy count, `loop.direct` and `survey.draw` may call them.
"""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Domain
from mechanism.kernels.bitsets import BitIndex, ones, unpacked
from mechanism.marginals import Axis, Counts, Marginal
from mechanism.policy import MAX_ROWS
from mechanism.predicates import Predicate


class PrivateTable:
    """`codes` is shaped (columns, lines). With `counts`, line i stands for `counts[i]` rows."""

    def __init__(
        self, domain: Domain, codes: NDArray[np.integer], counts: NDArray[np.integer] | None = None
    ) -> None:
        self.domain = domain
        self._codes = domain.checked(codes)
        self.rows: int = self._codes.shape[1]
        self._counts: Counts | None = None
        if counts is not None:
            if counts.shape != (self.rows,) or counts.dtype.kind not in "iu" or (counts < 0).any():
                raise ValueError("counts must be one whole number, 0 or more, for each line")
            self.rows = sum(counts.tolist())
            self._counts = np.ascontiguousarray(counts, np.int64)
        if not 1 <= self.rows <= MAX_ROWS:
            raise ValueError("a table needs at least one row, and fewer than 2^62")
        self._index = BitIndex(domain, self._codes)

    @property
    def nbytes(self) -> int:
        """For sizing caches only. With `counts` it shows the number of lines, a private value."""
        counts = 0 if self._counts is None else self._counts.nbytes
        return self._codes.nbytes + self._index.nbytes + counts

    def count(self, predicate: Predicate) -> int:
        if self._counts is None:
            return ones(self._index.match(predicate))
        return int(self._rows_matching(predicate).sum())

    def marginal(self, marginal: Marginal) -> Counts:
        for axis in marginal.axes:
            if len(axis.bins) != self.domain.shape[axis.column] or min(axis.bins) < 0:
                raise ValueError("the marginal belongs to another domain")
        return marginal.counts(self._codes, self._counts)

    def partition(self, where: Predicate, columns: Sequence[int]) -> list[int]:
        """The count of `where` in each cell of `columns`, the last varying fastest."""
        groups = Marginal(tuple(Axis.whole(i, self.domain.shape[i]) for i in columns))
        if groups.size > 2**24:
            raise ValueError(f"{groups.size} groups are too many")
        return list(map(int, groups.counts(self._codes, self._rows_matching(where))))

    def _rows_matching(self, predicate: Predicate) -> Counts:
        flags = unpacked(self._index.match(predicate), self._index.records).astype(np.int64)
        return flags if self._counts is None else flags * self._counts

    def __repr__(self) -> str:
        return f"PrivateTable(rows={self.rows})"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a private table is never pickled or copied")
