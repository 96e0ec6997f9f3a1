"""What every mechanism fixes before any noise is drawn, and the steps that it gives the loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mechanism.domain import Domain
from mechanism.errors import UnsupportedError
from mechanism.marginals import Counts, Questionnaire
from mechanism.model.estimator import Estimator, Model
from mechanism.policy import MAX_ROWS, Policy
from mechanism.predicates import Predicate
from mechanism.privacy.budget import as_share, spent_before
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import LAPLACE_SIGMA, laplace_radii
from mechanism.records import Charge, Halfspace, Round, Tally
from mechanism.sums import NoisySum, Sum
from mechanism.tabulation import NoisyTable

FORMAT = 2
"""Of stored plans. A change to it needs a migration."""

Appraisal = tuple[int, float | None]
"""A guess, and its standard error if the model has a calibrated one."""


@dataclass(frozen=True)
class Plan(ABC):
    """`policy` has no defaults left, `bound` is A in rows, and `max_hard` is the cap c.

    For a table of people, `rows` is the noisy count. After a revision it is that of the first rows.
    """

    policy: Policy
    rows: int
    bound: int
    max_hard: int
    changes: int = field(default=0, kw_only=True)
    """The bounds of the table's revisions so far, added up. It is no part of the stored form."""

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
        rng: np.random.Generator | None = None,
    ) -> Estimator:
        """The public side, given the survey so far. `rng` drives fits and walks, never noise."""

    @abstractmethod
    def hard_charges(self, tally: Tally) -> tuple[Charge, ...]:
        """What the next query costs if it is hard."""

    @abstractmethod
    def verdict(
        self, table: PrivateTable, predicate: Predicate, model: Model, tally: Tally, noise: Noise
    ) -> Appraisal | None:
        """The model's guess if the query is easy, None if it is hard."""

    @abstractmethod
    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        """The noisy count for a hard query."""

    @abstractmethod
    def cut(self, predicate: Predicate, answer: int) -> Halfspace | None:
        """The slab that a hard answer adds, if the mechanism keeps any."""

    @property
    def rows_exact(self) -> bool:
        return self.policy.people is None and not self.changes

    @property
    def ceiling(self) -> int:
        """No count is above this."""
        return self.rows if self.rows_exact else MAX_ROWS

    def appraise(self, model: Model, predicate: Predicate) -> Appraisal:
        return model.guess(predicate), None

    def release(
        self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise
    ) -> tuple[int, NoisyTable | None]:
        """All that `hard_charges` pay for: the noisy count, and any table that it is a cell of."""
        return self.measure(table, predicate, tally, noise), None

    def hard_sigma(self, tally: Tally) -> float:
        """The standard deviation of the noise on the next hard answer, or a bound on it."""
        return self.bound / 2

    def noise_radii(self, sigma: float, cells: Counts, together: int = 1) -> Counts:
        """The noise on a sum of so many counts is within this, at the policy's confidence.

        That holds for any `together` sums at once. The plans that do not override this add
        Laplace noise.
        """
        return laplace_radii(sigma / LAPLACE_SIGMA, cells, (1 - self.policy.confidence) / together)

    def queries_left(self, tally: Tally) -> int | None:
        """How many more verdicts may be given at the present `hard_charges`; None for no limit."""
        return None

    @property
    def survey_rounds(self) -> int:
        """The most rounds that the survey takes."""
        return 0

    @property
    def survey_end(self) -> int:
        """The survey may bring the dataset's spending up to this. The rest is for queries."""
        return spent_before(self.policy)

    def survey(self, table: PrivateTable, questions: Questionnaire, noise: Noise) -> Round:
        """Read the private table for one round of the opening survey."""
        raise UnsupportedError(f"the {self.policy.mechanism} mechanism takes no survey")

    def direct_sigma(self, tolerance: int | None) -> float:
        """The standard deviation of `direct_noise`. With no tolerance, that of a hard answer."""
        raise self._no_tolerance()

    def direct_charge(self, tolerance: int | None, *, partition: bool) -> int:
        """The cost of `direct_noise` on one count, or on all the counts of a partition."""
        raise self._no_tolerance()

    def direct_noise(self, counts: Sequence[int], tolerance: int | None, noise: Noise) -> list[int]:
        """The counts with noise, each within `tolerance` at the policy's confidence."""
        raise self._no_tolerance()

    def sum_sigma(self, bound: int, charge: int) -> float:
        """The noise on each entry of a sum with this bound, bought for this charge."""
        raise self._no_sums()

    def release_sum(
        self, table: PrivateTable, question: Sum, charge: int, noise: Noise
    ) -> NoisySum:
        raise self._no_sums()

    def _stored(self) -> dict[str, Any]:
        """What the stored forms of the plans with a `bound` of their own begin with."""
        return {
            "format": FORMAT,
            **self.policy.stored(),
            "rows": self.rows,
            "bound": self.bound,
            "max_hard": self.max_hard,
        }

    def _described(self) -> dict[str, Any]:
        figures = {
            "mechanism": self.policy.mechanism,
            "error_bound": self.bound,
            "max_hard_queries": self.max_hard,
            "hard_query_cost": as_share(sum(each.amount for each in self.hard_charges(Tally()))),
        }
        if people := self.policy.people:
            share = as_share(spent_before(self.policy))
            figures |= {"max_rows_a_person": people.max_rows, "row_count_share": share}
        return figures

    def _no_tolerance(self) -> UnsupportedError:
        return UnsupportedError(
            f"the {self.policy.mechanism} mechanism spends all of epsilon on its own loop, "
            "so it cannot sell a tighter answer; leave out tolerance and spend"
        )

    def _no_sums(self) -> UnsupportedError:
        return UnsupportedError(
            f"the {self.policy.mechanism} mechanism sells no sums; only median does"
        )
