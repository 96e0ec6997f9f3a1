"""What the plans that spend a Rényi budget on discrete Gaussian noise have in common."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass

from mechanism.predicates import Predicate
from mechanism.privacy.budget import RenyiBudget
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_sigma
from mechanism.records import Tally


@dataclass(frozen=True)
class RenyiPlan(Plan, ABC):
    """`sigma` is the noise on a hard query's count."""

    budget: RenyiBudget
    sigma: float

    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        return noise.gaussian([table.count(predicate)], self.sigma)[0]

    def direct_charge(self, tolerance: int, *, partition: bool) -> int:
        price = self.budget.partition if partition else self.budget.count
        return price(self._direct_sigma(tolerance))

    def direct_noise(self, counts: Sequence[int], tolerance: int, noise: Noise) -> list[int]:
        return noise.gaussian(counts, self._direct_sigma(tolerance))

    def _direct_sigma(self, tolerance: int) -> float:
        return gaussian_sigma(tolerance, 1 - self.policy.confidence)
