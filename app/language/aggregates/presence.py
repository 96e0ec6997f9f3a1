"""Groups that seem empty. A database has no row for one, so what reads across groups skips it.

Such a group stays in its relation, to be listed, and the column `p` marks it. Noise can hide a few
rows or feign them, so the statement is run again with the doubt decided each way. These scenarios
follow the replicates, and a result's range takes them in.
"""

from typing import NamedTuple, Self

import numpy as np

from app.language.aggregates.estimator import Figures
from app.language.aggregates.order_statistics import STRICTER
from app.language.aggregates.sample import Flags
from mechanism.estimates import Reals
from mechanism.marginals import Counts

ABSENT, SUPPOSED, PRESENT = range(3)
"""The values of `p`. A group that seems empty is supposed to have rows in some scenarios."""

SCENARIOS = 3
"""Only the groups that clearly have rows; then all that may, at their low ends, and their high."""

SKIPPED = (
    "groups that seem empty are skipped by what reads across groups, as in a database. Privacy "
    "hides a few rows, so the ranges allow for their having some"
)


class Presence(NamedTuple):
    """Whether each group of an aggregation has rows."""

    clearly: Flags
    seemingly: Flags
    possibly: Flags

    @classmethod
    def of(cls, rows: Figures, noise: Reals, factor: float) -> Self:
        """`noise` is the standard error of `rows` without the doubt about a cut bin."""
        seemingly = rows.values > factor * noise + 0.5
        clearly = (rows.values > (factor + STRICTER) * noise + 0.5) & (rows.low > 0)
        return cls(clearly, seemingly, rows.high >= 0.5)

    @property
    def doubtful(self) -> Flags:
        return self.possibly & ~self.seemingly

    def marks(self, copies: int) -> Counts:
        """`p`, for the estimates and their replicates, and then for each scenario."""
        usual = PRESENT * self.seemingly
        supposing = usual + SUPPOSED * self.doubtful
        return np.array([*[usual] * copies, PRESENT * self.clearly, supposing, supposing])

    def scenarios(self, figures: Figures, least: float) -> Reals:
        """An aggregate in each scenario. With a row in its group it is at least `least`."""
        null = np.isnan(figures.values)
        # The deviations of a NULL are its replicates.
        low = np.where(null, np.fmin.reduce(figures.deviations, axis=1), figures.low)
        high = np.where(null, np.fmax.reduce(figures.deviations, axis=1), figures.high)
        ends = np.where(self.doubtful, np.maximum([low, high], least), figures.values)
        return np.vstack([figures.values, ends])
