"""The ledger against the exact Rényi cost of the noise that was really drawn.

A meter sits between the mechanism and its noise. It prices each draw from the law of that draw, by
summation, with none of the formulas that set the charges.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from mechanism.audit import twins
from mechanism.audit.exact import Pair, adjacent
from mechanism.audit.target import SUPPORT_RECORDS, Listing, Target, neighbours, table_with
from mechanism.domain import Column, Domain
from mechanism.marginals import Questionnaire
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share, precise, spent_before
from mechanism.privacy.coin import SCALE
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally

_SURVEYED = Domain(tuple(Column(name, 4) for name in "abcd"))

# Wider noise has too many values to add up, and its cost is the continuous Gaussian's to every
# digit of a float.
_WIDEST_SUMMED = 1e5


class Meter:
    """Passes draws on to `noise`, and adds up their worst-case cost at this Rényi order."""

    def __init__(self, noise: Noise, order: float, shift: int = 1) -> None:
        self._noise, self._order, self._shift = noise, order, shift
        self.cost = 0.0

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        """The counts are taken to be of disjoint sets, so a neighbour moves at most two."""
        self.cost += min(len(counts), 2) * count_cost(sigma, self._order, self._shift)
        return self._noise.gaussian(counts, sigma)

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        raise ValueError("the median mechanism has no charge for Laplace noise")

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        """Each row moves one score up by at most 2, and another down by as much."""
        self.cost += picks * selection_cost(4 * self._shift / scale, self._order)
        return self._noise.select(scores, scale, picks)

    def bits(self) -> int:
        return self._noise.bits()


@lru_cache(maxsize=256)
def count_cost(sigma: float, order: float, shift: int = 1) -> float:
    """The divergence between discrete Gaussians that lie `shift` apart, divided by the order."""
    if sigma > _WIDEST_SUMMED:
        return (shift / sigma) ** 2 / 2
    reach = math.ceil(12 * sigma + order * shift)
    values = np.arange(-reach, reach + 1)
    log_p = -0.5 * (values / sigma) ** 2
    tilted = log_p + (order - 1) * shift * (values + shift / 2) / sigma**2
    return float(logsumexp(tilted) - logsumexp(log_p)) / (order * (order - 1))


def selection_cost(width: float, order: float) -> float:
    """The most for one pick whose losses span `width`. The worst law has two outcomes, one at each
    end of the span, and this tries 2,001 places for the span."""
    high = np.linspace(0, width, 2001)
    low = high - width
    q = -np.expm1(low) / (np.expm1(high) - np.expm1(low))
    moment = q * np.expm1(order * high) + (1 - q) * np.expm1(order * low)
    return math.log1p(moment.max()) / (order * (order - 1))


def verdict_cost(plan: MedianPlan, pairs: Sequence[Pair] = ()) -> float:
    """The most that verdicts up to a hard one can cost, as a geometric series in 50 digits."""
    order = precise.mpf(plan.budget.order)
    worst = precise.one
    for x, y in pairs or adjacent(plan.coin.entries):
        hard, easy = (
            precise.mpf(p) / SCALE * (precise.mpf(p) / q) ** (order - 1)
            for p, q in ((x, y), (SCALE - x, SCALE - y))
        )
        worst = max(worst, hard / (1 - easy) if easy < 1 else precise.inf)
    return float(precise.log(worst) / (order * (order - 1)))


def loop_ratio(plan: MedianPlan, noise: Noise) -> float:
    """Cost over charge, for a `tolerance` query and all of a dataset's hard queries."""
    meter = Meter(noise, plan.budget.order, plan.policy.shift)
    target = Target(plan, table_with(plan.rows // 2, plan.rows), meter)
    target.ask_within(plan.bound // 2)
    hard = sum(answer.kind == "hard" for answer in target.ask(0, 100 * plan.max_hard))
    return (meter.cost + hard * verdict_cost(plan)) / _charged(target)


def survey_ratio(plan: MedianPlan, noise: Noise, rng: np.random.Generator) -> tuple[float, int]:
    """The highest cost over charge among a real survey's rounds, and how many were selections."""
    plan = replace(plan, design=plan.design._replace(records=SUPPORT_RECORDS))
    counts = rng.multinomial(plan.rows, rng.dirichlet(np.full(_SURVEYED.size, 0.3)))
    table = PrivateTable(_SURVEYED, _SURVEYED.every_cell(), counts)
    estimator = plan.estimator(_SURVEYED, rng=rng)
    worst, selections = 0.0, 0
    while questions := estimator.next_round():
        meter = Meter(noise, plan.budget.order, plan.policy.shift)
        target = Target(plan, table, meter)
        estimator.add_round(target.survey(questions))
        cost = moments_cost(plan, _SURVEYED, questions) if questions.moments else meter.cost
        worst = max(worst, cost / _charged(target))
        selections += questions.selection is not None
    return worst, selections


def moments_cost(plan: MedianPlan, domain: Domain, questions: Questionnaire) -> float:
    """The cost of a round of moments on the worst neighbours, found by trying every kind of row."""
    spy, shift = twins.Spy(), plan.policy.shift
    for row in domain.every_cell().T:
        Target(plan, PrivateTable(domain, row[:, None], np.array([shift])), spy).survey(questions)
    sigma = spy.values[0][0]
    totals = np.array([total for _, total in spy.values], np.float64).reshape(domain.size, -1)
    totals = np.vstack([totals, np.zeros_like(totals[0])])  # a person may also be absent
    ours, theirs = divmod(int(cdist(totals, totals).argmax()), len(totals))
    moves = abs(totals[ours] - totals[theirs])
    return sum(count_cost(sigma, plan.budget.order, int(move)) for move in moves if move)


def read_ratio(plan: MedianPlan, read: twins.Read) -> float:
    """Cost over charge for one read's noisy values, as far as they really move. Verdicts aside."""
    moves, charged = twins.moves(plan, read)
    if read is twins.hard_answer:
        charged -= _cost_of(plan, plan.charges[0].amount)
    return sum(count_cost(sigma, plan.budget.order, shift) for sigma, shift in moves) / charged


def list_ratio(plan: MedianPlan) -> float:
    """Cost over charge for a hard verdict on a list, at the chances that the code really uses."""
    target = Listing(plan, neighbours(plan)[0], twins.Spy())
    target.ask(0, 1)
    return verdict_cost(plan, twins.flips(plan, Listing)) / _charged(target)


def row_count_ratio(plan: MedianPlan) -> float:
    """Cost over charge for the number of rows, on two tables of which one lacks a person."""
    policy, spy = loop.for_people(plan.policy, plan.policy.shift), twins.Spy()
    for rows in (plan.rows, plan.rows + policy.shift):
        charge = loop.count_rows(policy, table_with(0, rows), Tally(), spy).charge
    (sigma, fewer), (_, more) = spy.values
    return count_cost(sigma, plan.budget.order, more - fewer) / _cost_of(plan, charge.amount)


def _charged(target: Target) -> float:
    return _cost_of(target.plan, target.tally.spent - spent_before(target.plan.policy))


def _cost_of(plan: MedianPlan, amount: int) -> float:
    return as_share(amount) * float(plan.budget.total)
