"""The median mechanism's public side: survey → records → polytope → walk → weights."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mechanism.domain import Domain
from mechanism.kernels.bitsets import BitIndex
from mechanism.marginals import Questionnaire
from mechanism.model import calibration, measurements, replicates
from mechanism.model.estimator import Estimator, Progress, no_progress
from mechanism.model.fitting import Fitter
from mechanism.model.loglinear import LogLinear
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.releases import Survey
from mechanism.model.selection import Selector, SurveyDesign
from mechanism.model.state import ModelState
from mechanism.model.updating import WeightedRecords
from mechanism.model.weighted import WeightedModel
from mechanism.model.weighting import Weighting
from mechanism.records import Halfspace, Round
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable, Tabulation

# Enough to choose the selections' candidates by.
_LEAST_DRAFT = 20_000
# A table with this many times the survey's noise costs next to nothing, and is not worth a wait.
_NOISIEST = 4
# A fit makes thousands of small matrix products, which more threads only slow down.
_BLAS_THREADS = 1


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
        self._surveys = [Survey.empty(domain, rows)]
        self._later: list[LinearMeasurement] = []
        self._checkpoint: bytes | None = None
        self._draft: tuple[int, LogLinear] | None = None
        """The fit to so many rounds."""
        self._trial: Weighting | None = None
        """The first model but for its replicates, which await the calibration."""

    def next_round(self, progress: Progress = no_progress) -> Questionnaire | None:
        if len(self._rounds) >= len(self._selector.schedule):
            return None
        with threadpool_limits(_BLAS_THREADS):
            return self._questions(progress)

    def _questions(self, progress: Progress) -> Questionnaire:
        number, selector = len(self._rounds), self._selector
        survey, rng, kind = self._survey(), self._rng(number), selector.schedule[number].kind
        if kind == "calibration":
            first = self._fitter(survey, rng, progress).from_draft(self._drafted(rng, progress))
            trial = WeightedRecords(first.records, first.weights, replicates.trial(first, rng))
            self._trial = first
            return selector.calibration(number, survey, self._model(trial), rng)
        if kind == "selection":
            return selector.selection(number, survey, self._drafted(rng, progress).records, rng)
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
            with threadpool_limits(_BLAS_THREADS):
                state = self._caught_up(state, halfspaces, progress)
            self._checkpoint = state.downloadable(self._rows).to_bytes()
            self._draft = self._trial = None
            # What is served is what another process would read.
            return self.model(halfspaces)
        return self._model(state.model)

    def checkpoint(self) -> bytes | None:
        return self._checkpoint

    def restore(self, checkpoint: bytes) -> None:
        self._checkpoint = checkpoint

    def _caught_up(
        self, state: ModelState | None, halfspaces: Sequence[Halfspace], progress: Progress
    ) -> ModelState:
        survey, rng = self._survey(), self._rng(len(halfspaces), len(self._later))
        fitter = self._fitter(survey, rng, progress)
        if state is None:
            first = self._trial or fitter.from_draft(self._drafted(rng, progress))
            state = fitter.with_replicates(first, cuts=0)
        counts = [] if self._wide else list(map(_as_count, halfspaces))
        useful = max(self._hard_sigma, _NOISIEST * survey.sigma)
        earlier = [*self._later[: state.releases], *counts[: state.cuts]]
        new = [
            m for m in self._later[state.releases :] if m.sigma <= useful or m.matrix is not None
        ]
        state = fitter.updated(state, halfspaces, earlier, [*new, *counts[state.cuts :]])
        return replace(state, releases=len(self._later))

    def _fitter(self, survey: Survey, rng: np.random.Generator, progress: Progress) -> Fitter:
        scales = calibration.scales(self._rounds)
        return Fitter(survey, self._design.records, scales, self._rows_sigma, rng, progress)

    def _stored(self) -> ModelState | None:
        content = self._checkpoint
        return None if content is None else ModelState.from_bytes(content, self._domain)

    def _survey(self, rounds: int | None = None) -> Survey:
        """After so many rounds, or all."""
        for released in self._rounds[len(self._surveys) - 1 :]:
            self._surveys.append(self._surveys[-1].after(released))
        return self._surveys[len(self._rounds) if rounds is None else rounds]

    def _rng(self, *step: int) -> np.random.Generator:
        opening = json.dumps([each.content for each in self._rounds[:2]]).encode()
        return np.random.default_rng([*step, *hashlib.blake2b(opening).digest()])

    def _model(self, model: WeightedRecords) -> WeightedModel:
        """A cell can hold the rows of two or three records, or a lump, and have no record."""
        records, weights, deviations = model
        unseen = self._rows * max(1.5 / self._design.records, replicates.LUMP) + 0.5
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


def _crosses(released: Round) -> bool:
    """Whether the round says anything of two columns together."""
    content = released.content
    return "moments" in content or any(len(each["axes"]) > 1 for each in content["marginals"])


def _as_count(cut: Halfspace) -> LinearMeasurement:
    sigma = max(cut.answer - cut.low, cut.high - cut.answer)
    return measurements.of_table(NoisyTable(Tabulation(cut.predicate), sigma, [cut.answer]))
