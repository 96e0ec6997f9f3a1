"""Divides a budget between the survey, the coin and the hard queries' counts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from mechanism.budget import WHOLE, RenyiBudget, as_share, best_budget
from mechanism.coin import SCALE, Coin, InvalidCoinError
from mechanism.coin_builder import build_coin
from mechanism.median import MedianPlan, misses
from mechanism.policy import Policy, error_bound, round_accuracies
from mechanism.questions import SurveyDesign
from mechanism.tails import gaussian_sigma

MOST_HARD = 2000
"""The walk and the fit slow down in step with the slabs."""

_SURVEY_SHARE, _RICH_SURVEY_SHARE = 0.6, 0.75
_FLOORS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)
_MOST_ENTRIES = 100_000
# Below this, what the survey leaves unmodelled makes many queries hard however large the table.
_TIGHTEST_DEFAULT = 0.004
# The share of queries that the planner expects the survey to get plainly wrong.
_SURPRISES = 2e-6


class _Option(NamedTuple):
    coin: Coin
    max_hard: int
    hard_cost: int
    reach: float


def plan_median(rows: int, policy: Policy) -> MedianPlan | None:
    """The plan, or None if the policy does not buy one hard query."""
    if policy.accuracy is not None:
        return _plan(rows, policy.resolved(rows, policy.accuracy))
    total = float(best_budget(policy.epsilon, policy.delta_for(rows)).total)
    for accuracy in round_accuracies():
        # A tighter bound leaves more for hard queries to repair.
        useful = min(max(round(0.7 / accuracy), 10), MOST_HARD)
        bound = error_bound(accuracy, rows)
        hopeful = (1 - _SURVEY_SHARE) * total * (bound // _step(bound, total)) ** 2 / 200
        if hopeful >= useful and accuracy >= _TIGHTEST_DEFAULT:
            plan = _plan(rows, policy.resolved(rows, accuracy))
            if plan is not None and plan.max_hard >= useful:
                return plan
    return _plan(rows, policy.resolved(rows, 0.5))


def _plan(rows: int, policy: Policy) -> MedianPlan | None:
    accuracy = policy.accuracy or 0
    budget = best_budget(policy.epsilon, policy.delta_for(rows))
    bound = error_bound(accuracy, rows)
    if bound < 1 or budget.total <= 0:
        return None
    # All of the planner's choices turn on this one number.
    wealth = float(budget.total) * bound**2
    sigma = bound / float(np.interp(math.log(wealth), np.log([6e3, 5e4, 1e6]), [4.5, 7, 10]))
    at_most = min(math.ceil(wealth / 30), MOST_HARD)
    sigma = min(sigma, gaussian_sigma(bound, float(misses(policy)[1]) / at_most))
    option = _best_option(rows, policy, budget, bound, sigma, at_most)
    if option is None:
        return None
    spare = 1 - 1.5 * as_share(option.max_hard * option.hard_cost)
    share = min(max(spare, _SURVEY_SHARE), _RICH_SURVEY_SHARE)
    records = 100_000 if accuracy < 0.004 else min(max(rows // 2, 20_000), 50_000)
    design = SurveyDesign(int(WHOLE * share), (float(budget.total) * share) ** -0.5, records)
    return MedianPlan(policy, rows, bound, option.max_hard, budget, sigma, option.coin, design)


def _best_option(
    rows: int, policy: Policy, budget: RenyiBudget, bound: int, sigma: float, at_most: int
) -> _Option | None:
    """The floor with the longest expected reach. Given `expected_queries`, the one with the most
    hard queries among those that should reach well past it."""
    best = None
    enough = 10 * (policy.expected_queries or math.inf)
    for floor in _FLOORS:
        option = _option(rows, policy, budget, bound, sigma, at_most, floor)
        if option is None:
            continue
        if best is None or option.reach >= min(best.reach, enough):
            best = option
        if (option is not best and best.max_hard >= 20) or best.max_hard == at_most:
            break
    return best


def _option(
    rows: int,
    policy: Policy,
    budget: RenyiBudget,
    bound: int,
    sigma: float,
    at_most: int,
    floor: float,
) -> _Option | None:
    total = float(budget.total)
    step = _step(bound, total)
    available = WHOLE - int(WHOLE * _SURVEY_SHARE)
    # No coin with this floor is cheaper, so this many hard queries are an upper bound.
    cheapest = math.log(4 / floor) ** 2 / 2 / (bound // step + 1) ** 2 + 1 / (2 * sigma**2)
    cap = min(math.floor(as_share(available) * total / cheapest), at_most)
    if cap < 1:
        return None
    odds = misses(policy)[0] / cap
    coin = build_coin(budget.order, bound, odds, floor, step)
    try:
        cost = budget.charge(coin.certify(budget.order, bound, odds)) + budget.count(sigma)
    except InvalidCoinError:
        return None
    max_hard = min(available // cost, cap)
    if max_hard < 1:
        return None
    # A reach that rests on a handful of hard queries is at the mercy of chance.
    dependable = max(max_hard - 2 * math.sqrt(max_hard), max_hard / 100)
    spread = min(_typical_error(rows, total), bound / 4)
    return _Option(coin, max_hard, cost, dependable / _hard_rate(coin, spread))


def expected_reach(plan: MedianPlan) -> float:
    """A projection, not a promise: the queries that the plan answers on a census-like table."""
    spread = _typical_error(plan.rows, float(plan.budget.total))
    return plan.max_hard / _hard_rate(plan.coin, spread)


def _typical_error(rows: int, total: float) -> float:
    """The survey's noise and what it leaves unmodelled, as seen on the benchmark tables."""
    return math.hypot(14 / math.sqrt(total), 0.0006 * rows)


def _hard_rate(coin: Coin, spread: float) -> float:
    """The share of hard verdicts when most errors are normal with this spread, and a few wider."""
    chances = np.array(coin.entries, np.float64) / SCALE
    edges = np.arange(len(chances) - 1) * float(coin.step)
    below = 0.9 * erf(edges / spread / math.sqrt(2)) + 0.1 * erf(edges / spread / math.sqrt(4.5))
    return float(np.diff(below, prepend=0, append=1) @ chances) + _SURPRISES


def _step(bound: int, total: float) -> int:
    """A coarser coin costs step² times more, so it is for bounds with budget to spare."""
    ample = min(max(math.sqrt(1500 * MOST_HARD / total), 200), _MOST_ENTRIES)
    return max(round(bound / ample), 1)
