"""The survey's releases so far, as one vector of noisy values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mechanism.domain import Domain
from mechanism.estimates import Reals
from mechanism.marginals import Measurement
from mechanism.model import measurements, shares
from mechanism.model.bins import Shares
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.products import ScoreProducts
from mechanism.records import Round
from mechanism.sums import NoisyMoments
from mechanism.tabulation import NoisyTable


@dataclass(frozen=True, eq=False)
class Survey:
    """The vector has the moments' products first, and then the cells of each table in turn.

    `released` are the tables as they were drawn, and `shares` rest on those of one column.
    """

    domain: Domain
    rows: int
    shares: Sequence[Shares]
    released: Sequence[Measurement] = ()
    products: ScoreProducts | None = None

    @classmethod
    def empty(cls, domain: Domain, rows: int) -> Self:
        return cls(domain, rows, [np.full(size, 1 / size) for size in domain.shape])

    def after(self, new: Round) -> Self:
        """With one more round."""
        tables = list(map(Measurement.from_json, new.content["marginals"]))
        released, found = [*self.released, *tables], list(self.shares)
        for (column,) in {each.marginal.columns for each in tables if _is_single(each)}:
            own = [each for each in released if each.marginal.columns == {column}]
            found[column] = shares.of_column(self.domain.columns[column], own, self.rows)
        products = self.products
        if moments := new.content.get("moments"):
            products = ScoreProducts(NoisyMoments.from_json(moments), self.domain, found)
        return type(self)(self.domain, self.rows, found, released, products)

    @cached_property
    def tables(self) -> list[Measurement]:
        """A single column's are given as its shares, since the fit would follow their noise."""
        return [self._denoised(each) if _is_single(each) else each for each in self.released]

    def _denoised(self, single: Measurement) -> Measurement:
        (axis,) = single.marginal.axes
        counts = np.bincount(axis.array, self.shares[axis.column]) * self.rows
        return replace(single, counts=np.rint(counts).astype(np.int64).tolist())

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


def _is_single(released: Measurement) -> bool:
    return len(released.marginal.axes) == 1
