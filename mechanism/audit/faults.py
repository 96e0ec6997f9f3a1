"""Broken mechanisms, which the audit must catch. No setting of the product leads here."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TypeVar

from mechanism.audit.target import Target
from mechanism.marginals import Questionnaire
from mechanism.predicates import Predicate
from mechanism.privacy.coin import SCALE, Coin
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge, Round, Tally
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
