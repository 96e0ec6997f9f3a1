"""The basic implementation: C is a list of every database of m rows, as histograms."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Domain
from mechanism.model.estimator import Estimator, Progress, no_progress
from mechanism.paper.consistent import Cells, ConsistentSet, spread_of
from mechanism.paper.verdict import Spread
from mechanism.predicates import Predicate
from mechanism.records import Halfspace

MOST_DATABASES = 2**21
MOST_ENTRIES = 2**24
"""Of databases × cells."""

Histograms = NDArray[np.unsignedinteger]
"""Shaped (cells, databases)."""


def database_count(cells: int, m: int) -> int:
    """A database is unordered, so there are fewer than the paper's bound |X|^m."""
    return math.comb(m + cells - 1, m)


def largest_m(cells: int) -> int:
    """The largest size whose databases can be listed; 0 if none can."""
    most = min(MOST_DATABASES, MOST_ENTRIES // cells)
    beyond = 1
    while database_count(cells, beyond) <= most:
        beyond *= 2
    return bisect_right(range(1, beyond), most, key=lambda m: database_count(cells, m))


def every_database(cells: int, m: int) -> Histograms:
    """Step 1. Cell by cell, each partial database branches on how many of its rows go there."""
    histograms = np.empty((cells, database_count(cells, m)), np.min_scalar_type(m))
    left = np.array([m])
    for cell in range(cells - 1):
        ends = np.cumsum(left + 1)
        before, left = (
            np.repeat(left, left + 1),
            np.repeat(ends, left + 1) - 1 - np.arange(ends[-1]),
        )
        if cell == cells - 2:
            histograms[cell:] = before - left, left
        else:
            ways = np.array([database_count(cells - cell - 1, rest) for rest in range(m + 1)])
            histograms[cell] = np.repeat(before - left, ways[left])
    return histograms


class Databases(ConsistentSet):
    def __init__(
        self, cells: Cells, rows: int, m: int, histograms: Histograms, exhausted: bool = False
    ) -> None:
        super().__init__(cells, rows, exhausted)
        self._m = m
        self.histograms = histograms
        self.nbytes = histograms.nbytes

    def spread(self, predicate: Predicate) -> Spread:
        return spread_of(self._answers(predicate), self._m)

    def cut(self, halfspace: Halfspace) -> "Databases":
        """Step 2(e)."""
        least = -(-halfspace.low * self._m // self._rows)
        most = halfspace.high * self._m // self._rows
        answers = self._answers(halfspace.predicate)
        kept = (least <= answers) & (answers <= most)
        if self.exhausted or not kept.any():
            return Databases(self._cells, self._rows, self._m, self.histograms, exhausted=True)
        return Databases(self._cells, self._rows, self._m, self.histograms.compress(kept, axis=1))

    def _answers(self, predicate: Predicate) -> NDArray[np.int32]:
        inside = self.histograms[self._cells.matching(predicate)]
        return np.asarray(inside.sum(axis=0, dtype=np.int32))

    @cached_property
    def _histogram(self) -> NDArray[np.float64]:
        return np.asarray(self.histograms.mean(axis=1))


class BasicEstimator(Estimator):
    def __init__(self, domain: Domain, rows: int, m: int) -> None:
        self._databases = Databases(Cells(domain), rows, m, every_database(domain.size, m))
        self._cuts = 0

    def model(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> Databases:
        for halfspace in halfspaces[self._cuts :]:
            self._databases = self._databases.cut(halfspace)
            self._cuts += 1
        return self._databases
