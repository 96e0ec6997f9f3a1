"""The median mechanism's public side: survey → support → polytope → walk → model."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, Bits, ones
from mechanism.marginals import Measurement, Questionnaire
from mechanism.model import support
from mechanism.model.bins import Shares, column_shares
from mechanism.model.estimator import Estimator, Progress, no_progress
from mechanism.model.panel import Panel
from mechanism.model.planting import plant
from mechanism.model.polytope import Polytope, Vector
from mechanism.model.questions import Interviewer, SurveyDesign
from mechanism.model.walk import running_means
from mechanism.model.weighted import WeightedModel
from mechanism.predicates import negate
from mechanism.records import Halfspace, Round
from mechanism.tabulation import NoisyTable, Tabulation

# Weights can stretch a set of records this far. Past it, too few records carry the answer.
_MOST_STRETCH = 4
# Record-slab pairs that one walk may visit: about a fifth of a second.
_WALK_WORK = 2e8


class MedianEstimator(Estimator):
    def __init__(
        self,
        domain: Domain,
        rows: int,
        design: SurveyDesign,
        rounds: Sequence[Round],
        checkpoint: bytes | None,
        rng: np.random.Generator,
    ) -> None:
        self._domain, self._rows, self._design, self._rng = domain, rows, design, rng
        self._interviewer = Interviewer(domain, rows, design)
        self._rounds = 0
        self._measurements: list[Measurement] = []
        self._shares: list[Shares] = [np.full(size, 1 / size) for size in domain.shape]
        self._tables: list[NoisyTable] = []
        self._draft: Codes | None = None
        self._support: _Support | None = None
        for released in rounds:
            self.add_round(released)
        if checkpoint is not None:
            with np.load(io.BytesIO(checkpoint), allow_pickle=False) as stored:
                records = domain.checked(stored["records"])
                self._support = _Support(domain, records, int(stored["halfspaces"]))

    def next_round(self, progress: Progress = no_progress) -> Questionnaire | None:
        number, charges = self._rounds, self._interviewer.charges
        if number >= len(charges):
            return None
        return replace(self._questions(number, progress), later=sum(charges[number + 1 :]))

    def _questions(self, number: int, progress: Progress) -> Questionnaire:
        if number == 0:
            return self._interviewer.singles()
        if not self._interviewer.needs_support(number):
            return self._interviewer.pairs(self._shares)
        self._draft = self._fitted(self._draft, (), 4, 0, progress)
        return self._interviewer.contest(number, self._shares, self._draft, self._rng)

    def add_round(self, released: Round) -> None:
        measurements = list(map(Measurement.from_json, released.content["marginals"]))
        if self._rounds == 0 and measurements:
            self._shares = [
                column_shares(column, single, self._rows)
                for column, single in zip(self._domain.columns, measurements, strict=True)
            ]
        self._measurements += measurements
        self._rounds += 1

    def model(
        self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress
    ) -> WeightedModel:
        if self._support is None:
            records = self._fitted(self._draft, (), 20, 8, progress)
            self._draft, self._support = None, _Support(self._domain, records, 0)
            self.revision += 1
        if self._stretch(self._support, halfspaces, cautious=True) > _MOST_STRETCH:
            self._support = self._refitted(self._support, halfspaces)
        current = self._support
        weights = current.centroid(halfspaces, self._rows, self._rng)
        if current.panel is None:
            survey = [
                NoisyTable(Tabulation(axes=each.marginal.axes), each.sigma, each.counts)
                for each in self._measurements
            ]
            current.panel = Panel.of(self._domain, current.records, weights, survey, self._rng)
        panel = current.panel._replace(weights=weights)
        for table in self._tables:
            panel = panel.taught(table, self._rng)
        return panel.model()

    def add_table(self, released: NoisyTable) -> None:
        self._tables.append(released)

    def polish(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> bool:
        """Fit the support to the hard answers.

        Weights alone meet a new slab at the expense of the survey's counts; a fit meets both.
        """
        if self._support is None:
            return False
        fitted = self._support.fitted
        due = len(halfspaces) - fitted >= max(fitted // 10, 1)
        if due or self._stretch(self._support, halfspaces) > 1.5:
            self._support = self._refitted(self._support, halfspaces, progress)
            return True
        return False

    def checkpoint(self) -> bytes | None:
        if self._support is None:
            return None
        stored = io.BytesIO()
        np.savez_compressed(stored, records=self._support.records, halfspaces=self._support.fitted)
        return stored.getvalue()

    def _fitted(
        self,
        records: Codes | None,
        halfspaces: Sequence[Halfspace],
        sweeps: int,
        quench: int,
        progress: Progress = no_progress,
    ) -> Codes:
        if records is None:
            records = support.independent_records(self._shares, self._design.records, self._rng)
            sweeps += 10
        evidence = support.Evidence(
            self._domain, self._rows, self._shares, self._measurements, halfspaces
        )
        return support.fit(records, evidence, sweeps, quench, self._rng, progress)

    def _refitted(
        self, old: "_Support", halfspaces: Sequence[Halfspace], progress: Progress = no_progress
    ) -> "_Support":
        records = old.records
        for halfspace, inside, outside in self._needs(old, halfspaces):
            share = halfspace.answer / self._rows
            if max(inside, outside) > _MOST_STRETCH:
                predicate = halfspace.predicate if inside > outside else negate(halfspace.predicate)
                wanted = round((share if inside > outside else 1 - share) * records.shape[1])
                records = plant(self._domain, records, predicate, wanted, self._shares, self._rng)
        records = self._fitted(records, halfspaces, 10, 6, progress)
        self.revision += 1
        return _Support(self._domain, records, len(halfspaces))

    def _stretch(
        self, current: "_Support", halfspaces: Sequence[Halfspace], cautious: bool = False
    ) -> float:
        needs = self._needs(current, halfspaces, cautious)
        return max((max(need[1:]) for need in needs), default=0)

    def _needs(
        self, current: "_Support", halfspaces: Sequence[Halfspace], cautious: bool = False
    ) -> list[tuple[Halfspace, float, float]]:
        """For each slab not yet fitted, how far weights must stretch its inside and outside."""
        members, count = current.members(halfspaces), current.index.records
        needs = []
        for number in range(current.fitted, len(halfspaces)):
            halfspace, inside = halfspaces[number], ones(members[number])
            # Noise alone often lifts the slab of an empty set off 0, but seldom by its own width.
            width = halfspace.high - halfspace.low
            least_in = (halfspace.low - width * cautious) / self._rows * count
            least_out = (1 - (halfspace.high + width * cautious) / self._rows) * count
            needs.append((halfspace, least_in / (inside + 0.1), least_out / (count - inside + 0.1)))
        return needs


class _Support:
    """Records that were fitted to the first `fitted` halfspaces, and the polytope over them."""

    def __init__(self, domain: Domain, records: Codes, fitted: int) -> None:
        self.records = records
        self.fitted = fitted
        self.index = BitIndex(domain, records)
        self._members = self.index.run_all([])
        self._duals: Vector | None = None
        self.panel: Panel | None = None

    def members(self, halfspaces: Sequence[Halfspace]) -> Bits:
        new = [self.index.program(each.predicate) for each in halfspaces[len(self._members) :]]
        self._members = np.concatenate([self._members, self.index.run_all(new)])
        return self._members

    def centroid(
        self, halfspaces: Sequence[Halfspace], rows: int, rng: np.random.Generator
    ) -> Vector:
        count = self.index.records
        if not halfspaces:
            return np.full(count, rows / count)
        low = np.array([each.low / rows for each in halfspaces])
        high = np.array([each.high / rows for each in halfspaces])
        polytope = Polytope.of(count, self.members(halfspaces), low, high, self._duals)
        self._duals = polytope.duals
        sweeps = int(np.clip(_WALK_WORK / (count * (len(halfspaces) + 40)), 8, 40))
        weights = running_means(polytope, sweeps, rng).sum(axis=1, dtype=np.float64)
        return np.asarray(weights * (rows / weights.sum()))
