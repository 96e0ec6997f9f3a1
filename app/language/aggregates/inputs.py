"""One aggregate in each group of one grouping set: the counts behind it, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.language.aggregates.bounds import Quantile, Statistic
from app.language.aggregates.calls import Call, estimate
from app.language.aggregates.estimator import Estimator, Figures
from app.language.aggregates.guarantees import Checked, Thresholds
from app.language.aggregates.sample import Sample
from app.language.engine.scales import INTEGER, MOMENTS, NUMBER, Scale, snapped
from mechanism.estimates import REPLICATES, Estimates, Reals
from mechanism.predicates import EVERYTHING
from mechanism.tabulation import Checklist, Tabulation

# Times any number of rows that a table may have, this is still a 64-bit integer.
_LARGEST_SUMMAND = 2**26


class Released(NamedTuple):
    """All that a reply is made from. `rows` is None if the number of rows is private."""

    cells: Mapping[Tabulation, Estimates]
    checked: Mapping[Checklist, Checked] | None
    factor: float
    rows: int | None
    sampling: Mapping[Tabulation, Reals] | None = None
    """Draws of each cell's sampling error, if the ranges are to hold it."""
    changes: int = 0
    """The most rows that have changed since the cells were estimated."""


class Input:
    """The rows that some aggregates read. It is `sure` if no value in a bin went untried."""

    def __init__(
        self,
        table: Tabulation,
        sample: Sample,
        scales: Sequence[Scale],
        thresholds: Sequence[Thresholds],
        sure: bool,
    ) -> None:
        self.tabulation, self.sample, self.scales, self.sure = table, sample, scales, sure
        self.scale = scales[0] if scales else INTEGER
        self.thresholds = thresholds
        self.checklists = [checklist for each in self.thresholds for checklist in each.checklists]
        blocks = sum(each.blocks for each in self.thresholds)
        self.together = blocks if sample.whole.all() else 2 * blocks

    def scale_of(self, call: Call) -> Scale:
        is_amount = self.scale.kind in ("integer", "number", "boolean")
        if call.kind == "sum":
            small = np.abs(self.sample.values[0]).max(initial=0) <= _LARGEST_SUMMAND
            return INTEGER if small and self.scale.kind != "number" else NUMBER
        if call.kind in ("count", "distinct"):
            return INTEGER
        stays = isinstance(call.measure, Quantile) and not call.measure.continuous
        return NUMBER if is_amount and not stays else self.scale

    def result(self, call: Call, released: Released, seed: int) -> tuple[Figures, Reals]:
        """The figures, and the ends of their guaranteed intervals or NaN.

        Where a figure is NULL, its deviations are the replicates themselves.
        """
        cells = released.cells[self.tabulation]
        estimator = Estimator(self.sample, cells, released.factor, seed, released.changes)
        measure = call.measure
        if isinstance(measure, Quantile) and self.scale.kind == "text":
            measure = replace(measure, continuous=False)
        statistic = measure if isinstance(measure, Statistic) else None
        figures, ends = estimate(measure, estimator), np.full((2, self.sample.groups), np.nan)
        if released.checked is not None and self.sure and (statistic or call.kind == "count"):
            each = np.array([t.interval(released.checked, statistic) for t in self.thresholds])
            ends = np.sort([each[:, 0].max(axis=0), each[:, 1].min(axis=0)], axis=0)
            if call.kind == "count":
                figures = _as_checked(figures, self.thresholds[0].shown(released.checked))
        if call.kind == "count" and released.rows is not None and self.sure:
            everyone = self.sample.sum(self.sample.whole) == self.tabulation.size
            ends[:, everyone & (self.tabulation.where == EVERYTHING)] = released.rows
            figures = figures.within(0, released.rows)
        figures = figures.within(*ends)
        if released.checked is None:
            ends[:] = np.nan
        if call.kind == "rank" and self.scale is NUMBER:
            figures = figures._replace(
                values=snapped(figures.values),
                low=snapped(figures.low),
                high=snapped(figures.high),
            )
            for low, high in ((figures.low, figures.high), map(snapped, ends)):
                ends = np.where([low < ends[0], high > ends[1]], [low, high], ends)
        if self.scale.kind in MOMENTS:
            # A mean or a median may lie between two days, and is shown as the nearer.
            ends = np.array([np.floor(ends[0]), np.ceil(ends[1])])
        settled = estimator.figures(figures.values, figures.low, figures.high, figures.deviations)
        is_exact = (figures.low == figures.high) & (call.kind == "count")
        if (null := np.isnan(settled.values)).any():
            settled.deviations[null] = _in_place_of_null(estimator, call.kind)[null]
        return settled._replace(weak=figures.weak & ~is_exact), ends


def _in_place_of_null(estimator: Estimator, kind: str) -> Reals:
    """A group that seems empty has rows in some replicates, so COALESCE(x, 0) is not certain."""
    sample, rows = estimator.sample, estimator.rows
    if kind == "sum":
        drawn = estimator.total.deviations
    else:
        least, most = sample.limits(sample.values[0])
        ends = (0 * least, most - least) if kind == "moment" else (least, most)
        drawn = np.tile(np.column_stack(ends), REPLICATES // 2)
    return np.where(np.abs(rows.deviations) >= 0.5, drawn, np.nan)


def _as_checked(figures: Figures, shown: Reals) -> Figures:
    """A hard answer may differ from the model's estimate. Its range then reaches to hold both."""
    shown = np.where(np.isnan(shown), figures.values, shown)
    reach = np.maximum(shown - figures.low, figures.high - shown)
    low, high = np.where(
        shown == figures.values, [figures.low, figures.high], [shown - reach, shown + reach]
    )
    return figures._replace(values=shown, low=np.maximum(low, 0), high=high)
