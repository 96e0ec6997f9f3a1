"""Counts, sums and moments of a sample, each with its replicates and its likely range."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from app.language.aggregates.sample import Flags, Sample
from mechanism.estimates import WEAK, Estimates, Reals, signs, stderr_of


class Figures(NamedTuple):
    """One aggregate in each group. NaN stands for NULL."""

    values: Reals
    deviations: Reals
    low: Reals
    high: Reals
    weak: Flags

    def within(self, low: Reals | float, high: Reals | float) -> Self:
        """Held between limits that are known in some other way. A limit of NaN is none."""
        values, bottom, top = (
            np.where(np.isnan(part), np.nan, np.fmin(np.fmax(part, low), high))
            for part in (self.values, self.low, self.high)
        )
        return self._replace(values=values, low=bottom, high=top)

    def showing(self, values: Reals) -> Self:
        """With other estimates, which the ranges stretch to hold."""
        low, high = np.minimum(self.low, values), np.maximum(self.high, values)
        return self._replace(values=values, low=low, high=high)

    def widened_to(self, other: Self) -> Self:
        """With the errors of `other` wherever they are the larger."""
        larger = (stderr_of(other.deviations) > stderr_of(self.deviations))[:, None]
        low, high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        deviations = np.where(larger, other.deviations, self.deviations)
        return type(self)(self.values, deviations, low, high, self.weak | other.weak)


class Estimator:
    """Computes on one sample. A likely range is `factor` standard errors on each side.

    What the replicates cannot show, such as the places of rows in their bins, is added to them as
    random signs, so that whatever is derived from a figure inherits it. `seed` picks the signs.
    Up to `changes` rows may have changed since the cells were estimated.
    """

    def __init__(
        self, sample: Sample, cells: Estimates, factor: float, seed: int = 0, changes: int = 0
    ) -> None:
        self.sample, self.cells, self.factor, self.changes = sample, cells, factor, changes
        self._drawn = signs(sample.groups + 1, np.random.default_rng(seed))
        self.rows = sample.total(1.0, cells)
        self.whole_rows = np.maximum(np.rint(self.rows.values), 0)
        self.row_slack = self._slack(1.0)
        doubt = self.rows.stderr + self.row_slack.max(axis=0) / factor
        self.few: Flags = weak_where(self.whole_rows, doubt)
        self._divisor = np.where(self.whole_rows > 0, self.rows.values, np.nan)

    @cached_property
    def total(self) -> Estimates:
        """Of the first value."""
        return self.sample.total(self.sample.values[0], self.cells)

    def count(self) -> Figures:
        down, up = self.factor * self.rows.stderr + self.row_slack
        rows = self.whole_rows
        low = np.maximum(rows - down, 0)
        return self.figures(rows, low, rows + up, self.rows.deviations, additive=True)

    def sum(self) -> Figures:
        x = self.sample.values[0]
        total, signed = self.total, self._signs(x)
        down, up = self.factor * total.stderr + self._slack(x)
        values = np.where(self.whole_rows > 0, np.clip(total.values, *signed), np.nan)
        low, high = np.clip([values - down, values + up], *signed)
        found = self.figures(values, low, high, total.deviations, additive=True)
        return found._replace(weak=self.few | weak_where(values, stderr_of(found.deviations)))

    def mean(self) -> Figures:
        x = self.sample.values[0]
        mean = self._mean(x)
        return self._smooth(mean, x - self._each(mean), *self.sample.limits(x))

    def covariance(self, *, of_sample: bool) -> Figures:
        """Of the first and the last value, and so the variance if there is only one."""
        first, last = self.sample.values[0], self.sample.values[-1]
        products = self._centred(first) * self._centred(last)
        mean = self._mean(products)
        rows = np.where(self.whole_rows > 1, self.whole_rows, np.nan)
        scale = rows / (rows - 1) if of_sample else np.ones_like(rows)
        most = scale * self._width(first) * self._width(last) / 4
        least = 0 * most if first is last else -most
        influence = self._each(scale) * (products - self._each(mean))
        return self._smooth(scale * mean, influence, least, most)

    def deviation(self, *, of_sample: bool) -> Figures:
        variance = self.covariance(of_sample=of_sample)
        values, low, high = np.sqrt([variance.values, variance.low, variance.high])
        return self.figures(values, low, high, _over(variance.deviations.T, values + high).T)

    def correlation(self) -> Figures:
        y, x = (self._centred(v) / self._each(self._spread(v)) ** 0.5 for v in self.sample.values)
        value = self._mean(x * y)
        return self._smooth(value, x * y - self._each(value) * (x * x + y * y) / 2, -1, 1)

    def determination(self) -> Figures:
        r = self.correlation()
        low = np.where(r.low * r.high < 0, 0, np.minimum(r.low**2, r.high**2))
        high = np.maximum(r.low**2, r.high**2)
        return self.figures(r.values**2, low, high, 2 * r.values[:, None] * r.deviations)

    def line(self, *, intercept: bool) -> Figures:
        """The least-squares line of the first value on the second."""
        y, x = map(self._centred, self.sample.values)
        leverage = x / self._each(self._spread(self.sample.values[1]))
        value = self._mean(leverage * y)
        residual = y - self._each(value) * x
        influence = leverage * residual
        if intercept:
            mean_y, mean_x = map(self._mean, self.sample.values)
            value, influence = mean_y - value * mean_x, residual - self._each(mean_x) * influence
        return self._smooth(value, influence, -np.inf, np.inf, leverage * x)

    def figures(
        self,
        values: Reals,
        low: Reals,
        high: Reals,
        deviations: Reals | None = None,
        *,
        additive: bool = False,
    ) -> Figures:
        """With replicates whose spread matches the wider side of the range."""
        known = np.isfinite(values + low + high)
        values, low, high = np.where(known, [values, low, high], np.nan)
        wanted = np.nan_to_num(np.maximum(values - low, high - values)) / self.factor
        # Sums are added up again across groups, where their leans would not cancel.
        extra = (self._drawn[1:] + self._drawn[0]) / 2**0.5 if additive else self._drawn[1:]
        noise = np.zeros_like(extra) if deviations is None else np.nan_to_num(deviations)
        missing = np.sqrt(np.maximum(wanted**2 - stderr_of(noise) ** 2, 0))
        noise = noise + missing[:, None] * extra
        return Figures(
            values, noise * _over(wanted, stderr_of(noise))[:, None], low, high, self.few
        )

    def _smooth(
        self,
        values: Reals,
        influence: Reals,
        least: Reals | float,
        most: Reals | float,
        weight: Reals | None = None,
    ) -> Figures:
        """A ratio's range by Fieller's method, which opens wide as the divisor nears 0.

        `influence` is what a row adds to the figure, and `weight` what it adds to the divisor
        relative to an average row, both times the number of rows.
        """
        influence = np.nan_to_num(influence / self._each(self._divisor))
        moves = self.sample.total(influence, self.cells).deviations
        rows = self.rows if weight is None else self.sample.total(np.nan_to_num(weight), self.cells)
        shifts = self.factor * rows.deviations / self._divisor[:, None]
        a = 1 - np.mean(shifts**2, axis=1)
        a[~(a > 0)] = np.nan
        b = self.factor * np.mean(moves * shifts, axis=1)
        root = np.sqrt(b**2 + a * (self.factor * stderr_of(moves)) ** 2)
        # Where a condition cuts a bin, the rows that surely count may be few of those expected.
        surely = np.maximum(1 - self.row_slack[0] / self._divisor, 1e-9)
        down, up = self._slack(influence) / surely
        values = np.clip(values, least, most)
        low = np.fmax(values - (root + b) / a - down, least)
        return self.figures(values, low, np.fmin(values + (root - b) / a + up, most), moves)

    def _slack(self, by_subcell: Reals | float) -> Reals:
        """How far a total may be off beyond its replicates: within bins, and for changed rows."""
        slack = self.sample.slack(by_subcell, self.cells, self.factor)
        if not self.changes:
            return slack
        least, most = self.sample.limits(np.broadcast_to(by_subcell, self.sample.share.shape))
        return np.asarray(slack + self.changes * (np.fmax(most, 0) - np.fmin(least, 0)))

    def _each(self, by_group: Reals) -> Reals:
        return by_group[self.sample.subcell_group]

    def _mean(self, by_subcell: Reals) -> Reals:
        return self.sample.total_of(by_subcell, self.cells.values) / self._divisor

    def _centred(self, by_subcell: Reals) -> Reals:
        return by_subcell - self._each(self._mean(by_subcell))

    def _spread(self, by_subcell: Reals) -> Reals:
        """The variance, or NaN where it is no more than rounding error."""
        variance = self._mean(self._centred(by_subcell) ** 2)
        width = self._width(by_subcell)
        return np.where((variance > 1e-18 * width**2) & (width > 0), variance, np.nan)

    def _width(self, by_subcell: Reals) -> Reals:
        least, most = self.sample.limits(by_subcell)
        return most - least

    def _signs(self, by_subcell: Reals) -> tuple[Reals, Reals]:
        """The limits of a sum that follow from the signs of its terms."""
        least, most = self.sample.limits(by_subcell)
        return np.where(least < 0, -np.inf, 0), np.where(most > 0, np.inf, 0)


def weak_where(values: Reals, stderr: Reals) -> Flags:
    return np.asarray(np.round(stderr, 6) > WEAK * np.abs(values))


def _over(dividend: Reals, divisor: Reals) -> Reals:
    return np.asarray(dividend / np.where(divisor > 0, divisor, np.inf))
