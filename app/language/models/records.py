"""The model's records, taken as a sample of a population."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from app.language.aggregates.sample import leans
from app.language.conditions.catalog import catalog_of
from app.language.conditions.ordered import OrderedAxis
from app.language.schema import Schema
from mechanism.domain import Codes
from mechanism.estimates import Estimates, Reals
from mechanism.model.ageing import drift
from mechanism.model.estimator import Model
from mechanism.statistics.sampling import sampling_deviations
from mechanism.statistics.survey_weights import bin_means
from mechanism.tabulation import Cells, Tabulation

_WORST_CASE = (
    "the model cannot tell whose rows are whose, so sampling error is that of the worst case, in "
    "which every person has {} equal rows"
)


class Totals(NamedTuple):
    """Of the records in each of some groups."""

    rows: Reals
    weights: Reals
    """The rows, times their survey weights if those apply."""
    noise: Reals
    """The deviations of `weights` by replicate."""
    variances: Reals
    """Of `weights`, from one sample to the next."""
    sampled: Reals
    """Draws of that sampling error by replicate, if it was asked for, or else a column of 0."""

    def over(self, unit: float) -> Self:
        """With the survey weights divided by `unit`."""
        rows, weights, noise, variances, sampled = self
        return type(self)(rows, weights / unit, noise / unit, variances / unit**2, sampled / unit)


class Records:
    """Nothing is taken from the model until it is needed. `changes` rows may have changed since."""

    def __init__(self, model: Model, schema: Schema, *, sampling: bool, changes: int = 0) -> None:
        self.model, self._schema, self.sampling, self._changes = model, schema, sampling, changes

    @property
    def warnings(self) -> set[str]:
        """For a reply that holds sampling error."""
        return {_WORST_CASE.format(most)} if (most := self._schema.max_rows) > 1 else set()

    def totals(self, groups: Cells, size: int, *, weighted: bool, drifting: bool = True) -> Totals:
        """`groups` has each record's group, or `size` for none."""
        rows = self.model.records()[1]
        factors = np.ones(len(rows))
        if weighted:
            bins, (means, doubts) = self.survey_weights
            factors = means[bins]
        weights, noise = self.model.sum_by(groups, size, factors)
        if weighted:
            noise += csr_array((rows, (groups, bins)), (size + 1, len(means)))[:-1] @ doubts
        shape = size + 1, len(rows)
        adding = csc_array((factors, groups, np.arange(len(rows) + 1, dtype=np.int32)), shape)
        if self._changes and drifting:
            noise += (adding @ self._drift)[:-1]
        return Totals(
            np.bincount(groups, rows, size + 1)[:-1].astype(np.float64),
            weights,
            noise,
            (adding @ (factors * rows))[:-1] * self._schema.max_rows,
            (adding @ self._draws)[:-1] if self.sampling else np.zeros((size, 1)),
        )

    def sampling_error(self, table: Tabulation, *, weighted: bool = False) -> Reals:
        """Deviations to add to those of the table's cells."""
        return self.totals(self.model.cells(table), table.size, weighted=weighted).sampled

    def sampling_error_of(self, counts: Reals, rows: int | None) -> Reals:
        """The same for one bought table, drawn from its own counts and not from any record."""
        outside = max((rows or 0) - counts.sum(), 0)
        return self._sampled(np.append(counts, outside), fixed_total=rows is not None)[:-1]

    def weighted(self, tabulation: Tabulation) -> Estimates:
        """The sum of the survey weights in each cell. Its errors leave out `changed_weight`."""
        cells = self.model.cells(tabulation)
        found = self.totals(cells, tabulation.size, weighted=True, drifting=False)
        seen = self.model.sum_by(cells, tabulation.size, np.ones(len(cells)))
        # The model also doubts that a cell with no record is empty. Its rows get the mean weight.
        unseen = self.model.estimate(tabulation).deviations - seen.deviations
        return Estimates(found.weights, found.noise + self._mean_weight * unseen)

    @property
    def changed_weight(self) -> int:
        """That of the rows that may have changed, at the mean survey weight."""
        return math.ceil(self._changes * self._mean_weight)

    @cached_property
    def _mean_weight(self) -> float:
        bins, (means, _) = self.survey_weights
        return float(np.average(means[bins], weights=self.model.records()[1]))

    @cached_property
    def _draws(self) -> Reals:
        return self._sampled(self.model.records()[1], fixed_total=self._schema.person is None)

    @cached_property
    def _drift(self) -> Reals:
        return drift(self.model.records()[1], self._changes)

    def _sampled(self, weights: Reals, *, fixed_total: bool) -> Reals:
        return sampling_deviations(weights, self._schema.max_rows, fixed_total=fixed_total)

    @cached_property
    def survey_weights(self) -> tuple[Codes, Estimates]:
        """Each record's cell in their column, and the mean of each cell. That of NULL is 0."""
        axis = catalog_of(self._schema).find(self._schema.weight or "")
        assert isinstance(axis, OrderedAxis)
        bins = self.model.records()[0][axis.position]
        low, high = np.array(list(map(axis.extent, range(axis.values))), np.float64).T
        rows = np.bincount(bins, self.model.records()[1], axis.size)[: axis.values]
        means, wide = low.copy(), low < high
        means[wide] = bin_means(low[wide], high[wide], (rows + 1)[wide] / np.diff(axis.cuts)[wide])
        doubts = np.minimum(means - low, high - means)[:, None] * leans(axis.values, axis.position)
        return bins, Estimates(np.append(means, 0), np.pad(doubts, ((0, 1), (0, 0))))
