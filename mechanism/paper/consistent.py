"""The set C of databases that agree with the hard answers, as the loop sees it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.estimates import Estimates
from mechanism.kernels.bitsets import BitIndex, unpacked
from mechanism.model.estimator import Model
from mechanism.model.resampling import resample
from mechanism.paper.verdict import Spread
from mechanism.predicates import Predicate
from mechanism.tabulation import Tabulation


class Cells:
    """The paper's X: one record for each cell of the domain."""

    def __init__(self, domain: Domain) -> None:
        self.records = domain.every_cell()
        self.size = domain.size
        self._index = BitIndex(domain, self.records)

    def matching(self, predicate: Predicate) -> NDArray[np.bool_]:
        return unpacked(self._index.match(predicate), self.size)


class ConsistentSet(Model, ABC):
    """Once `exhausted`, it stands for the last set that was not empty."""

    def __init__(self, cells: Cells, rows: int, exhausted: bool) -> None:
        self._cells = cells
        self._rows = rows
        self.exhausted = exhausted

    @abstractmethod
    def spread(self, predicate: Predicate) -> Spread:
        """What the databases answer. Both r and the median are computed from this."""

    @property
    @abstractmethod
    def _histogram(self) -> NDArray[np.float64]:
        """A weight for each cell, such that a table in these proportions keeps to the slabs."""

    def guess(self, predicate: Predicate) -> int:
        return self.spread(predicate).median(self._rows)

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        """Nothing calibrates these sets, so a guess alone may be off by any number of rows."""
        return self.guess(predicate), float(self._rows)

    def estimate_counts(self, predicates: Sequence[Predicate]) -> Estimates:
        return Estimates.of_noise(list(map(self.guess, predicates)), self._rows)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        return self.estimate_counts([tabulation.predicate([c]) for c in range(tabulation.size)])

    def sample(self, rows: int, rng: np.random.Generator) -> Codes:
        return resample(self._cells.records, self._histogram, rows, rng)


def spread_of(answers: NDArray[np.integer], whole: int) -> Spread:
    values, weights = np.unique(answers, return_counts=True)
    return Spread(values.tolist(), weights.tolist(), whole)
