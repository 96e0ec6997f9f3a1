"""What one more row would add to an aggregate, which is what a purchase should measure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.language.aggregates.bounds import Quantile
from app.language.aggregates.calls import Call, estimate
from app.language.aggregates.estimator import Estimator, Figures
from app.language.aggregates.inputs import Input, Released
from app.language.aggregates.sample import Sample
from mechanism.domain import Codes
from mechanism.estimates import Estimates, Reals, stderr_of
from mechanism.marginals import Marginal
from mechanism.tabulation import Tabulation


class Linearised(NamedTuple):
    """Some estimates, of which the first `shown` stand in a table that the statement can read."""

    tabulation: Tabulation
    influence: Callable[[Codes], Reals]
    """Of any records that pass the tabulation's WHERE, shaped (records, `width`)."""
    width: int
    shown: int
    keys: frozenset[int]
    """The columns that make its groups, whose bins must never be merged."""
    weighted: bool


def influence_of(call: Call, input_: Input, released: Released) -> Callable[[Codes], Reals]:
    table = input_.tabulation

    def influence(records: Codes) -> Reals:
        by_cell = _by_cell(call, input_.sample, released.cells[table], released.factor)
        cells = Marginal(table.axes).cells(records) if table.axes else [0] * records.shape[1]
        return np.asarray(by_cell[cells].toarray())

    return influence


def _by_cell(call: Call, sample: Sample, cells: Estimates, factor: float) -> csr_array:
    """Shaped (cells, groups). It is 0 for an extreme and for a count of distinct values."""
    estimator = _Tracing(sample, cells, factor)
    figures, influence = estimate(call.measure, estimator), estimator.influence
    if call.kind in ("count", "sum"):
        influence = sample.values[0] if call.kind == "sum" else np.ones(len(sample.share))
    elif isinstance(wanted := call.measure, Quantile) and 0 < wanted.share < 1:
        rising = float(1 - wanted.share if wanted.descending else wanted.share)
        sides = np.nan_to_num(np.sign(sample.values[0] - figures.values[sample.subcell_group]))
        influence = sides / 2 + rising - 0.5
    if call.kind in ("rank", "moment"):
        # These are known but for a factor, such as the density at a quantile.
        own = sample.total(influence, cells).stderr
        factors = stderr_of(figures.deviations) / np.where(own > 0, own, np.inf)
        influence = influence * factors[sample.subcell_group]
    places = sample.subcell_cell, sample.subcell_group
    return csr_array((sample.share * influence, places), (len(cells.values), sample.groups))


class _Tracing(Estimator):
    """Keeps the influence from which a smooth aggregate's range is found."""

    def __init__(self, sample: Sample, cells: Estimates, factor: float) -> None:
        super().__init__(sample, cells, factor)
        self.influence: Reals = np.zeros(len(sample.share))

    def _smooth(self, values: Reals, influence: Reals, *rest: Any, **named: Any) -> Figures:
        self.influence = np.nan_to_num(influence / self._each(self._divisor))
        return super()._smooth(values, influence, *rest, **named)
