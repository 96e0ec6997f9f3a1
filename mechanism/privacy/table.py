"""The private table. Every method here returns an exact, private value.

docs/privacy.md lists the files that may call them.
"""

from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Domain
from mechanism.kernels.bitsets import BitIndex, ones, planes_of, sum_in
from mechanism.marginals import Counts, Marginal, count_into
from mechanism.policy import MAX_ROWS, Policy
from mechanism.predicates import EVERYTHING, Predicate
from mechanism.privacy.products import Products
from mechanism.sums import Moments
from mechanism.tabulation import Tabulation


class PrivateTable:
    """`codes` is shaped (columns, lines). With `counts`, line i stands for `counts[i]` rows.

    `max_rows` says that the rows belong to people, and that the caller has kept at most so many
    of each. The number of rows is then private too.
    """

    def __init__(
        self,
        domain: Domain,
        codes: NDArray[np.integer],
        counts: NDArray[np.integer] | None = None,
        max_rows: int | None = None,
    ) -> None:
        self.domain, self.max_rows = domain, max_rows
        self._codes = domain.checked(codes)
        self._rows: int = self._codes.shape[1]
        self._counts: Counts | None = None
        if counts is not None:
            if counts.shape != (self._rows,) or counts.dtype.kind not in "iu" or (counts < 0).any():
                raise ValueError("counts must be one whole number, 0 or more, for each line")
            self._rows = sum(counts.tolist())
            falling = np.argsort(counts)[::-1]  # as `sum_in` needs them
            self._codes = self._codes.take(falling, axis=1)
            self._counts = np.ascontiguousarray(counts[falling], np.int64)
        if not 1 <= self._rows <= MAX_ROWS:
            raise ValueError("a table needs at least one row, and fewer than 2^62")
        self._index = BitIndex(domain, self._codes)
        if self._counts is not None:
            # As many digits as the total has, so that a count's time shows no line's size.
            self._planes = planes_of(self._counts, self._rows.bit_length())
        if any(map(self.count, domain.impossible)):
            raise ValueError("a row meets one of the domain's impossible conditions")

    @property
    def rows(self) -> int:
        if self.max_rows is not None:
            raise ValueError("a table of people keeps its number of rows private; use the plan's")
        return self._rows

    def require_covered(self, policy: Policy) -> None:
        """Every read starts here, so that none is priced for fewer rows than a person has."""
        if self.max_rows is not None and (policy.people is None or policy.shift < self.max_rows):
            raise ValueError(f"the plan does not protect people of {self.max_rows} rows")

    @property
    def nbytes(self) -> int:
        """For sizing caches only. With `counts` it shows the number of lines, a private value."""
        counts = 0 if self._counts is None else self._counts.nbytes + self._planes.nbytes
        return self._codes.nbytes + self._index.nbytes + counts

    def count(self, predicate: Predicate) -> int:
        matching = self._index.match(predicate)
        return ones(matching) if self._counts is None else sum_in(matching, self._planes)

    def tabulate(self, tabulation: Tabulation) -> Counts:
        """The rows in each cell. A row is in one cell at most."""
        tabulation.require_in(self.domain)
        if not tabulation.shape:
            return np.array([self.count(tabulation.where)], np.int64)
        if tabulation.where == EVERYTHING and not tabulation.splits:
            return Marginal(tabulation.axes).counts(self._codes, self._counts)
        counts = np.zeros(tabulation.size + 1, np.int64)
        count_into(counts, tabulation.cells(self._codes, self._index), self._counts, 0)
        return counts[:-1]

    def marginal(self, marginal: Marginal) -> Counts:
        return self.tabulate(Tabulation(axes=marginal.axes))

    def moments(self, question: Moments) -> list[int]:
        """A line's v is clipped as one row's, and its products then count for each of its rows."""
        question.require_in(self.domain)
        products = Products(question.width, int(question.squared_bound), self._rows)
        for start in range(0, self._codes.shape[1], products.BLOCK):
            lines = slice(start, start + products.BLOCK)
            counts = None if self._counts is None else self._counts[lines]
            products.add(question.clipped(self._codes[:, lines]), counts)
        return products.above_diagonal()

    def __repr__(self) -> str:
        shown = f"rows={self._rows}" if self.max_rows is None else f"max_rows={self.max_rows}"
        return f"PrivateTable({shown})"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a private table is never pickled or copied")
