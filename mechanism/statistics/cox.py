"""Cox's proportional hazards regression, with Efron's treatment of ties.

At a time with d events, let R be the sum of the relative risks at risk, and D that of the events.
Efron's denominator is the product of R − k·D/d for k from 0 to d − 1. With a = d·R/D that is

    (D/d)^d · Γ(a + 1) / Γ(a + 1 − d),

which takes one step however many rows are tied, and is smooth in weights that are not whole.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from mechanism.estimates import Reals
from mechanism.statistics.likelihood import Expansion, Standardiser, maximise
from mechanism.statistics.statistic import Coefficients
from mechanism.statistics.survival import RiskSets


def cox(
    terms: Reals, time: Reals, event: Reals, *, weights: Reals, names: Sequence[str]
) -> Coefficients:
    """A log hazard ratio for each column of `terms`. Raises FitError."""
    sets = RiskSets.at_events(time, weights * event)
    standardised = Standardiser(terms, weights, names)
    x, scales = standardised(terms), standardised.scales

    def at(coefficients: Reals) -> _PartialLikelihood:
        return _PartialLikelihood(sets, time, event, x, weights, coefficients)

    start = np.zeros(len(names))
    fitted, information = maximise(lambda b: at(b).expansion, start, weights.sum(), names)
    likelihood, response = at(fitted), np.linalg.inv(information) / scales

    def influence(terms: Reals, time: Reals, event: Reals) -> Reals:
        return np.asarray(likelihood.scores(time, event, standardised(terms)) @ response)

    information = information * np.outer(scales, scales)
    return Coefficients(fitted / scales, influence, information, 1 / standardised.spans)


class _PartialLikelihood:
    """The log of the denominator is d·log D, plus a function of d and of u = log R − log D."""

    def __init__(
        self, sets: RiskSets, time: Reals, event: Reals, x: Reals, weights: Reals, beta: Reals
    ) -> None:
        self._sets, self._beta = sets, beta
        risks, events = weights * np.exp(x @ beta), weights * event
        d, all_risk, own_risk = (
            sets.leaving(events),
            sets.at_risk(risks),
            sets.leaving(risks * event),
        )
        # The means of the terms in R and in D. Their difference is the gradient of u.
        mean = sets.at_risk(risks[:, None] * x) / all_risk[:, None]
        own_mean = sets.leaving((risks * event)[:, None] * x) / own_risk[:, None]
        gap, a = mean - own_mean, d * all_risk / own_risk
        by_u = a * (digamma(a + 1) - digamma(a + 1 - d))
        by_uu = by_u + a**2 * (polygamma(1, a + 1) - polygamma(1, a + 1 - d))
        by_ud = by_uu / d + a * polygamma(1, a + 1 - d)

        # A row's expected events are its risk times these: while it is at risk, and if it has one.
        self._hazard, self._tied = by_u / all_risk, (d - by_u) / own_risk
        self._centre = self._hazard[:, None] * mean - (by_uu / all_risk)[:, None] * gap
        self._tied_centre = self._tied[:, None] * own_mean + (by_uu / own_risk)[:, None] * gap
        self._event_centre = own_mean + by_ud[:, None] * gap

        denominators = d * np.log(own_risk / d) + gammaln(a + 1) - gammaln(a + 1 - d)
        self.expansion = Expansion(
            events @ x @ beta - denominators.sum(),
            events @ x - d @ own_mean - by_u @ gap,
            (x.T * (risks * self._cumulative_hazard(time, event))) @ x
            - (mean.T * by_u) @ mean
            - (own_mean.T * (d - by_u)) @ own_mean
            + (gap.T * by_uu) @ gap,
        )

    def scores(self, time: Reals, event: Reals, x: Reals) -> Reals:
        """For any rows, the derivative of the score by the weight of each."""
        last, had = self._sets.last(time), event[:, None]
        centre = self._sets.accrued(self._centre, time) + had * self._tied_centre[last]
        expected = self._cumulative_hazard(time, event)[:, None] * x - centre
        risks = np.exp(x @ self._beta)[:, None]
        return np.asarray(had * (x - self._event_centre[last]) - risks * expected)

    def _cumulative_hazard(self, time: Reals, event: Reals) -> Reals:
        tied = event * self._tied[self._sets.last(time)]
        return np.asarray(self._sets.accrued(self._hazard, time) + tied)
