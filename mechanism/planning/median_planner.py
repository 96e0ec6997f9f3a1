"""Divides a budget between the survey, the coin and the hard queries' counts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from mechanism.model.selection import SurveyDesign
from mechanism.planning.coin_builder import build_coin
from mechanism.policy import Policy, error_bound, round_accuracies
from mechanism.privacy.budget import WHOLE, as_share, budget_of, spent_before
from mechanism.privacy.coin import SCALE, Coin, InvalidCoinError
from mechanism.privacy.median import MedianPlan, misses
from mechanism.privacy.tails import gaussian_sigma

MOST_HARD = 2000
"""The walk and the fit slow down in step with the slabs."""

_SURVEY_SHARE = 0.73
# Of the survey's own share.
_CALIBRATION_SHARE = 0.04
# A plan with fewer hard queries than this gives them some of the survey's share.
_FEW_HARD, _POOR_SURVEY_SHARE = 10, 0.6
_FLOORS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)
_MOST_ENTRIES = 100_000
_MOST_RECORDS = 200_000
# Below these, what the survey leaves unmodelled makes many queries hard. They are for so many rows
# to a sigma of the whole budget: a survey that stands further above its noise goes finer.
_TIGHTEST_DEFAULT = {100_000: 0.004, 400_000: 0.002, 3_000_000: 0.001}
# The share of queries that the planner expects the survey to get plainly wrong.
_SURPRISES = 2e-6


def usual_median(rows: int, policy: Policy) -> MedianPlan | None:
    """The plan with the planner's own choice of the survey's share."""
    plan = plan_median(rows, policy, survey_share=_SURVEY_SHARE)
    return plan if plan and plan.max_hard >= _FEW_HARD else plan_median(rows, policy)


def plan_median(
    rows: int, policy: Policy, *, survey_share: float = _POOR_SURVEY_SHARE
) -> MedianPlan | None:
    """The plan, or None if the policy does not buy one hard query.

    A `survey_share` of 0 gives the loop alone, starting from uniform records.
    """
    if not 0 <= survey_share < 1:
        raise ValueError("the survey's share must be at least 0 and below 1")
    if policy.accuracy is not None:
        return _Planner(rows, policy, policy.accuracy, survey_share).plan()
    for accuracy in round_accuracies():
        # A tighter bound leaves more for hard queries to repair.
        useful = max(round(0.35 / accuracy), 15)
        planner = _Planner(rows, policy, accuracy, survey_share)
        if accuracy >= planner.tightest() and planner.affordable(1e-7) >= 1.3 * useful:
            plan = planner.plan()
            if plan is not None and plan.max_hard >= useful:
                return plan
    return _Planner(rows, policy, 0.5, survey_share).plan()


def expected_reach(plan: MedianPlan) -> float:
    """A projection, not a promise: the queries that the plan answers on a census-like table."""
    spread = _typical_error(plan.rows, float(plan.budget.for_one_row))
    return plan.max_hard / _hard_rate(plan.coin, spread)


class _Option(NamedTuple):
    floor: float
    coin: Coin
    max_hard: int
    reach: float


class _Planner:
    def __init__(self, rows: int, policy: Policy, accuracy: float, survey_share: float) -> None:
        self.rows, self.accuracy = rows, accuracy
        self.policy = policy.resolved(rows, accuracy)
        self.budget = budget_of(policy, rows)
        self.total = max(float(self.budget.for_one_row), 1e-300)
        self.bound = error_bound(accuracy, rows)
        left = WHOLE - spent_before(policy)
        self.survey = int(left * survey_share)
        self.available = left - self.survey
        # A coarser coin costs step² times more, so it is for bounds with budget to spare.
        ample = min(
            max(math.sqrt(1500 * MOST_HARD / self.total) / policy.shift, 200), _MOST_ENTRIES
        )
        self.step = max(round(self.bound / ample), policy.shift)
        # The poorer the plan, the less of it goes on the precision of hard answers.
        wealth = self.total * max(self.bound, 1) ** 2
        sigmas = np.interp(math.log(wealth), np.log([6e3, 5e4, 1e6]), [4.5, 7, 10])
        self.most_hard = min(math.ceil(wealth / 20), MOST_HARD)
        widest = gaussian_sigma(self.bound, float(misses(policy)[1]) / self.most_hard)
        self.sigma = min(self.bound / float(sigmas), widest)

    def tightest(self) -> float:
        signal, steps = self.rows * math.sqrt(self.total), _TIGHTEST_DEFAULT
        return float(np.interp(math.log(signal), np.log(list(steps)), list(steps.values())))

    def affordable(self, floor: float) -> int:
        """An upper bound on the hard queries, from the cost that coins approach as they grow."""
        if self.bound < 1:
            return 0
        verdict = (math.log(4 / floor) / (self.bound // self.step + 1)) ** 2 / 2
        cost = verdict / self.policy.shift**2 + 1 / self.sigma**2
        hard = as_share(self.available) * self.total / cost
        return min(math.floor(hard), self.most_hard)

    def plan(self) -> MedianPlan | None:
        best = self._best_option()
        if best is None:
            return None
        if best.max_hard < 100:
            # Fewer hard queries than the bound allow a gentler last entry, which is cheaper.
            again = self._option(best.floor, best.max_hard + 1 + best.max_hard // 20)
            best = max(best, again or best, key=lambda option: option.reach)
        sigma = (self.total * (as_share(self.survey) or 1)) ** -0.5
        calibration = int(self.survey * _CALIBRATION_SHARE)
        design = SurveyDesign(self.survey, sigma, self._records(sigma), calibration)
        return MedianPlan(
            self.policy,
            self.rows,
            self.bound,
            best.max_hard,
            self.budget,
            self.sigma,
            best.coin,
            design,
            wide=True,
        )

    def _records(self, sigma: float) -> int:
        """Enough that one record stands for no more rows than the survey can tell apart."""
        usual = min(max(2 * self.rows, 20_000), 100_000 if self.accuracy < 0.004 else 50_000)
        usual = max(usual, min(self.rows // 4, 100_000))
        return max(usual, min(round(self.rows / max(2 * sigma, 15)), _MOST_RECORDS))

    def _best_option(self) -> _Option | None:
        """The floor with the longest expected reach. Given `expected_queries`, the one with the
        most hard queries among those that should reach well past it."""
        best = None
        enough = 10 * (self.policy.expected_queries or math.inf)
        for floor in _FLOORS:
            option = self._option(floor, self.affordable(floor))
            if option is None:
                continue
            if best is None or option.reach >= min(best.reach, enough):
                best = option
            if (option is not best and best.max_hard >= 20) or best.max_hard == self.most_hard:
                break
        return best

    def _option(self, floor: float, cap: int) -> _Option | None:
        cap = min(cap, self.most_hard)
        if cap < 1:
            return None
        budget, odds = self.budget, misses(self.policy)[0] / cap
        coin = build_coin(budget.order, self.bound, odds, floor, self.step)
        try:
            verdict = budget.charge(coin.certify(budget.order, self.bound, odds, self.policy.shift))
        except InvalidCoinError:
            return None
        cost = verdict + budget.partition(self.sigma)
        max_hard = min(self.available // cost, cap)
        if max_hard < 1:
            return None
        # A reach that rests on a handful of hard queries is at the mercy of chance.
        dependable = max(max_hard - 2 * math.sqrt(max_hard), max_hard / 100)
        spread = min(_typical_error(self.rows, self.total), self.bound / 4)
        return _Option(floor, coin, max_hard, dependable / _hard_rate(coin, spread))


def _typical_error(rows: int, total: float) -> float:
    """The survey's noise and what it leaves unmodelled, as seen on the benchmark tables."""
    noise = 14 / math.sqrt(total)
    return math.hypot(noise, rows * float(np.clip(0.035 * math.sqrt(noise / rows), 0.0001, 0.0006)))


def _hard_rate(coin: Coin, spread: float) -> float:
    """The share of hard verdicts when most errors are normal with this spread, and a few wider."""
    chances = np.array(coin.entries, np.float64) / SCALE
    edges = np.arange(len(chances) - 1) * float(coin.step)
    below = 0.9 * erf(edges / spread / math.sqrt(2)) + 0.1 * erf(edges / spread / math.sqrt(4.5))
    return float(np.diff(below, prepend=0, append=1) @ chances) + _SURPRISES
