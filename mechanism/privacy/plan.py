"""What every mechanism fixes before any noise is drawn, and the steps that it gives the loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mechanism.domain import Domain
from mechanism.errors import UnsupportedError
from mechanism.marginals import Questionnaire
from mechanism.model.estimator import Estimator, Model
from mechanism.policy import Policy
from mechanism.predicates import Predicate
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Charge, Halfspace, Round, Tally

FORMAT = 1
"""Every stored plan carries this number under "format"."""


@dataclass(frozen=True)
class Plan(ABC):
    """`policy` has no defaults left, `bound` is A in rows, and `max_hard` is the cap c."""

    policy: Policy
    rows: int
    bound: int
    max_hard: int

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """The stored form, which `planner.load_plan` reads. It holds the policy under "policy"."""

    @classmethod
    @abstractmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        """The plan, certified again."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Figures for people, as JSON."""

    @abstractmethod
    def estimator(
        self,
        domain: Domain,
        rounds: Sequence[Round] = (),
        checkpoint: bytes | None = None,
        rng: np.random.Generator | None = None,
    ) -> Estimator:
        """The public side, given the survey so far. `rng` drives fits and walks, never noise."""

    @abstractmethod
    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        """What the next query costs if it is hard."""

    @abstractmethod
    def judge(
        self, table: PrivateTable, predicate: Predicate, model: Model, tally: Tally, noise: Noise
    ) -> int | None:
        """The private verdict: the model's guess if the query is easy, None if it is hard."""

    @abstractmethod
    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        """The noisy count for a hard query."""

    @abstractmethod
    def cut(self, predicate: Predicate, answer: int) -> Halfspace | None:
        """The slab that a hard answer adds, if the mechanism keeps any."""

    def queries_left(self, tally: Tally) -> int | None:
        """How many more verdicts may be given at the present `hard_charges`; None for no limit."""
        return None

    @property
    def survey_rounds(self) -> int:
        """The most rounds that the survey takes."""
        return 0

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        """Read the private table for one round of the opening survey."""
        raise UnsupportedError(f"the {self.policy.mechanism} mechanism takes no survey")

    def direct_charge(self, tolerance: int, *, partition: bool) -> int:
        """The cost of `direct_noise` on one count, or on all the counts of a partition."""
        raise self._no_tolerance()

    def direct_noise(self, counts: Sequence[int], tolerance: int, noise: Noise) -> list[int]:
        """The counts with noise, each within `tolerance` at the policy's confidence."""
        raise self._no_tolerance()

    def _no_tolerance(self) -> UnsupportedError:
        return UnsupportedError(
            f"the {self.policy.mechanism} mechanism spends all of epsilon on its own loop, "
            "so it cannot sell a tighter answer; leave out tolerance"
        )
