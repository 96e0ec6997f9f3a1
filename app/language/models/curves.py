"""`kaplan_meier`."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from app.language.aggregates.estimator import Figures, weak_where
from app.language.cells.groups import is_labelled
from app.language.engine.scales import INTEGER, NUMBER, snapped
from app.language.limits import MAX_CURVES, MAX_TIMES
from app.language.models.function import Heading, Results, TableFunction, headings
from app.language.models.observations import Columns, Influence, Observations
from app.language.models.variables import Item, Variable, crossed, occurring, time_and_event
from mechanism.estimates import Reals, likely_factor, signs, stderr_of
from mechanism.statistics.inference import likely_band, survival_band, wald_intervals
from mechanism.statistics.statistic import FitError, Statistic
from mechanism.statistics.survival import kaplan_meier


class KaplanMeier(TableFunction):
    takes = "a time, an event, and then any groups"

    def _read(self, items: Sequence[Item]) -> list[Variable]:
        responses, self._groups = time_and_event(items), [item.category() for item in items[2:]]
        self._shape = [group.numbers.shape[1] for group in self._groups]
        self._require_few(math.prod(self._shape), MAX_CURVES, "curves")
        self.size = math.prod(self._shape) * min(len(responses[0].numbers), MAX_TIMES)
        self._times = INTEGER if responses[0].values.scale.kind == "integer" else NUMBER
        self.headings = [
            *(
                Heading(i.name, "group", g.values.scale, binned=is_labelled(i.evaluator, i.node))
                for i, g in zip(items[2:], self._groups, strict=True)
            ),
            Heading("time", "time", self._times),
            Heading("survival", "survival", estimated=True),
            *headings("ci_low", "ci_high"),
        ]
        return [*responses, *self._groups]

    def _influence(self, observed: Observations) -> Influence:
        groups = occurring(_groups(observed.columns), observed.weights)
        curves = [(g, _estimate(observed.where(partial(_member, g)))[1]) for g in groups]

        def influence(columns: Columns) -> Reals:
            time, event, members = columns[0][:, 0], columns[1][:, 0], _groups(columns)
            return np.hstack([members[:, [g]] * each.influence(time, event) for g, each in curves])

        return influence

    def _fit(self, observed: Observations, confidence: float) -> Results:
        groups = occurring(_groups(observed.columns), observed.weights)
        if not len(groups):
            raise FitError("no group seems to have rows")
        curves = [self._curve(observed.where(partial(_member, g)), confidence) for g in groups]
        times, survival, deviations, margin = map(np.concatenate, zip(*curves, strict=True))
        of_row = np.repeat(groups, [len(curve[0]) for curve in curves])
        places = np.unravel_index(of_row, [1, *self._shape])[1:]
        stderr = stderr_of(deviations)
        likely = likely_band(survival, likely_factor(confidence) * stderr)
        # At 0 or 1 no replicate can move it, though noise may hide a few rows.
        weak = weak_where(survival, stderr) | np.isnan(likely[0])
        return [
            *(g.levels.take(p) for g, p in zip(self._groups, places, strict=True) if g.levels),
            self._times.array(snapped(times)),
            Figures(survival, deviations, *likely, weak),
            *map(NUMBER.array, survival_band(survival, margin)),
        ]

    def _curve(self, observed: Observations, confidence: float) -> tuple[Reals, ...]:
        """The times, and at each the survival, its deviations and its interval's margin."""
        (time, event), weights = (c[:, 0] for c in observed.columns[:2]), observed.weights
        times, curve = _estimate(observed)
        errors = observed.errors(lambda columns: curve.influence(*(c[:, 0] for c in columns[:2])))
        if self._timed.intersection(self.design.divided):
            # A row censored in a bin counts as at risk for all of it, but was for about half.
            late, early = (curve.influence(t, 0 * t) for t in (time, np.nextafter(time, -np.inf)))
            bias = weights * (1 - event) @ (late - early) / 2
            errors.deviations[:] += bias[:, None] * signs(1, np.random.default_rng(0))
        margin = wald_intervals(curve.values, errors, confidence).high - curve.values
        return times, curve.values, observed.deviations(errors), margin


def _estimate(observed: Observations) -> tuple[Reals, Statistic]:
    """The times that are listed, and the curve at them."""
    time, event = (column[:, 0] for column in observed.columns[:2])
    times = np.unique(time)
    times = times[np.unique(np.linspace(0, len(times) - 1, MAX_TIMES).round().astype(np.int64))]
    return times, kaplan_meier(time, event, weights=observed.weights, at=times)


def _groups(columns: Columns) -> Reals:
    return crossed([np.ones_like(columns[0]), *columns[2:]])


def _member(group: int, columns: Columns) -> Reals:
    return _groups(columns)[:, group]
