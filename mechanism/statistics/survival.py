"""Risk sets, the Kaplan-Meier curve and the log-rank test."""

from typing import Self

import numpy as np
from scipy.sparse import csr_array

from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.statistics.statistic import Contrasts, FitError, Statistic


class RiskSets:
    """Sums over rows at each of some rising `times`. A row is at risk up to and at its own time."""

    def __init__(self, time: Reals, times: Reals) -> None:
        self.times = times
        rows, shape = np.arange(len(time)), (len(times) + 1, len(time))
        self._leaving = csr_array((np.ones(len(time)), (self._reached(time), rows)), shape)[1:]

    @classmethod
    def at_events(cls, time: Reals, events: Reals) -> Self:
        if not events.any():
            raise FitError("none of these rows has the event")
        return cls(time, np.unique(time[events > 0]))

    def leaving(self, by_row: Reals) -> Reals:
        """Over the rows that are at risk for the last time."""
        return np.asarray(self._leaving @ by_row)

    def at_risk(self, by_row: Reals) -> Reals:
        return np.cumsum(self.leaving(by_row)[::-1], axis=0)[::-1]

    def last(self, time: Reals) -> Counts:
        """For any rows, the place among `times` at which each leaves; 0 if it is never at risk."""
        return np.maximum(self._reached(time) - 1, 0)

    def accrued(self, by_time: Reals, time: Reals) -> Reals:
        """For any rows, the sum over the times at which each is at risk."""
        return np.insert(np.cumsum(by_time, axis=0), 0, 0, axis=0)[self._reached(time)]

    def _reached(self, time: Reals) -> Counts:
        return np.searchsorted(self.times, time, side="right")


def kaplan_meier(time: Reals, event: Reals, *, weights: Reals, at: Reals) -> Statistic:
    """The share that survives beyond each of the times `at`."""
    sets = RiskSets(time, np.unique(time[weights > 0]))
    at_risk, events = sets.at_risk(weights), sets.leaving(weights * event)
    survivors = np.maximum(at_risk - events, 0)
    with np.errstate(divide="ignore"):
        survival = np.exp(sets.accrued(np.log(survivors / at_risk), at))
    per_survivor = 1 / np.where(survivors > 0, survivors, np.inf)
    greenwood = events / at_risk * per_survivor

    def influence(time: Reals, event: Reals) -> Reals:
        ended = sets.accrued(greenwood, time) - event * per_survivor[sets.last(time)]
        on_log = np.where(time[:, None] <= at, ended[:, None], sets.accrued(greenwood, at))
        return np.asarray(survival * on_log)

    return Statistic(survival, influence)


def log_rank(time: Reals, event: Reals, groups: Reals, *, weights: Reals) -> Contrasts:
    """Each group's events, less those expected at one hazard. `groups` has a column for each."""
    sets = RiskSets.at_events(time, weights * event)
    at_risk, events = sets.at_risk(weights), sets.leaving(weights * event)
    shares, hazard = sets.at_risk(weights[:, None] * groups) / at_risk[:, None], events / at_risk
    hypergeometric = events * np.clip((at_risk - events) / np.maximum(at_risk - 1, 1e-9), 0, 1)

    def influence(time: Reals, event: Reals, groups: Reals) -> Reals:
        expected = groups * sets.accrued(hazard, time)[:, None]
        expected -= sets.accrued(hazard[:, None] * shares, time)
        return np.asarray(event[:, None] * (groups - shares[sets.last(time)]) - expected)

    covariance = np.diag(hypergeometric @ shares) - (shares.T * hypergeometric) @ shares
    return Contrasts((weights * event) @ groups - events @ shares, influence, covariance)
