"""Every release in one form: noisy values of a linear function of the table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mechanism.domain import Codes
from mechanism.estimates import Reals, surprise
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable, Tabulation


@dataclass(frozen=True, eq=False)
class LinearMeasurement:
    """`values` = `matrix` · (the cells of the `tabulations`, end to end) + noise of `sigma`.

    With no matrix, the values are the cells of one tabulation. With `factors`, a row adds to its
    cells not 1 but its record's factor.
    """

    tabulations: tuple[Tabulation, ...]
    matrix: sparse.csr_array | None
    values: Reals
    sigma: float
    factors: Callable[[Codes], Reals] | None = None

    @property
    def surprise(self) -> float:
        return self.sigma * surprise(len(self.values))


def of_table(table: NoisyTable) -> LinearMeasurement:
    values = np.array(table.counts, np.float64)
    return LinearMeasurement((table.tabulation,), None, values, table.sigma)


def of_sum(released: NoisySum) -> LinearMeasurement:
    """In units of the longest vector, so that a row adds at most 1, as it does to a count."""
    question, unit = released.question, released.question.bound
    matrix = sparse.csr_array(question.clipped.T / unit)
    values = np.array(released.totals, np.float64) / unit
    return LinearMeasurement((question.tabulation,), matrix, values, released.sigma / unit)
