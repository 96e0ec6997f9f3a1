"""The least error of a count. A cell in which the model has no record may still hold a few rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.predicates import EVERYTHING, NOTHING, Predicate, all_of, negate
from mechanism.tabulation import NoisyTable, Tabulation

_WAVE = np.sqrt(2) * np.cos(np.arange(256) * np.pi / 128)


@dataclass(frozen=True)
class Floor:
    """`variance` holds everywhere but within the `finer` tables, which were measured better."""

    variance: float
    finer: Sequence[NoisyTable] = ()

    def of_count(self, predicate: Predicate) -> float:
        return 0 if predicate in (NOTHING, EVERYTHING) else self._within(Tabulation(predicate))

    def under_counts(self, found: Estimates, predicates: Sequence[Predicate]) -> Estimates:
        least = np.zeros(len(predicates))
        for position in np.flatnonzero(found.stderr**2 < self.variance):
            least[position] = self.of_count(predicates[position])
        return _raised(found, least, (len(predicates),))

    def under_cells(self, found: Estimates, tabulation: Tabulation) -> Estimates:
        if not self.variance or not (tabulation.shape or self.of_count(tabulation.where)):
            return found
        least = np.where(tabulation.possible, self._within(tabulation), 0.0)
        return _raised(found, least, tabulation.shape or (1,))

    def _within(self, asked: Tabulation) -> float:
        covering = (
            table.sigma**2
            for table in self.finer
            if asked.columns <= table.tabulation.columns
            and all_of((asked.where, negate(table.tabulation.where))) == NOTHING
        )
        return min((self.variance, *covering))


NO_FLOOR = Floor(0)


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
