"""The distinct rows of a model's design, and the errors of a statistic on them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array

from app.language.models.records import Totals
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.statistics.inference import Errors

Columns = Sequence[Reals]
"""For each variable, a matrix with a line for each row."""

Influence = Callable[[Columns], Reals]

Bins = Mapping[int, Counts]
"""For each of the schema's columns that is involved, the bin of each row."""

Placing = Mapping[int, Reals]
"""For some of those columns, the share of its bin's rows that each part of a bin has."""


class Placed(NamedTuple):
    """`share` is how much of each row passes WHERE and has no NULL."""

    share: Reals
    columns: Columns

    def times(self, influence: Influence) -> Reals:
        found = self.share[:, None] * influence(self.columns)
        found[self.share <= 0] = 0
        return found


class Lean(NamedTuple):
    """The two ends of a column's bins, and how far each bin leans to the high one by replicate."""

    column: int
    low: Placing
    high: Placing
    draws: Reals


class Observations(NamedTuple):
    """Survey weights are scaled to a mean of 1."""

    totals: Totals
    bins: Bins
    placed: Placed
    place: Callable[[Bins, Placing], Placed]
    leans: Sequence[Lean]

    @property
    def columns(self) -> Columns:
        return self.placed.columns

    @property
    def weights(self) -> Reals:
        return self.totals.weights * self.placed.share

    @property
    def rows(self) -> float:
        return float(self.totals.rows @ self.placed.share)

    def where(self, part: Callable[[Columns], Reals | float]) -> Self:
        """With only so much of each row, and without the rows that then have no weight."""

        def place(bins: Bins, moved: Placing) -> Placed:
            share, columns = self.place(bins, moved)
            return Placed(share * part(columns), columns)

        share = self.placed.share * part(self.columns)
        rows = np.flatnonzero(self.totals.weights * share > 0)
        return self._replace(
            totals=Totals(*(each.take(rows, axis=0) for each in self.totals)),
            bins={column: bins[rows] for column, bins in self.bins.items()},
            placed=Placed(share[rows], [column.take(rows, axis=0) for column in self.columns]),
            place=place,
        )

    def errors(self, influence: Influence) -> Errors:
        each, share, totals = influence(self.columns), self.placed.share, self.totals
        deviations = (each.T * share) @ totals.noise
        for column, *ends, draws in self.leans:
            low, high = (self.place(self.bins, end).times(influence) for end in ends)
            places = self.bins[column], np.arange(len(share) + 1)
            by_bin = csc_array((totals.weights / 2, *places), (len(draws), len(share)))
            deviations += (by_bin @ (high - low)).T @ draws
        return Errors(deviations, each, self.weights, totals.variances * share)

    def deviations(self, errors: Errors) -> Reals:
        """Those to show, which have sampling error too if it was asked for."""
        sampled = (errors.influence.T * self.placed.share) @ self.totals.sampled
        return np.asarray(errors.deviations + sampled)
