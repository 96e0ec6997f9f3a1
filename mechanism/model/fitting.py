"""Fits records, weights and replicates to all the releases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.model import replicates, updating
from mechanism.model.calibration import Scales
from mechanism.model.estimator import Progress
from mechanism.model.loglinear import LogLinear
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.releases import Survey
from mechanism.model.resampling import resample
from mechanism.model.slabs import Slabs
from mechanism.model.state import ModelState
from mechanism.model.updating import WeightedRecords
from mechanism.model.weighting import Weighting
from mechanism.records import Halfspace

_SWEEPS = 18
# Weights can stretch a set of records this far. Past it, too few records carry the answer.
_MOST_STRETCH = 3
# The records are also fitted again after so many hard answers, or a quarter more than they know.
_HARD_TO_A_FIT = 6


@dataclass(frozen=True)
class Fitter:
    """It fits so many `records`. `rows_sigma` is the noise on the survey's number of rows."""

    survey: Survey
    records: int
    scales: Scales
    rows_sigma: float
    rng: np.random.Generator
    progress: Progress

    def from_draft(self, draft: LogLinear) -> Weighting:
        """From a fit of fewer records to the whole survey."""
        survey = self.survey
        draft = draft.settled(survey, (), _SWEEPS // 3, self.rng, self.progress)
        equal = np.full(draft.records.shape[1], draft.grain(survey))
        rough = Weighting(survey, draft, equal, self.rng)
        return self._refitted(draft, rough.records, rough.weights, ())

    def with_replicates(self, weighting: Weighting, cuts: int) -> ModelState:
        """The model of the survey and the first `cuts` halfspaces, and no later release."""
        deviations = replicates.draw(weighting, self.scales, self.rows_sigma, self.rng)
        model, fit = (
            WeightedRecords(weighting.records, weighting.weights, deviations),
            weighting.fit,
        )
        known = weighting.copies, weighting.centroid, fit.gains, fit.coefficients
        return ModelState(model, *known, fitted=cuts, cuts=cuts, releases=0)

    def updated(
        self,
        state: ModelState,
        halfspaces: Sequence[Halfspace],
        earlier: Sequence[LinearMeasurement],
        new: Sequence[LinearMeasurement],
    ) -> ModelState:
        """With all the halfspaces, and the `new` releases beside the `earlier` that it has."""
        fit, walked, due = state.fit, np.ones(len(state.model.weights)), False
        if len(halfspaces) > state.cuts:
            slabs = Slabs(self.survey.domain, self.survey.rows, fit.records, halfspaces)
            due = slabs.stretches()[state.cuts :].max() > _MOST_STRETCH
            due |= len(halfspaces) - state.fitted >= max(_HARD_TO_A_FIT, state.fitted // 4)
            centroid = slabs.centroid(self.rng)
            after, before = (np.bincount(state.copies, each) for each in (centroid, state.centroid))
            np.divide(after, before, out=walked[: len(after)], where=before > 0)
            state = replace(state, centroid=centroid, cuts=len(halfspaces))
        if new:
            known = self.survey, fit.grain(self.survey), earlier, new
            state = replace(state, model=updating.updated(state.model, walked, *known, self.rng))
        if not due:
            return state
        weighting = self._refitted(fit, state.model.records, state.model.weights, halfspaces)
        anew = self.with_replicates(weighting, len(halfspaces))
        return self.updated(anew, halfspaces, (), [*earlier, *new])

    def _refitted(
        self, fit: LogLinear, records: Codes, weights: Reals, halfspaces: Sequence[Halfspace]
    ) -> Weighting:
        """Starts from records drawn by weight: single redraws seldom reach a far kind of row."""
        survey, rng = self.survey, self.rng
        fit = replace(fit, records=resample(records, weights, self.records, rng))
        fit = fit.settled(survey, halfspaces, _SWEEPS, rng, self.progress)
        centroid = Slabs(survey.domain, survey.rows, fit.records, halfspaces).centroid(rng)
        return Weighting(survey, fit, centroid, rng)
