"""The ledger against the exact Rényi cost of the noise that was really drawn.

A meter sits between the mechanism and its noise. It prices each draw from the law of that draw, by
summation, with none of the formulas that set the charges.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from mechanism.audit.exact import adjacent
from mechanism.audit.target import SUPPORT_RECORDS, Target, table_with
from mechanism.domain import Column, Domain
from mechanism.privacy.budget import as_share, precise
from mechanism.privacy.coin import SCALE
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable

_SURVEYED = Domain(tuple(Column(name, 4) for name in "abcd"))


class Meter:
    """Passes draws on to `noise`, and adds up their worst-case cost at this Rényi order."""

    def __init__(self, noise: Noise, order: float) -> None:
        self._noise, self._order = noise, order
        self.cost = 0.0

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        """The counts are taken to be of disjoint sets, so a neighbour moves at most two."""
        self.cost += min(len(counts), 2) * count_cost(sigma, self._order)
        return self._noise.gaussian(counts, sigma)

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        raise ValueError("the median mechanism has no charge for Laplace noise")

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        """A neighbour moves one score up by at most 2, and another down by as much."""
        self.cost += picks * selection_cost(4 / scale, self._order)
        return self._noise.select(scores, scale, picks)

    def bits(self) -> int:
        return self._noise.bits()


@lru_cache(maxsize=256)
def count_cost(sigma: float, order: float) -> float:
    """The divergence between discrete Gaussians that lie 1 apart, divided by the order."""
    reach = math.ceil(12 * sigma + order)
    values = np.arange(-reach, reach + 1)
    log_p = -0.5 * (values / sigma) ** 2
    tilted = log_p + (order - 1) * (values + 0.5) / sigma**2
    return float(logsumexp(tilted) - logsumexp(log_p)) / (order * (order - 1))


def selection_cost(width: float, order: float) -> float:
    """The most for one pick whose losses span `width`. The worst law has two outcomes, one at each
    end of the span, and this tries 2,001 places for the span."""
    high = np.linspace(0, width, 2001)
    low = high - width
    q = -np.expm1(low) / (np.expm1(high) - np.expm1(low))
    moment = q * np.expm1(order * high) + (1 - q) * np.expm1(order * low)
    return math.log1p(moment.max()) / (order * (order - 1))


def verdict_cost(plan: MedianPlan) -> float:
    """The most that verdicts up to a hard one can cost, as a geometric series in 50 digits."""
    order = precise.mpf(plan.budget.order)
    worst = precise.one
    for x, y in adjacent(plan.coin.entries):
        hard, easy = (
            precise.mpf(p) / SCALE * (precise.mpf(p) / q) ** (order - 1)
            for p, q in ((x, y), (SCALE - x, SCALE - y))
        )
        worst = max(worst, hard / (1 - easy) if easy < 1 else precise.inf)
    return float(precise.log(worst) / (order * (order - 1)))


def loop_ratio(plan: MedianPlan, noise: Noise) -> float:
    """Cost over charge, for a `tolerance` query and all of a dataset's hard queries."""
    meter = Meter(noise, plan.budget.order)
    target = Target(plan, table_with(plan.rows // 2, plan.rows), meter)
    target.ask_within(plan.bound // 4)
    hard = sum(answer.kind == "hard" for answer in target.ask(0, 100 * plan.max_hard))
    return (meter.cost + hard * verdict_cost(plan)) / _charged(target)


def survey_ratio(plan: MedianPlan, noise: Noise, rng: np.random.Generator) -> tuple[float, int]:
    """The highest cost over charge among a real survey's rounds, and how many were contests."""
    plan = replace(plan, design=plan.design._replace(records=SUPPORT_RECORDS))
    counts = rng.multinomial(plan.rows, rng.dirichlet(np.full(_SURVEYED.size, 0.3)))
    table = PrivateTable(_SURVEYED, _SURVEYED.every_cell(), counts)
    estimator = plan.estimator(_SURVEYED, rng=rng)
    worst, contests = 0.0, 0
    while questions := estimator.next_round():
        meter = Meter(noise, plan.budget.order)
        target = Target(plan, table, meter)
        estimator.add_round(target.survey(questions))
        worst = max(worst, meter.cost / _charged(target))
        contests += questions.contest is not None
    return worst, contests


def _charged(target: Target) -> float:
    return as_share(target.tally.spent) * float(target.plan.budget.total)
