"""Sums and moments: how far one row can move them, and their release.

Whoever built the question is not trusted. It is checked whole before any row is read, and each
row's vector is clipped on this side.
"""

import numpy as np

from mechanism.privacy.budget import RenyiBudget
from mechanism.privacy.noise import MOST_SIGMA, Noise
from mechanism.privacy.table import PrivateTable
from mechanism.sums import Moments, NoisyMoments, NoisySum, Sum


def sum_sigma(bound: int, charge: int, budget: RenyiBudget) -> float:
    """A replaced row takes one vector away and adds another, each no longer than `bound`."""
    return _sigma(2 * int(bound), charge, budget)


def draw_sum(
    table: PrivateTable, question: Sum, charge: int, budget: RenyiBudget, noise: Noise
) -> NoisySum:
    question.require_in(table.domain)
    sigma = sum_sigma(question.bound, charge, budget)
    counts = table.tabulate(question.tabulation)
    fits = int(counts.sum()) * int(question.bound) < 2**63
    totals = counts.astype(np.int64 if fits else object) @ question.clipped
    return NoisySum(question, sigma, noise.gaussian(totals.tolist(), sigma))


def draw_moments(
    table: PrivateTable, question: Moments, charge: int, budget: RenyiBudget, noise: Noise
) -> NoisyMoments:
    """|v·vᵀ − u·uᵀ|² ≤ |v|⁴ + |u|⁴ ≤ 2K², and at most half of that lies above the diagonal."""
    question.require_in(table.domain)
    sigma = _sigma(int(question.squared_bound), charge, budget)
    return NoisyMoments(question, sigma, noise.gaussian(table.moments(question), sigma))


def _sigma(moved: int, charge: int, budget: RenyiBudget) -> float:
    sigma = budget.sigma_within(charge, moved**2)
    if sigma > MOST_SIGMA:
        raise ValueError("the share of the budget is too small for a sum with this bound")
    return sigma
