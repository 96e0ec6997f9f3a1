"""The median mechanism's public side: survey → support → polytope → walk → weights."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.marginals import Measurement, Questionnaire
from mechanism.model import calibrating, support
from mechanism.model.bins import Shares, column_shares
from mechanism.model.estimator import Estimator, Pause, Progress, no_pause, no_progress
from mechanism.model.panel import Lesson
from mechanism.model.planting import plant
from mechanism.model.questions import Interviewer, SurveyDesign
from mechanism.model.replicates import Scales
from mechanism.model.slabs import Support
from mechanism.model.weighing import Releases, Weighing, is_heavy
from mechanism.model.weighted import WeightedModel
from mechanism.predicates import negate
from mechanism.records import Halfspace, Round
from mechanism.tabulation import NoisyTable

# Weights can stretch a set of records this far. Past it, too few records carry the answer.
_MOST_STRETCH = 4
# Enough to choose the contests' candidates by.
_DRAFT_RECORDS = 50_000


class MedianEstimator(Estimator):
    """`rows_sigma` is the noise on `rows`, where that is itself a released count, and
    `hard_sigma` is the noise on a hard answer.
    """

    def __init__(
        self,
        domain: Domain,
        rows: int,
        design: SurveyDesign,
        rounds: Sequence[Round],
        checkpoint: bytes | None,
        rng: np.random.Generator,
        rows_sigma: float = 0,
        hard_sigma: float = 0,
    ) -> None:
        self._domain, self._rows, self._design, self._rng = domain, rows, design, rng
        self._rows_sigma, self._hard_sigma = rows_sigma, hard_sigma
        self._interviewer = Interviewer(domain, rows, design)
        self._rounds = 0
        self._measurements: list[Measurement] = []
        self._shares: list[Shares] = [np.full(size, 1 / size) for size in domain.shape]
        self._scales = calibrating.UNCALIBRATED
        self._lessons: list[Lesson] = []
        self._draft: Codes | None = None
        self._support: Support | None = None
        self._weighing: Weighing | None = None
        for released in rounds:
            self.add_round(released)
        if checkpoint is not None:
            with np.load(io.BytesIO(checkpoint), allow_pickle=False) as stored:
                records = domain.checked(stored["records"])
                self._support = Support(domain, rows, records, int(stored["halfspaces"]))

    def next_round(self, progress: Progress = no_progress) -> Questionnaire | None:
        number, charges = self._rounds, self._interviewer.charges
        if number >= len(charges):
            return None
        return replace(self._questions(number, progress), later=sum(charges[number + 1 :]))

    def _questions(self, number: int, progress: Progress) -> Questionnaire:
        if number == 0:
            return self._interviewer.singles()
        if self._interviewer.calibrates(number):
            return self._calibration(self._interviewer.charges[number], progress)
        if not self._interviewer.needs_support(number):
            return self._interviewer.pairs(self._shares)
        measured = [each.marginal for each in self._measurements]
        if cover := self._interviewer.cover(number, self._shares, measured):
            return cover
        count = min(self._design.records, _DRAFT_RECORDS)
        self._draft = self._fitted(self._draft, (), 4, 0, progress, count)
        return self._interviewer.contest(number, self._shares, self._draft, self._rng)

    def _calibration(self, charge: int, progress: Progress) -> Questionnaire:
        trial = Weighing(self._releases(), self._surveyed(progress), (), self._rng).trial()
        sigma = self._design.sigma * (self._design.charge / charge) ** 0.5
        known = self._domain, self._shares, trial, self._rows
        return Questionnaire(
            (), (), charge, None, calibrating.calibrations(*known, sigma, self._rng)
        )

    def add_round(self, released: Round) -> None:
        measurements = list(map(Measurement.from_json, released.content["marginals"]))
        if self._rounds == 0 and measurements:
            self._shares = [
                column_shares(column, single, self._rows)
                for column, single in zip(self._domain.columns, measurements, strict=True)
            ]
        if answers := released.content.get("calibrations"):
            wider = self._interviewer.widening()
            self._scales = Scales(*(wider * each for each in calibrating.scales(answers)))
        self._measurements += measurements
        self._rounds += 1

    def add_table(self, released: NoisyTable) -> None:
        """A very noisy table costs next to nothing, and all it could teach is its noise."""
        useful = max([self._hard_sigma, *(2 * each.sigma for each in self._measurements)])
        if released.sigma <= useful:
            self._lessons.append(Lesson(released, len(self._lessons)))

    def model(
        self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress
    ) -> WeightedModel:
        current = self._surveyed(progress)
        if current.stretch(halfspaces, cautious=True) > _MOST_STRETCH:
            current, self._weighing = self._refitted(current, halfspaces), None
            self._support, self.revision = current, self.revision + 1
        if self._weighing is None:
            self._weighing = self._weighed(current, halfspaces)
        return self._weighing.model(self._releases(), halfspaces)

    def polish(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> bool:
        """Fit the support to the hard answers, and its weights to the purchases.

        Quick changes of weight meet a new release at the expense of the survey's counts; a fit
        meets both.
        """
        if (current := self._support) is None:
            return False
        waiting = len(halfspaces) - current.fitted
        # A hard answer brings one lesson at most, so any more are purchases.
        bought = self._weighing and len(self._lessons) - self._weighing.lessons > waiting
        due = waiting >= max(current.fitted // 10, 1) or current.stretch(halfspaces) > 1.5
        if not (bought or due):
            return False
        if waiting:
            current = self._refitted(current, halfspaces, progress)
        # `progress` may have asked for a model, so nothing is replaced until all is ready.
        weighing = self._weighed(current, halfspaces, lambda: progress(1.0))
        self._support, self._weighing = current, weighing
        self.revision += waiting > 0
        return True

    def checkpoint(self) -> bytes | None:
        if self._support is None:
            return None
        stored = io.BytesIO()
        np.savez_compressed(stored, records=self._support.records, halfspaces=self._support.fitted)
        return stored.getvalue()

    def _surveyed(self, progress: Progress) -> Support:
        if self._support is None:
            records, wanted = self._draft, self._design.records
            if records is not None:
                records = np.take(records, np.arange(wanted), axis=1, mode="wrap")
            if is_heavy(self._rows, wanted, self._measurements):
                records = self._fitted(self._multiplied(records, progress), (), 8, 8, progress)
            else:
                records = self._fitted(records, (), 20, 8, progress)
            self._draft, self._support = None, Support(self._domain, self._rows, records, 0)
            self.revision += 1
        return self._support

    def _multiplied(self, records: Codes | None, progress: Progress) -> Codes:
        """Half-fitted records, copied or dropped by the weights that the survey asks of them.

        Single redraws seldom reach a rare kind of row whose values all go together.
        """
        rough = Support(self._domain, self._rows, self._fitted(records, (), 14, 4, progress), 0)
        return Weighing(self._releases(), rough, (), self._rng, lambda: progress(1.0)).resampled()

    def _releases(self) -> Releases:
        known = self._shares, tuple(self._measurements), tuple(self._lessons)
        return Releases(self._domain, self._rows, self._rows_sigma, *known)

    def _weighed(
        self, current: Support, halfspaces: Sequence[Halfspace], pause: Pause = no_pause
    ) -> Weighing:
        fitted = halfspaces[: current.fitted]
        weighing = Weighing(self._releases(), current, fitted, self._rng, pause)
        weighing.draw_replicates(self._scales)
        return weighing

    def _fitted(
        self,
        records: Codes | None,
        halfspaces: Sequence[Halfspace],
        sweeps: int,
        quench: int,
        progress: Progress = no_progress,
        count: int | None = None,
    ) -> Codes:
        """With no `records` it starts from independent ones: `count`, or the design's number."""
        if records is None:
            count = count or self._design.records
            records = support.independent_records(self._shares, count, self._rng)
            sweeps += 10
        evidence = support.Evidence(
            self._domain, self._rows, self._shares, self._measurements, halfspaces
        )
        return support.fit(records, evidence, sweeps, quench, self._rng, progress)

    def _refitted(
        self, old: Support, halfspaces: Sequence[Halfspace], progress: Progress = no_progress
    ) -> Support:
        records = old.records
        for halfspace, inside, outside in old.needs(halfspaces):
            share = halfspace.answer / self._rows
            if max(inside, outside) > _MOST_STRETCH:
                predicate = halfspace.predicate if inside > outside else negate(halfspace.predicate)
                wanted = round((share if inside > outside else 1 - share) * records.shape[1])
                records = plant(self._domain, records, predicate, wanted, self._shares, self._rng)
        records = self._fitted(records, halfspaces, 10, 6, progress)
        return Support(self._domain, self._rows, records, len(halfspaces))
