"""Pearson's test of independence in a two-way table."""

import numpy as np

from mechanism.estimates import Reals
from mechanism.statistics.statistic import Contrasts


def chi_square(first: Reals, second: Reals, *, weights: Reals) -> Contrasts:
    """Each cell's count, less that expected. `first` and `second` have a column for each value."""
    rows = weights.sum()
    p, q = weights @ first / rows, weights @ second / rows

    def influence(first: Reals, second: Reals) -> Reals:
        return np.reshape((first - p)[:, :, None] * (second - q)[:, None], (len(first), -1))

    covariance = rows * np.kron(np.diag(p) - np.outer(p, p), np.diag(q) - np.outer(q, q))
    return Contrasts(weights @ influence(first, second), influence, np.asarray(covariance))
