"""The least error of a count.

Replicates move the weight that the model has, so they understate the error of a cell in which it
has little or none. Such a cell may only look empty because noise took its rows away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.predicates import EVERYTHING, NOTHING, Predicate, all_of
from mechanism.tabulation import NoisyTable, Tabulation

Rows = TypeVar("Rows", float, Reals)

# In sigmas of the survey: the least standard error of a guess of 0, and of any larger guess.
_AT_ZERO, _AT_MOST = 0.18, 0.45
_WAVE = np.sqrt(2) * np.cos(np.arange(256) * np.pi / 128)


@dataclass(frozen=True)
class Floor:
    """For records of `grain` rows each and a survey with noise of `sigma`.

    Within one of the `tables` that was measured better than that, its own noise is the floor.
    """

    grain: float = 0
    sigma: float = 0
    tables: Sequence[NoisyTable] = ()

    @cached_property
    def _unseen(self) -> float:
        """Two or three records' worth of rows can go without a record, and a handful always can."""
        return max(1.3 * self.grain**2, 15 * self.grain)

    @cached_property
    def highest(self) -> float:
        """No floor is above this variance."""
        return max(self._unseen, (_AT_MOST * self.sigma) ** 2)

    def of_count(self, predicate: Predicate, guess: float) -> float:
        if predicate in (NOTHING, EVERYTHING):
            return 0
        return min(max(self._rising(guess), self._unseen), self._cap(Tabulation(predicate)))

    def under_counts(self, found: Estimates, predicates: Sequence[Predicate]) -> Estimates:
        least = np.zeros(len(predicates))
        for position in np.flatnonzero(found.stderr**2 < self.highest):
            least[position] = self.of_count(predicates[position], found.values[position])
        return _raised(found, least, (len(predicates),))

    def under_cells(self, found: Estimates, tabulation: Tabulation) -> Estimates:
        if tabulation.size == 1:
            return self.under_counts(found, [tabulation.predicate([0])])
        least = np.maximum(self._rising(found.values), self._unseen)
        least = np.minimum(least, self._cap(tabulation)) * tabulation.possible
        return _raised(found, least, tabulation.shape)

    def _rising(self, guess: Rows) -> Rows:
        rise = (_AT_MOST**2 - _AT_ZERO**2) * guess / (guess + self.sigma / 3 + 1e-9)
        return (_AT_ZERO**2 + rise) * self.sigma**2

    @cached_property
    def _finer(self) -> list[NoisyTable]:
        return sorted((t for t in self.tables if t.sigma**2 < self.highest), key=lambda t: t.sigma)

    def _cap(self, asked: Tabulation) -> float:
        for table in self._finer:
            measured = table.tabulation
            if asked.columns <= measured.columns and _implies(asked.where, measured.where):
                return table.sigma**2
        return self.highest


NO_FLOOR = Floor()


def _implies(first: Predicate, second: Predicate) -> bool:
    """As far as their normal forms show it."""
    return all_of((first, second)) == first


def _raised(found: Estimates, least: Reals, shape: tuple[int, ...]) -> Estimates:
    """Add to the replicates of each cell whose variance is below its `least`.

    What is added is a short wave along each axis, not independent noise. It cancels among
    neighbours, so a block of empty cells is as uncertain as one, however finely it is divided.
    """
    deviations = found.deviations
    lacking = least - np.einsum("kr,kr->k", deviations, deviations) / REPLICATES
    needy = np.flatnonzero(lacking > 0)
    rng = np.random.default_rng(0)
    phases = np.tile(rng.integers(256, size=REPLICATES, dtype=np.uint8), (len(needy), 1))
    for places in np.unravel_index(needy, shape):
        phases += places.astype(np.uint8)[:, None] * rng.integers(64, 192, REPLICATES, np.uint8)
    waves = _WAVE[phases]
    waves *= np.sqrt(lacking[needy] * REPLICATES / np.einsum("kr,kr->k", waves, waves))[:, None]
    deviations[needy] += waves
    return found
