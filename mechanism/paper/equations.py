"""Equations 1, 2, 3 and 6, in the field's names: the paper's α is `epsilon`, its ε `accuracy`."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import mpmath

from mechanism.policy import MAX_QUERIES, Policy
from mechanism.privacy.budget import precise, rounded

FIRST_GUESS = 64
"""Where the doubling of k starts. Twice this is above any epsilon, as equation 3 needs."""

GUESSES = tuple(FIRST_GUESS << i for i in range((MAX_QUERIES // FIRST_GUESS).bit_length()))

# Lemma 4.7 allows 20·m·ln|X| hard queries and lemma 5.4 twice that. Equation 2's 720 is 36 × 20.
_HARD_FACTOR = {"paper-basic": 20, "paper": 40}
_EPSILON_FACTOR = 36


def real(value: Fraction) -> mpmath.mpf:
    return precise.mpf(value.numerator) / value.denominator


def database_size(k: int, accuracy: Fraction) -> int:
    """Equation 1: m."""
    inverse = 1 / real(accuracy)
    return int(precise.ceil(160_000 * precise.log(k) * precise.log(inverse) * inverse**2))


@dataclass(frozen=True)
class Parameters:
    """Figure 1's parameters for one value of k."""

    epsilon: Fraction
    accuracy: Fraction
    cells: int
    k: int
    m: int
    hard_factor: int

    @cached_property
    def cap(self) -> int:
        """Step 2(f): the most hard queries."""
        return int(self.hard_factor * self.m * precise.log(self.cells))

    @cached_property
    def alpha_prime(self) -> mpmath.mpf:
        """Equation 2: the epsilon of one verdict, and of one count."""
        cost = _EPSILON_FACTOR * self.hard_factor * self.m * precise.log(self.cells)
        return real(self.epsilon) / cost

    @cached_property
    def scale(self) -> float:
        """1/α′ rounded up: the scale of a count's noise, in rows. The score's is twice this."""
        return math.nextafter(float(rounded(1 / self.alpha_prime, up=True)), math.inf)

    @cached_property
    def gap(self) -> mpmath.mpf:
        """Equation 3 times accuracy · n: the step between thresholds, in units of the score."""
        return 4 * precise.log(2 * self.k / real(self.epsilon)) / self.alpha_prime

    @cached_property
    def least_rows(self) -> int:
        """Equation 6."""
        return int(precise.ceil(7.5 * self.gap * precise.log(self.k, 2) / real(self.accuracy)))


def phases(policy: Policy, cells: int, guesses: tuple[int, ...]) -> tuple[Parameters, ...]:
    """The parameters for each guess of k. The guesses share epsilon equally."""
    epsilon, accuracy = Fraction(policy.epsilon) / len(guesses), Fraction(str(policy.accuracy))
    # paper-basic enumerates its databases once, so they have the size that the last guess needs.
    sized_for = guesses if policy.mechanism == "paper" else guesses[-1:] * len(guesses)
    factor = _HARD_FACTOR[policy.mechanism]
    return tuple(
        Parameters(epsilon, accuracy, cells, k, policy.m or database_size(size, accuracy), factor)
        for k, size in zip(guesses, sized_for, strict=True)
    )
