"""Σ count·v·vᵀ over the lines of a table: exact at any size, and at the speed of floats."""

import numpy as np

from mechanism.marginals import Counts

# A float holds every integer up to this, so products and sums that stay within it never round,
# in whatever order BLAS takes them.
_EXACT = 2**53
_HALF = 26


class Products:
    """For vectors whose squared length is at most `squared_bound`, and `rows` rows in all.

    Counts are taken a few binary digits at a time: so few that a block's sum is within `_EXACT`.
    """

    BLOCK = 1024

    def __init__(self, width: int, squared_bound: int, rows: int) -> None:
        self._digits = (_EXACT // (squared_bound * self.BLOCK)).bit_length() - 1
        if rows * squared_bound <= _EXACT:
            self._digits = rows.bit_length()
        self._places = range(0, rows.bit_length(), self._digits)
        # Each block's sum is split in two, so that 2^35 blocks fit in 64 bits.
        self._high, self._low = np.zeros((2, len(self._places), width, width), np.int64)

    def add(self, vectors: Counts, counts: Counts | None) -> None:
        """Up to `BLOCK` lines. With no `counts`, each is one row."""
        reals = vectors.astype(np.float64)
        for number, place in enumerate([0] if counts is None else self._places):
            weighted = reals
            if counts is not None:
                weighted = reals * (counts[:, None] >> place & (1 << self._digits) - 1)
            sums = (weighted.T @ reals).astype(np.int64)
            self._high[number] += sums >> _HALF
            self._low[number] += sums & (1 << _HALF) - 1

    def above_diagonal(self) -> list[int]:
        above = np.triu_indices(self._low.shape[1], 1)
        totals = np.zeros(len(above[0]), object)
        for high, low, place in zip(self._high, self._low, self._places, strict=True):
            totals += ((high[above].astype(object) << _HALF) + low[above].astype(object)) << place
        return list(totals)
