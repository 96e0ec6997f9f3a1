"""The median mechanism's public side: survey → records → polytope → walk → weights."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.marginals import Questionnaire
from mechanism.model import calibration, measurements, updating
from mechanism.model.estimator import Estimator, Progress, no_progress
from mechanism.model.loglinear import LogLinear
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.releases import Survey
from mechanism.model.resampling import resample
from mechanism.model.selection import Selector, SurveyDesign
from mechanism.model.slabs import Slabs
from mechanism.model.state import ModelState
from mechanism.model.updating import WeightedRecords
from mechanism.model.weighted import WeightedModel
from mechanism.model.weighting import Weighting
from mechanism.records import Halfspace, Round
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable, Tabulation

_SWEEPS = 18
# Enough to choose the contests' candidates by.
_LEAST_DRAFT = 20_000
# Weights can stretch a set of records this far. Past it, too few records carry the answer.
_MOST_STRETCH = 3
# The records are also fitted again after so many hard answers, or a quarter more than they know.
_HARD_TO_A_FIT = 6
# As a multiple of the survey's noise.
_NOISIEST = 4


class MedianEstimator(Estimator):
    """`rows_sigma` is the noise on `rows`, where that is itself a released count.

    A hard answer has noise of `hard_sigma`. Unless it is `wide`, it comes as a halfspace alone,
    with no table. All randomness is seeded by what was released, so two datasets' replicates are
    unrelated.
    """

    def __init__(
        self,
        domain: Domain,
        rows: int,
        design: SurveyDesign,
        rounds: Sequence[Round] = (),
        rows_sigma: float = 0,
        hard_sigma: float = 0,
        wide: bool = True,
    ) -> None:
        self._domain, self._rows, self._design = domain, rows, design
        self._rows_sigma, self._hard_sigma, self._wide = rows_sigma, hard_sigma, wide
        self._selector, self._rounds = Selector(domain, rows, design), list(rounds)
        self._later: list[LinearMeasurement] = []
        self._checkpoint: bytes | None = None
        self._draft: tuple[int, LogLinear] | None = None
        """The fit to so many rounds."""
        self._trial: tuple[LogLinear, Weighting] | None = None
        """The first model but for its replicates, which await the calibration."""

    def next_round(self, progress: Progress = no_progress) -> Questionnaire | None:
        number, selector = len(self._rounds), self._selector
        if number >= len(selector.schedule):
            return None
        survey, rng, kind = self._survey(), self._rng(number), selector.schedule[number].kind
        if kind == "calibration":
            self._trial = _, weighting = self._first_fit(survey, rng, progress)
            trial = WeightedRecords(weighting.records, weighting.weights, weighting.trial())
            return selector.calibration(number, survey, self._model(trial), rng)
        if kind == "contest":
            return selector.contest(number, survey, self._drafted(rng, progress).records, rng)
        return selector.fixed(number, survey)

    def add_round(self, released: Round) -> None:
        self._rounds.append(released)

    def add_release(self, released: NoisyTable | NoisySum) -> None:
        if isinstance(released, NoisySum):
            self._later.append(measurements.of_sum(released))
        else:
            self._later.append(measurements.of_table(released))

    def model(
        self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress
    ) -> WeightedModel:
        state = self._stored()
        if state is None or state.cuts < len(halfspaces) or state.releases < len(self._later):
            survey, rng = self._survey(), self._rng(len(halfspaces), len(self._later))
            if state is None:
                first, self._trial = self._trial or self._first_fit(survey, rng, progress), None
                state = self._state(survey, *first, (), rng)
            state = self._updated(survey, state, halfspaces, rng, progress)
            self._checkpoint, self._draft = state.downloadable(self._rows).to_bytes(), None
            # What is served is what another process would read.
            return self.model(halfspaces)
        return self._model(state.model)

    def checkpoint(self) -> bytes | None:
        return self._checkpoint

    def restore(self, checkpoint: bytes) -> None:
        self._checkpoint = checkpoint

    def _stored(self) -> ModelState | None:
        content = self._checkpoint
        return None if content is None else ModelState.from_bytes(content, self._domain)

    def _survey(self, rounds: int | None = None) -> Survey:
        return Survey(self._domain, self._rows, self._rounds[:rounds])

    def _rng(self, *step: int) -> np.random.Generator:
        opening = json.dumps([each.content for each in self._rounds[:2]]).encode()
        return np.random.default_rng([*step, *hashlib.blake2b(opening).digest()])

    def _model(self, model: WeightedRecords) -> WeightedModel:
        """A cell can hold the rows of two or three records and have no record."""
        records, weights, deviations = model
        unseen = 1.5 * self._rows / self._design.records + 0.5
        return WeightedModel(records, BitIndex(self._domain, records), weights, deviations, unseen)

    def _drafted(self, rng: np.random.Generator, progress: Progress) -> LogLinear:
        """A fit of fewer records, round by round: a release's gains come from the fit before it."""
        if self._draft is None:
            singles = next((i for i, each in enumerate(self._rounds) if _crosses(each)), None)
            count = min(max(self._design.records // 3, _LEAST_DRAFT), self._design.records)
            first = LogLinear.independent(self._survey(singles), count, rng)
            self._draft = len(self._rounds[:singles]), first
        done, fit = self._draft
        for number, released in enumerate(self._rounds[done:], done + 1):
            if "moments" in released.content:
                fit = fit.with_moments(self._survey(number), rng, progress)
            elif tables := len(released.content["marginals"]):
                fit = fit.with_tables(self._survey(number), tables, rng, progress)
        self._draft = len(self._rounds), fit
        return fit

    def _first_fit(
        self, survey: Survey, rng: np.random.Generator, progress: Progress
    ) -> tuple[LogLinear, Weighting]:
        draft = self._drafted(rng, progress).settled(survey, (), _SWEEPS // 3, rng, progress)
        equal = np.full(draft.records.shape[1], draft.grain(survey))
        rough = Weighting(survey, draft, equal, rng)
        return self._refitted(survey, draft, rough.records, rough.weights, (), rng, progress)

    def _refitted(
        self,
        survey: Survey,
        fit: LogLinear,
        records: Codes,
        weights: Reals,
        halfspaces: Sequence[Halfspace],
        rng: np.random.Generator,
        progress: Progress,
    ) -> tuple[LogLinear, Weighting]:
        """Starts from records drawn by weight: single redraws seldom reach a far kind of row."""
        fit = replace(fit, records=resample(records, weights, self._design.records, rng))
        fit = fit.settled(survey, halfspaces, _SWEEPS, rng, progress)
        centroid = Slabs(self._domain, self._rows, fit.records, halfspaces).centroid(rng)
        return fit, Weighting(survey, fit, centroid, rng)

    def _state(
        self,
        survey: Survey,
        fit: LogLinear,
        weighting: Weighting,
        halfspaces: Sequence[Halfspace],
        rng: np.random.Generator,
    ) -> ModelState:
        """With replicates, and none of the later releases."""
        scales = calibration.scales(self._rounds)
        deviations = weighting.replicates(scales, self._rows_sigma)
        model = WeightedRecords(weighting.records, weighting.weights, deviations)
        known = weighting.copies, weighting.centroid, fit.gains, fit.coefficients
        return ModelState(model, *known, len(halfspaces), len(halfspaces), 0)

    def _updated(
        self,
        survey: Survey,
        state: ModelState,
        halfspaces: Sequence[Halfspace],
        rng: np.random.Generator,
        progress: Progress,
    ) -> ModelState:
        counts = [] if self._wide else list(map(_as_count, halfspaces))
        earlier = [*self._later[: state.releases], *counts[: state.cuts]]
        new = self._later[state.releases :]
        # A very noisy purchase costs next to nothing, and is not worth making others wait for.
        useful = max(self._hard_sigma, _NOISIEST * survey.sigma)
        new = [each for each in new if each.sigma <= useful] + counts[state.cuts :]
        fit, walked, centroid = state.fit, np.ones(len(state.model.weights)), state.centroid
        due = False
        if len(halfspaces) > state.cuts:
            slabs = Slabs(self._domain, self._rows, fit.records, halfspaces)
            due = slabs.stretches()[state.cuts :].max() > _MOST_STRETCH
            due |= len(halfspaces) - state.fitted >= max(_HARD_TO_A_FIT, state.fitted // 4)
            centroid = slabs.centroid(rng)
            after, before = (np.bincount(state.copies, each) for each in (centroid, state.centroid))
            np.divide(after, before, out=walked[: len(after)], where=before > 0)
        model, grain = state.model, fit.grain(survey)
        if new:
            model = updating.updated(model, walked, survey, grain, earlier, new, rng)
        if due:
            refitted = self._refitted(survey, fit, *model[:2], halfspaces, rng, progress)
            state = self._state(survey, *refitted, halfspaces, rng)
            model, centroid, every = state.model, state.centroid, [*earlier, *new]
            unmoved = np.ones(len(model.weights))
            model = (
                updating.updated(model, unmoved, survey, grain, (), every, rng) if every else model
            )
        cuts, releases = len(halfspaces), len(self._later)
        return replace(state, model=model, centroid=centroid, cuts=cuts, releases=releases)


def _crosses(released: Round) -> bool:
    """Whether the round says anything of two columns together."""
    content = released.content
    return "moments" in content or any(len(each["axes"]) > 1 for each in content["marginals"])


def _as_count(cut: Halfspace) -> LinearMeasurement:
    sigma = max(cut.answer - cut.low, cut.high - cut.answer)
    return measurements.of_table(NoisyTable(Tabulation(cut.predicate), sigma, [cut.answer]))
