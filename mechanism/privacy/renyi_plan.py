"""What the plans that spend a Rényi budget on discrete Gaussian noise have in common."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass

from mechanism.marginals import Counts
from mechanism.predicates import Predicate
from mechanism.privacy.budget import RenyiBudget
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_radii, gaussian_sigma
from mechanism.records import Tally


@dataclass(frozen=True)
class RenyiPlan(Plan, ABC):
    """`sigma` is the noise on a hard query's count."""

    budget: RenyiBudget
    sigma: float

    def measure(self, table: PrivateTable, predicate: Predicate, tally: Tally, noise: Noise) -> int:
        return noise.gaussian([table.count(predicate)], self.sigma)[0]

    def hard_sigma(self, tally: Tally) -> float:
        return self.sigma

    def noise_radii(self, sigma: float, cells: Counts, together: int = 1) -> Counts:
        return gaussian_radii(sigma, cells, (1 - self.policy.confidence) / together)

    def direct_sigma(self, tolerance: int | None) -> float:
        if tolerance is None:
            return self.sigma
        return gaussian_sigma(tolerance, 1 - self.policy.confidence)

    def direct_charge(self, tolerance: int | None, *, partition: bool) -> int:
        price = self.budget.partition if partition else self.budget.count
        return price(self.direct_sigma(tolerance))

    def direct_noise(self, counts: Sequence[int], tolerance: int | None, noise: Noise) -> list[int]:
        return noise.gaussian(counts, self.direct_sigma(tolerance))
