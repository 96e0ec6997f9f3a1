"""Figure 1's steps, for the shared loop."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

import numpy as np

from mechanism.domain import Domain
from mechanism.errors import PolicyError
from mechanism.model.estimator import Estimator, Model
from mechanism.paper import certificate, equations, verdict
from mechanism.paper.basic import BasicEstimator
from mechanism.paper.consistent import ConsistentSet
from mechanism.paper.efficient import EfficientEstimator
from mechanism.paper.equations import Parameters, real
from mechanism.policy import Policy, error_bound
from mechanism.predicates import Predicate
from mechanism.privacy.budget import WHOLE, RenyiBudget, as_share
from mechanism.privacy.noise import Noise
from mechanism.privacy.people import require_mechanism
from mechanism.privacy.plan import FORMAT, Appraisal, Plan
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import LAPLACE_SIGMA
from mechanism.records import Charge, Halfspace, Round, Tally


@dataclass(frozen=True)
class PaperPlan(Plan):
    """`guesses` are the values of k: one, or a doubling series. Making a plan certifies it.

    A guess is in force until that many queries have been asked in all. A hard query is charged its
    share of the cap, which is checked to be at least its Rényi cost under `budget`. So the ledger
    keeps the privacy promise, as it does for `median`.
    """

    cells: int
    guesses: tuple[int, ...]
    budget: RenyiBudget
    bound: int = field(init=False)
    max_hard: int = field(init=False)
    phases: tuple[Parameters, ...] = field(init=False)
    certified_delta: float = field(init=False)

    def __post_init__(self) -> None:
        require_mechanism(self.policy)
        phases = equations.phases(self.policy, self.cells, self.guesses)
        object.__setattr__(self, "phases", phases)
        object.__setattr__(self, "bound", error_bound(self.policy.accuracy or 0, self.rows))
        object.__setattr__(self, "max_hard", phases[-1].cap)
        if self.rows < certificate.rows_for_confidence(phases, self.policy.confidence):
            raise ValueError("the noise is too wide for the promised accuracy")
        worst = sum((self._certified_cost(phase) for phase in phases), Fraction())
        object.__setattr__(self, "certified_delta", certificate.delta_of(worst, self.budget))

    def _certified_cost(self, phase: Parameters) -> Fraction:
        """The Rényi cost of all the hard queries that this phase allows."""
        of_verdict = certificate.verdict_cost(phase.scale, self.budget.order)
        if of_verdict is not None and self.budget.total > 0:
            cost = of_verdict + certificate.count_cost(phase.scale)
            if self.budget.charge(cost) <= 2 * self._half_charge(phase):
                return cost * min(phase.cap, phase.k)
        raise PolicyError(
            f"with m = {phase.m:,} the paper's noise cannot be certified at epsilon "
            f"{self.budget.epsilon:g} and delta {self.budget.delta:g}; raise m or delta"
        )

    def _half_charge(self, phase: Parameters) -> int:
        return max(WHOLE // (2 * len(self.phases) * phase.cap), 1)

    def phase(self, tally: Tally) -> Parameters:
        """The parameters for the next query."""
        return self.phases[min(bisect_right(self.guesses, tally.asked), len(self.phases) - 1)]

    def queries_left(self, tally: Tally) -> int:
        phase = self.phase(tally)
        # The loop enforces the last cap itself, in better words.
        return 0 if phase.cap <= tally.hard < self.max_hard else phase.k - tally.asked

    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        half = self._half_charge(self.phase(tally))
        return Charge("verdict", half), Charge("count", half)

    def verdict(
        self, table: PrivateTable, predicate: Predicate, model: Model, tally: Tally, noise: Noise
    ) -> Appraisal | None:
        if not isinstance(model, ConsistentSet):
            raise TypeError("the model must come from this plan's estimator")
        spread = model.spread(predicate)
        median = spread.median(self.rows)
        hard = verdict.is_hard(spread, table.count(predicate), self.rows, self.phase(tally), noise)
        return None if hard else (median, None)

    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        """Step 2(d)."""
        return noise.laplace([table.count(predicate)], self.phase(tally).scale)[0]

    def hard_sigma(self, tally: Tally) -> float:
        return LAPLACE_SIGMA * self.phase(tally).scale

    def cut(self, predicate: Predicate, answer: int) -> Halfspace:
        """Step 2(e)."""
        reach = self.bound // 50
        return Halfspace(predicate, answer, max(answer - reach, 0), min(answer + reach, self.rows))

    def estimator(
        self,
        domain: Domain,
        rounds: Sequence[Round] = (),
        rng: np.random.Generator | None = None,
    ) -> Estimator:
        if domain.size != self.cells:
            raise ValueError(f"the plan is for {self.cells} cells and the domain has {domain.size}")
        if self.policy.mechanism == "paper-basic":
            return BasicEstimator(domain, self.rows, self.phases[-1].m)
        return EfficientEstimator(domain, self.rows, rng or np.random.default_rng())

    def describe(self) -> dict[str, Any]:
        """Figures that change with the guess of k are those of the last guess."""
        last = self.phases[-1]
        return {
            "mechanism": self.policy.mechanism,
            "error_bound": self.bound,
            "max_hard_queries": self.max_hard,
            "hard_query_cost": as_share(2 * self._half_charge(last)),
            "max_queries": last.k,
            "guesses_of_k": list(self.guesses),
            "cells": self.cells,
            "m": last.m,
            "alpha_prime": float(last.alpha_prime),
            "gamma": float(last.gap / real(last.accuracy * self.rows)),
            "equation_6_rows": max(phase.least_rows for phase in self.phases),
            "certified_delta": self.certified_delta,
            "usefulness_theorem_applies": last.m >= equations.database_size(last.k, last.accuracy),
        }

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "policy": self.policy.to_json(),
            "rows": self.rows,
            "cells": self.cells,
            "guesses": list(self.guesses),
            "order": self.budget.order,
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        policy, rows = Policy(**document["policy"]), document["rows"]
        budget = RenyiBudget(policy.epsilon, policy.delta_for(rows), document["order"])
        return cls(policy, rows, document["cells"], tuple(document["guesses"]), budget)
