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
from mechanism.kernels.jit import kernel
from mechanism.marginals import Counts
from mechanism.predicates import EVERYTHING, NOTHING, Predicate, all_of
from mechanism.tabulation import NoisyTable, Tabulation

Rows = TypeVar("Rows", float, Reals)

# In sigmas of the survey: the least standard error of a guess of 0, and of any larger guess.
_AT_ZERO, _AT_MOST = 0.18, 0.45
_WAVE = np.cos(np.arange(256) * np.pi / 128)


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
        for position in np.flatnonzero(found.stderr**2 < self.highest).tolist():
            least[position] = self.of_count(predicates[position], found.values[position])
        return _raised(found, least, (len(predicates),))

    def under_cells(self, found: Estimates, tabulation: Tabulation) -> Estimates:
        if tabulation.size == 1:
            return self.under_counts(found, [tabulation.predicate([0])])
        least = np.maximum(self._rising(found.values), self._unseen)
        least = np.where(tabulation.possible, np.minimum(least, self._cap(tabulation)), 0.0)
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
    rng = np.random.default_rng(0)
    phases = rng.integers(256, size=REPLICATES)
    steps = np.array([rng.integers(64, 192, REPLICATES) for _ in shape])
    _add_waves(found.deviations, least, np.array(shape), phases, steps)
    return found


@kernel
def _add_waves(
    deviations: Reals, least: Reals, shape: Counts, phases: Counts, steps: Counts
) -> None:
    phase, wave = np.empty_like(phases), np.empty(REPLICATES)
    for cell in range(len(least)):
        lacking = least[cell] * REPLICATES
        for replicate in range(REPLICATES):
            lacking -= deviations[cell, replicate] ** 2
            phase[replicate] = phases[replicate]
        if lacking <= 0:
            continue
        rest, square, shared = cell, 0.0, 0.0
        for axis in range(len(shape) - 1, -1, -1):
            rest, place = divmod(rest, shape[axis])
            for replicate in range(REPLICATES):
                phase[replicate] += place * steps[axis, replicate]
        for replicate in range(REPLICATES):
            wave[replicate] = _WAVE[phase[replicate] & 255]
            square += wave[replicate] ** 2
            shared += wave[replicate] * deviations[cell, replicate]
        size = (np.sqrt(shared**2 + square * lacking) - shared) / square
        for replicate in range(REPLICATES):
            deviations[cell, replicate] += size * wave[replicate]
