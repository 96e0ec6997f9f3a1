"""From the fit's equal records to weights that meet the survey."""

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.model import planting
from mechanism.model.interactions import Interactions
from mechanism.model.loglinear import LogLinear
from mechanism.model.raking import Raking
from mechanism.model.releases import Survey

_LEAST_STEPS, _MOST_STEPS = 25, 150


class Weighting:
    """`records` are distinct. The fit's records, less any impossible ones, are `copies` of them,
    and the walk gave them the weights `centroid`. A linear solve needs so many `steps`."""

    def __init__(
        self, survey: Survey, fit: LogLinear, centroid: Reals, rng: np.random.Generator
    ) -> None:
        self.survey, self.fit, self.grain = survey, fit, fit.grain(survey)
        domain, shares, measurements = survey.domain, survey.shares, survey.measurements
        kept = planting.permitted(domain, fit.records)
        equal, self.centroid = fit.records.compress(kept, axis=1), centroid[kept]
        new, counts = planting.planted(domain, shares, equal, self.centroid, measurements, rng)
        self.records, copies = _distinct(np.hstack([equal, new]))
        self.copies = copies[: len(self.centroid)]

        start = np.asarray(np.bincount(copies, np.append(self.centroid, counts / 2)), np.float64)
        self.interactions = Interactions(domain, shares, self.records, start, rng)
        start = _with_margins_of(start, start * np.exp(self.interactions.leaning()), self.records)

        raking = self.raking = Raking.of(survey, self.records, self.grain)
        # The further the rows stand above the noise, the worse the system is conditioned.
        condition = raking.gain * survey.rows / survey.sigma**2
        self.steps = int(np.clip(11 * condition**0.2, _LEAST_STEPS, _MOST_STEPS))
        targets = raking.matrix.each(survey.split(fit.fitted(survey)))
        weights = raking.weights(targets, start, 3 * self.steps)
        self.weights: Reals = weights * (survey.rows / weights.sum())


def _with_margins_of(before: Reals, after: Reals, records: Codes) -> Reals:
    """`after`, scaled in turn to the totals that `before` has in each column's cells."""
    for values in (*records, *records):
        wanted, found = (np.bincount(values, each) for each in (before, after))
        after = after * (wanted / np.maximum(found, 1e-300))[values]
    return after


def _distinct(records: Codes) -> tuple[Codes, NDArray[np.intp]]:
    """The distinct records, and which of them each record is.

    They are sorted by the shortest columns first, so that conditions take them in long runs.
    """
    order = np.lexsort(records[np.argsort(records.max(axis=1), kind="stable")[::-1]])
    ranked = records[:, order]
    first = np.append(True, (ranked[:, 1:] != ranked[:, :-1]).any(axis=0))
    copies = np.empty(len(order), np.intp)
    copies[order] = np.cumsum(first) - 1
    return np.ascontiguousarray(ranked[:, first]), copies
