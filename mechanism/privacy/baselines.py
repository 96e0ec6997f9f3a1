"""Independent noise on every query, under the same promise about all answers.

Every answer is hard and costs the same. The number of queries k is the largest for which k times
the chance that one answer misses the bound is within 1 − confidence.
"""

import math
from abc import ABC
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mechanism.domain import Domain
from mechanism.errors import PolicyError, in_rows
from mechanism.model.estimator import Estimator, Model, Progress, no_progress
from mechanism.policy import MAX_QUERIES, MechanismName, Policy, error_bound, round_accuracies
from mechanism.predicates import Predicate
from mechanism.privacy.budget import (
    WHOLE,
    RenyiBudget,
    as_share,
    budget_of,
    laplace_charge,
    spent_before,
)
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.renyi_plan import RenyiPlan
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import LAPLACE_SIGMA, gaussian_miss
from mechanism.records import Charge, Halfspace, Round, Tally

BASELINES: tuple[MechanismName, ...] = ("laplace", "gaussian")

# Scales are worked out in floating point with this much to spare, then priced exactly.
_HEADROOM = 1 + 1e-12


def laplace_miss(scale: float, radius: int) -> float:
    """An upper bound on P(|noise| > radius) for the discrete Laplace.

    With q = exp(−1/scale) the chance is 2·q^(radius + 1) / (1 + q), and 2·√q ≤ 1 + q.
    """
    return math.exp(-(radius + 0.5) / scale)


class _NoEstimator(Estimator):
    def model(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> Model:
        return Model()


@dataclass(frozen=True)
class _Independent(Plan, ABC):
    def verdict(
        self, table: PrivateTable, predicate: Predicate, model: Model, tally: Tally, noise: Noise
    ) -> None:
        return None

    def cut(self, predicate: Predicate, answer: int) -> None:
        return None

    def estimator(
        self,
        domain: Domain,
        rounds: Sequence[Round] = (),
        rng: np.random.Generator | None = None,
    ) -> Estimator:
        return _NoEstimator()

    def describe(self) -> dict[str, Any]:
        return self._described()

    def to_json(self) -> dict[str, Any]:
        return self._stored()

    def _certify(self, miss: float) -> None:
        """Privacy needs no check: each charge is priced from the very scale that is used."""
        if not _all_within(self.policy, self.max_hard, miss):
            raise ValueError("the noise is too wide for the promised accuracy")


@dataclass(frozen=True)
class LaplacePlan(_Independent):
    """A count with noise of scale b costs shift/b of epsilon. Costs add, and need no delta."""

    scale: float

    def __post_init__(self) -> None:
        self._certify(laplace_miss(self.scale, self.bound))

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        return (Charge("count", laplace_charge(self.policy, self.scale)),)

    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        return noise.laplace([table.count(predicate)], self.scale)[0]

    def hard_sigma(self, tally: Tally) -> float:
        return LAPLACE_SIGMA * self.scale

    def direct_sigma(self, tolerance: int | None) -> float:
        return LAPLACE_SIGMA * self._direct_scale(tolerance)

    def direct_charge(self, tolerance: int | None, *, partition: bool) -> int:
        return laplace_charge(self.policy, self._direct_scale(tolerance), 2 if partition else 1)

    def direct_noise(self, counts: Sequence[int], tolerance: int | None, noise: Noise) -> list[int]:
        return noise.laplace(counts, self._direct_scale(tolerance))

    def _direct_scale(self, tolerance: int | None) -> float:
        if tolerance is None:
            return self.scale
        return (tolerance + 0.5) / -math.log(1 - self.policy.confidence) / _HEADROOM

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"scale": self.scale}

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"scale": self.scale}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        fields = (document[name] for name in ("rows", "bound", "max_hard", "scale"))
        return cls(Policy.from_stored(document), *fields)


@dataclass(frozen=True)
class GaussianPlan(RenyiPlan, _Independent):
    def __post_init__(self) -> None:
        if self.budget.shift != self.policy.shift:
            raise ValueError("the budget is not the policy's")
        self._certify(gaussian_miss(self.sigma, self.bound))

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        return (Charge("count", self.budget.count(self.sigma)),)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"sigma": self.sigma, "renyi_order": self.budget.order}

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"order": self.budget.order, "sigma": self.sigma}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        policy, rows = Policy.from_stored(document), document["rows"]
        budget = budget_of(policy, rows, document["order"])
        return cls(policy, rows, document["bound"], document["max_hard"], budget, document["sigma"])


def queries_bought(rows: int, policy: Policy) -> dict[str, int]:
    """How many queries each baseline answers at the policy's accuracy, whatever its mechanism."""
    if policy.accuracy is None:
        raise ValueError("the policy must state its accuracy")
    return {name: _most_queries(name, rows, policy, policy.accuracy) for name in BASELINES}


def plan_baseline(rows: int, policy: Policy) -> Plan:
    accuracy = policy.accuracy or _default_accuracy(rows, policy)
    policy, bound = policy.resolved(rows, accuracy), error_bound(accuracy, rows)
    queries = _most_queries(policy.mechanism, rows, policy, accuracy)
    if queries < 1:
        raise PolicyError(
            f"at epsilon {policy.epsilon:g}, {policy.mechanism} noise cannot keep even one answer "
            f"within {in_rows(bound)} (accuracy {accuracy:g} of {in_rows(rows)})"
        )
    if policy.mechanism == "laplace":
        return LaplacePlan(policy, rows, bound, queries, _laplace_scale(policy, queries))
    budget = budget_of(policy, rows)
    sigma = _gaussian_sigma(policy, budget, queries)
    return GaussianPlan(policy, rows, bound, queries, budget, sigma)


def _default_accuracy(rows: int, policy: Policy) -> float:
    for accuracy in round_accuracies():
        # Whoever needs fine answers tends to need many of them.
        wanted = policy.expected_queries or min(round(5 / accuracy), 1000)
        if _affords(policy.mechanism, rows, policy, accuracy)(wanted):
            return accuracy
    if policy.expected_queries is None:
        return accuracy
    raise PolicyError(
        f"at epsilon {policy.epsilon:g}, {policy.mechanism} noise cannot answer "
        f"{policy.expected_queries:,} queries on {in_rows(rows)} at any accuracy"
    )


def _most_queries(name: MechanismName, rows: int, policy: Policy, accuracy: float) -> int:
    affords = _affords(name, rows, policy, accuracy)
    return bisect_left(range(1, MAX_QUERIES + 1), True, key=lambda queries: not affords(queries))


def _affords(
    name: MechanismName, rows: int, policy: Policy, accuracy: float
) -> Callable[[int], bool]:
    """Whether so many queries, with equal shares of the budget, keep the promise."""
    bound = error_bound(accuracy, rows)
    if WHOLE - spent_before(policy) < MAX_QUERIES:
        return lambda _: False
    if name == "laplace":
        return lambda k: _all_within(policy, k, laplace_miss(_laplace_scale(policy, k), bound))
    budget = budget_of(policy, rows)
    if budget.total <= 0:
        return lambda _: False
    return lambda k: _all_within(
        policy, k, gaussian_miss(_gaussian_sigma(policy, budget, k), bound)
    )


def _all_within(policy: Policy, queries: int, miss: float) -> bool:
    return queries * miss * _HEADROOM <= 1 - policy.confidence


def _laplace_scale(policy: Policy, queries: int) -> float:
    return _HEADROOM * policy.shift / (_share_of_each(policy, queries) * policy.epsilon)


def _gaussian_sigma(policy: Policy, budget: RenyiBudget, queries: int) -> float:
    return _HEADROOM / math.sqrt(2 * _share_of_each(policy, queries) * budget.for_one_row)


def _share_of_each(policy: Policy, queries: int) -> float:
    return as_share((WHOLE - spent_before(policy)) // queries)
