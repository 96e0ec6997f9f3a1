"""Broken mechanisms, which the audit must catch. No setting of the product leads here."""

from collections.abc import Sequence
from dataclasses import astuple, fields, replace
from fractions import Fraction
from typing import TypeVar

from mechanism.audit.histories import Revising, RevisingLists
from mechanism.audit.target import Target
from mechanism.domain import Codes
from mechanism.marginals import Counts, Questionnaire
from mechanism.predicates import EVERYTHING, Predicate
from mechanism.privacy import terms
from mechanism.privacy.budget import RenyiBudget
from mechanism.privacy.coin import SCALE, Coin
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge, Round, Tally
from mechanism.session import Session
from mechanism.sums import MOST_BOUND, Moments, NoisySum, Sum
from mechanism.tabulation import NoisyTable

Faulty = TypeVar("Faulty", bound=MedianPlan)


def planted(fault: type[Faulty], plan: MedianPlan) -> Faulty:
    """`plan`, with the methods of a subclass."""
    return fault(**{each.name: getattr(plan, each.name) for each in fields(plan) if each.init})


def with_coin(fault: type[Coin], plan: MedianPlan) -> MedianPlan:
    """The entries stay as they were, so the certificate sees nothing wrong."""
    return replace(plan, coin=fault(plan.coin.entries, plan.coin.step))


class FaintCounts(MedianPlan):
    """Hard answers get a twentieth of the noise that they are charged for."""

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        return super().release(table, predicate, tally, ScaledNoise(noise, 1 / 20))


class LoudCounts(MedianPlan):
    """Hard answers get twice the noise that their intervals allow for."""

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        return super().release(table, predicate, tally, ScaledNoise(noise, 2))


class FaintSurvey(MedianPlan):
    """The survey draws 1% less noise than it is charged for."""

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        return super().survey(table, questions, ScaledNoise(noise, 0.99))


class OneProbe(MedianPlan):
    """A calibration gets the noise that one of its probes would need."""

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        probes = max((len(each.probes) for each in questions.calibrations), default=1)
        return super().survey(table, questions, ScaledNoise(noise, 1 / probes))


class _WholeSum(Sum):
    @property
    def clipped(self) -> Counts:
        return self.vectors


class UnclippedSum(MedianPlan):
    """A sum takes its builder's word that no vector is too long."""

    def release_sum(
        self, table: PrivateTable, question: Sum, charge: int, noise: Noise
    ) -> NoisySum:
        whole = _WholeSum(question.tabulation, question.vectors, question.bound)
        return super().release_sum(table, whole, charge, noise)


class CheapSum(MedianPlan):
    """A sum is priced as if a neighbour moved it by C: for a row that is added, not replaced."""

    def release_sum(
        self, table: PrivateTable, question: Sum, charge: int, noise: Noise
    ) -> NoisySum:
        return super().release_sum(table, question, charge, ScaledNoise(noise, 1 / 2))


class OneRowSum(MedianPlan):
    """A sum is priced for one row, however many a person has."""

    def release_sum(
        self, table: PrivateTable, question: Sum, charge: int, noise: Noise
    ) -> NoisySum:
        faint = ScaledNoise(noise, 1 / self.policy.shift)
        return super().release_sum(table, question, charge, faint)


class _WholeMoments(Moments):
    def clipped(self, codes: Codes) -> Counts:
        return Moments(self.constant, self.scores, MOST_BOUND).clipped(codes)


class UnclippedMoments(MedianPlan):
    """Moments take their builder's word that no v is too long."""

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        if asked := questions.moments:
            whole = _WholeMoments(asked.constant, asked.scores, asked.squared_bound)
            questions = replace(questions, moments=whole)
        return super().survey(table, questions, noise)


class CheapMoments(MedianPlan):
    """Moments are priced as if a neighbour moved them by the length of v, not by its square."""

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        factor = questions.moments.squared_bound**-0.5 if questions.moments else 1
        return super().survey(table, questions, ScaledNoise(noise, factor))


class OneRowMoments(MedianPlan):
    """Moments are priced for one row, however many a person has."""

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        factor = 1 / self.policy.shift if questions.moments else 1
        return super().survey(table, questions, ScaledNoise(noise, factor))


class TableAsCount(MedianPlan):
    """A wide hard answer is charged for one count."""

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        return self.charges[0], Charge("count", self.budget.count(self.sigma))


class BareCells(MedianPlan):
    """Of a wide hard answer's cells, only the query's own gets noise."""

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        tabulation = terms.table_of(predicate)
        count = self.measure(table, predicate, tally, noise)
        others = table.tabulate(tabulation).tolist()[:-1]
        return count, NoisyTable(tabulation, self.sigma, [*others, count])


class SummedErrors(MedianPlan):
    """The verdict on a list is on the sum of its errors, which a neighbour moves much further."""

    def is_hard_list(self, errors: Counts, noise: Noise) -> bool:
        return self.coin.is_hard(int(errors.sum()), noise)


class FreeVerdicts(MedianPlan):
    """A hard query pays for its count alone. The cap still holds."""

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        return tuple(charge for charge in self.charges if charge.kind != "verdict")


class SilentCounts(MedianPlan):
    """Hard answers say nothing. This is private, and leaves the verdicts as the only leak."""

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        return 0, None


class FixedThreshold(Coin):
    """No chance in the verdict: hard wherever the coin favours hard."""

    def is_hard(self, error: int, noise: Noise) -> bool:
        return 2 * self.threshold(error) > SCALE


class WeakLastEntry(Coin):
    """A guess outside the bound passes three times as often as the table says."""

    def threshold(self, error: int) -> int:
        entry = super().threshold(error)
        return SCALE - 3 * (SCALE - entry) if entry == self.entries[-1] else entry


class HalvedError(Coin):
    """The coin is shown half of the error."""

    def threshold(self, error: int) -> int:
        return super().threshold(error // 2)


class ShortStep(Coin):
    """Certified as if a neighbour moved an error by one row, however many a person has."""

    def certify(self, order: float, bound: int, miss_odds: Fraction, shift: int = 1) -> Fraction:
        return super().certify(order, bound, miss_odds)


def with_short_step(plan: MedianPlan) -> MedianPlan:
    """The coin's entries stand one row apart, so a person skips several."""
    return replace(plan, coin=ShortStep(plan.coin.entries, step=1))


class OneRowCounts(RenyiBudget):
    """A count is priced for one row, however many a person has."""

    def count(self, sigma: float) -> int:
        return replace(self, shift=1).vector(sigma, 1)


def with_one_row_counts(plan: MedianPlan) -> MedianPlan:
    return replace(plan, budget=OneRowCounts(*astuple(plan.budget)))


class ClampedAtRows(Session):
    """Answers about people are clamped at the exact number of rows, as those about rows are."""

    def ask(self, predicate: Predicate) -> Answer:
        answer = super().ask(predicate)
        return answer._replace(count=min(answer.count, self._table.count(EVERYTHING)))


class ShownRows(Session):
    """After a revision the plan has the new number of rows."""

    def revise(self, table: PrivateTable, changes: int) -> None:
        super().revise(table, changes)
        self.plan = replace(self.plan, rows=table.rows)


class StalePurchases(Session):
    """A purchase still repeats after a revision."""

    def revise(self, table: PrivateTable, changes: int) -> None:
        bought = self._bought
        super().revise(table, changes)
        self._bought = bought


class ResetHardCount(RevisingLists):
    """A revision starts the hard count again. Lists cost less than counts, so more of them fit."""

    def revise(self) -> None:
        super().revise()
        self.tally = self.tally._replace(hard=0)


class ResetTally(Revising):
    """A revision starts the hard count again, and gives back what the hard queries cost."""

    def revise(self) -> None:
        super().revise()
        self.tally = Tally(min(self.tally.spent, self.plan.survey_end))


class RolledBack(Target):
    """A hard verdict is seen, but reaches neither the ledger nor the count toward the cap."""

    def record(self, answers: list[Answer]) -> None:
        super().record([answer for answer in answers if answer.kind != "hard"])


class Uncapped(Target):
    """The ledger is right, but neither the cap nor the budget ever stops a verdict."""

    def shown(self) -> Tally:
        return Tally()


class ScaledNoise:
    """Another source, at `factor` times every scale."""

    def __init__(self, noise: Noise, factor: float) -> None:
        self._noise, self._factor = noise, factor

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        return self._noise.gaussian(counts, sigma * self._factor)

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        return self._noise.laplace(counts, scale * self._factor)

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        return self._noise.select(scores, scale * self._factor, picks)

    def bits(self) -> int:
        return self._noise.bits()
