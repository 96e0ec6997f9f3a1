"""The survey's releases so far, as one vector of noisy values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mechanism.domain import Domain
from mechanism.estimates import Reals
from mechanism.marginals import Measurement
from mechanism.model import measurements, prior, shares
from mechanism.model.bins import Shares
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.products import ScoreProducts
from mechanism.records import Round
from mechanism.sums import NoisyMoments
from mechanism.tabulation import NoisyTable


class Survey:
    """The vector has the moments' products first, and then the cells of each table in turn.

    `single_gains` are for the tables of one column, which come before all others.
    """

    def __init__(self, domain: Domain, rows: int, rounds: Sequence[Round]) -> None:
        self.domain, self.rows = domain, rows
        stored = (table for each in rounds for table in each.content["marginals"])
        self.tables = list(map(Measurement.from_json, stored))
        self.shares: list[Shares] = [np.full(size, 1 / size) for size in domain.shape]
        self.single_gains: list[Reals] = []
        by_cell: dict[int, Measurement] = {}
        for single in (each for each in self.tables if len(each.marginal.axes) == 1):
            (axis,), gains = single.marginal.axes, np.full(single.marginal.size, prior.MOST_GAIN)
            if cells := by_cell.get(at := axis.column):
                self.shares[at] = shares.with_ranges(self.shares[at], cells, single, rows)
            elif axis.size == len(axis.bins):
                by_cell[at] = single
                self.shares[at], gains = shares.from_cells(domain.columns[at], single, rows)
            self.single_gains.append(gains)
        self.products: ScoreProducts | None = None
        for each in rounds:
            if moments := each.content.get("moments"):
                self.products = ScoreProducts(NoisyMoments.from_json(moments), domain, self.shares)

    @cached_property
    def measurements(self) -> list[LinearMeasurement]:
        tables = [measurements.of_table(NoisyTable.of(each)) for each in self.tables]
        return [self.products.measurement, *tables] if self.products else tables

    @cached_property
    def values(self) -> Reals:
        return np.concatenate([[], *(each.values for each in self.measurements)])

    @cached_property
    def sigmas(self) -> Reals:
        parts = (np.full(len(each.values), each.sigma) for each in self.measurements)
        return np.concatenate([[], *parts])

    @property
    def sigma(self) -> float:
        """The noise on a typical table."""
        return float(np.median([each.sigma for each in self.tables] or [self.rows]))

    def split(self, vector: Reals) -> list[Reals]:
        """The part of a vector for each of the `measurements`."""
        return np.split(vector, np.cumsum([len(each.values) for each in self.measurements]))[:-1]
