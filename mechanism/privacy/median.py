"""The default mechanism: a survey, then the coin on every query and a count on the hard ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

import numpy as np

from mechanism.domain import Domain
from mechanism.errors import UnsupportedError
from mechanism.estimates import likely_factor
from mechanism.marginals import Counts, Questionnaire
from mechanism.model.estimator import Estimator, Model
from mechanism.model.median_estimator import MedianEstimator
from mechanism.model.selection import MOST_ROUNDS, SurveyDesign
from mechanism.policy import Policy, error_bound
from mechanism.predicates import EVERYTHING, Or, Predicate, negate
from mechanism.privacy import sums, survey, terms
from mechanism.privacy.budget import WHOLE, as_share, budget_of
from mechanism.privacy.coin import SCALE, Coin, InvalidCoinError
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Appraisal
from mechanism.privacy.renyi_plan import RenyiPlan
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_miss
from mechanism.records import Charge, Halfspace, Round, Tally
from mechanism.sums import NoisySum, Sum
from mechanism.tabulation import NoisyTable

COIN_SHARE_OF_MISSES = Fraction(9, 10)
"""Of 1 − confidence, the part for wrong guesses that pass. The noisy counts have the rest."""


def misses(policy: Policy) -> tuple[Fraction, Fraction]:
    """The chances allowed for a wrong easy answer, ever, and for a wrong hard one, ever."""
    total = 1 - Fraction(policy.confidence)
    return total * COIN_SHARE_OF_MISSES, total * (1 - COIN_SHARE_OF_MISSES)


@dataclass(frozen=True)
class MedianPlan(RenyiPlan):
    """Making one certifies it, so no plan exists whose charges or accuracy are unproven.

    If it is `wide`, a hard answer measures the whole table of its terms, at a partition's charge.
    """

    coin: Coin
    design: SurveyDesign
    wide: bool = False
    charges: tuple[Charge, ...] = field(init=False)

    def __post_init__(self) -> None:
        policy, budget = self.policy, self.budget
        if not budget.is_for(policy):
            raise InvalidCoinError("the budget is not the policy's")
        if self.bound != error_bound(policy.accuracy or 0, self.rows):
            raise InvalidCoinError("the error bound is not the policy's")
        easy_misses, hard_misses = misses(policy)
        cost = self.coin.certify(
            budget.order, self.bound, easy_misses / self.max_hard, policy.shift
        )
        if self.max_hard * gaussian_miss(self.sigma, self.bound) > hard_misses:
            raise InvalidCoinError("the hard queries' noise is too wide for the promised accuracy")
        price = budget.partition if self.wide else budget.count
        charges = Charge("verdict", budget.charge(cost)), Charge("count", price(self.sigma))
        object.__setattr__(self, "charges", charges)

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        return self.charges

    def appraise(self, model: Model, predicate: Predicate) -> Appraisal:
        try:
            guess, stderr = model.appraise(predicate)
        except UnsupportedError:
            return super().appraise(model, predicate)
        return guess, stderr + self.changes / likely_factor(self.policy.confidence)

    def verdict(
        self, table: PrivateTable, predicate: Predicate, model: Model, tally: Tally, noise: Noise
    ) -> Appraisal | None:
        guess, stderr = self.appraise(model, predicate)
        hard = self.coin.is_hard(abs(table.count(predicate) - guess), noise)
        return None if hard else (guess, stderr)

    def is_hard_list(self, errors: Counts, noise: Noise) -> bool:
        """A neighbour moves the largest of the errors no further than it moves each."""
        return self.coin.is_hard(int(errors.max()), noise)

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        if not self.wide:
            return super().release(table, predicate, tally, noise)
        # The rows that fail an OR are one cell of its terms, and the others are the rest.
        opposite = isinstance(predicate, Or) and self.rows_exact
        tabulation = terms.table_of(negate(predicate) if opposite else predicate)
        noisy = noise.gaussian(table.tabulate(tabulation).tolist(), self.sigma)
        count = self.rows - noisy[-1] if opposite else noisy[-1]
        return count, NoisyTable(tabulation, self.sigma, noisy)

    def cut(self, predicate: Predicate, answer: int) -> Halfspace | None:
        """The model has `rows` rows, though an answer may pass a noisy count of them."""
        if predicate == EVERYTHING:
            return None
        reach, answer = max(round(self.sigma), 1), min(answer, self.rows)
        return Halfspace(predicate, answer, max(answer - reach, 0), min(answer + reach, self.rows))

    @property
    def survey_rounds(self) -> int:
        return MOST_ROUNDS

    @property
    def survey_end(self) -> int:
        return min(super().survey_end + self.design.charge, WHOLE)

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        return survey.draw(table, questions, self.budget, noise)

    def sum_sigma(self, bound: int, charge: int) -> float:
        return sums.sum_sigma(bound, charge, self.budget)

    def release_sum(
        self, table: PrivateTable, question: Sum, charge: int, noise: Noise
    ) -> NoisySum:
        return sums.draw_sum(table, question, charge, self.budget, noise)

    def estimator(
        self,
        domain: Domain,
        rounds: Sequence[Round] = (),
        rng: np.random.Generator | None = None,
    ) -> Estimator:
        unsure = self.policy.people.sigma if self.policy.people else 0
        known = domain, self.rows, self.design, rounds
        return MedianEstimator(*known, unsure, self.sigma, self.wide)

    def describe(self) -> dict[str, Any]:
        return self._described() | {
            "survey_share": as_share(self.design.charge),
            "sigma": self.sigma,
            "false_alarm_floor": self.coin.entries[0] / SCALE,
            "renyi_order": self.budget.order,
            "support_records": self.design.records,
        }

    def to_json(self) -> dict[str, Any]:
        return self._stored() | {
            "order": self.budget.order,
            "sigma": self.sigma,
            "coin": self.coin.to_json(),
            "design": self.design._asdict(),
            "wide": self.wide,
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        policy, rows = Policy.from_stored(document), document["rows"]
        return cls(
            policy,
            rows,
            document["bound"],
            document["max_hard"],
            budget_of(policy, rows, document["order"]),
            document["sigma"],
            Coin.from_json(document["coin"]),
            SurveyDesign(**document["design"]),
            document["wide"],
        )
