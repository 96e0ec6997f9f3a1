"""The exact budget.

Every charge is a whole number of units, `WHOLE` of which make a dataset's budget, whatever its
mechanism. The budget is rounded down and each charge up, in rational arithmetic, so a sum of
charges that stays within `WHOLE` keeps the promise.
"""

import math
from dataclasses import astuple, dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import mpmath

from mechanism.policy import Policy

WHOLE = 2**60

ROW_COUNT = WHOLE // 50
"""What a table of people pays for its noisy number of rows."""

# Scales are worked out in floating point for a little less than the charge, then priced exactly.
_HEADROOM = 1 - 1e-9

# A private context: mpmath's global precision is shared between threads.
precise = mpmath.MPContext()
precise.dps = 50


def units(share: Fraction) -> int:
    """The charge for this share of a budget."""
    return math.ceil(share * WHOLE)


def allowance(share: float) -> int:
    """The units that a cap of this share lets someone spend."""
    return math.floor(share * WHOLE)  # exact, since WHOLE is a power of two


def as_share(amount: int) -> float:
    return amount / WHOLE


def spent_before(policy: Policy) -> int:
    """The units that are gone when the plan is made; for a plan made in advance, that will be."""
    if policy.people is None:
        return 0
    return ROW_COUNT if policy.people.spent is None else policy.people.spent


def laplace_charge(policy: Policy, scale: float, moved: int = 1) -> int:
    """Counts with discrete Laplace noise, of which replacing one row moves `moved` by 1."""
    return units(moved * policy.shift / (Fraction(scale) * Fraction(policy.epsilon)))


def rounded(value: mpmath.mpf, *, up: bool) -> Fraction:
    """A 50-digit result as a rational on its safe side, by more than any rounding error in it."""
    mantissa, exponent = precise.frexp(value)
    scaled = int(precise.floor(precise.ldexp(mantissa, 80)))
    return (scaled + (2 if up else -1)) * Fraction(2) ** int(exponent - 80)


@dataclass(frozen=True)
class RenyiBudget:
    """A filter at one Rényi order λ. Costs are divergences at λ, divided by λ, and they add.

    While they total at most `total`, everything released is (epsilon, delta)-differentially
    private, by the conversion of Canonne, Kamath and Steinke (2020). That holds at any λ > 1.

    Reads are described by what replacing one row does to them. A neighbour does `shift` times that.
    """

    epsilon: float
    delta: float
    order: float
    shift: int = 1

    @cached_property
    def total(self) -> Fraction:
        order = precise.mpf(self.order)
        slack = (precise.log(self.delta) + precise.log(order)) / (order - 1)
        return rounded((self.epsilon - precise.log(1 - 1 / order) + slack) / order, up=False)

    @property
    def for_one_row(self) -> Fraction:
        """The total that would buy the same noise if a neighbour differed by one row."""
        return self.total / self.shift**2

    def is_for(self, policy: Policy) -> bool:
        order = (policy.people and policy.people.order) or self.order
        return (policy.epsilon, policy.delta, order, policy.shift) == astuple(self)

    def charge(self, cost: Fraction) -> int:
        if self.total <= 0 or cost <= 0:
            raise ValueError("a budget and a cost must both be positive")
        return units(cost / self.total)

    def count(self, sigma: float) -> int:
        """One count with discrete Gaussian noise: a row moves it by 1."""
        return self.vector(sigma, 1)

    def partition(self, sigma: float) -> int:
        """Counts of disjoint sets: a row moves two of them by 1 each."""
        return self.vector(sigma, 2)

    def vector(self, sigma: float, squared_shift: int) -> int:
        """Whole numbers that a row moves by a vector of at most this squared length."""
        return self.charge(self.shift**2 * squared_shift / (2 * Fraction(sigma) ** 2))

    def cost_within(self, charge: int) -> float:
        """A cost, as one row would have it, that this charge covers with a little to spare."""
        return as_share(charge) * float(self.for_one_row) * _HEADROOM

    def sigma_within(self, charge: int, squared_shift: int) -> float:
        """The least noise, or very nearly, for which `vector` is within this charge."""
        sigma = math.sqrt(squared_shift / (2 * self.cost_within(charge)))
        if self.vector(sigma, squared_shift) > charge:
            raise ArithmeticError("a read would cost more than its charge")
        return sigma

    def selection(self, scale: float, sensitivity: int, picks: int) -> int:
        """`picks` rounds of the exponential mechanism, with odds exp(score / scale).

        Each has range 2 · sensitivity / scale, and so costs an eighth of its square
        (Cesar and Rogers, 2021).
        """
        return self.charge(picks * (2 * self.shift * sensitivity / Fraction(scale)) ** 2 / 8)


def budget_of(policy: Policy, rows: int, order: float | None = None) -> RenyiBudget:
    """The policy's budget: at a stored order if there is one, and else at the best."""
    delta = policy.delta_for(rows)
    if order is None and policy.people:
        order = policy.people.order
    if order is None:
        return replace(best_budget(policy.epsilon, delta), shift=policy.shift)
    return RenyiBudget(policy.epsilon, delta, order, policy.shift)


@lru_cache(maxsize=256)
def best_budget(epsilon: float, delta: float) -> RenyiBudget:
    """The budget at the order that makes it largest."""

    def total(log_excess: float) -> float:
        order = 1 + math.exp(log_excess)
        slack = (math.log(delta) + math.log(order)) / (order - 1)
        return (epsilon - math.log1p(-1 / order) + slack) / order

    coarse = max((step / 10 for step in range(-50, 180)), key=total)
    fine = max((coarse + step / 2000 for step in range(-200, 201)), key=total)
    return RenyiBudget(epsilon, delta, 1 + math.exp(fine))
