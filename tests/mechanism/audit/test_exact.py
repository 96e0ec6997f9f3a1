"""The dynamic program agrees with closed forms and brute force, and errs upward."""

import math
from copy import copy
from functools import cache

import numpy as np
import pytest
from scipy.stats import nbinom, norm

from mechanism.audit import twins
from mechanism.audit.exact import Game, adjacent, solve, worst_delta
from mechanism.audit.faults import FixedThreshold, FreeVerdicts, planted, with_coin
from mechanism.audit.losses import discrete_gaussian
from mechanism.audit.suite import audited_plan
from mechanism.audit.target import Listing, Sweeping, Target, table_with
from mechanism.policy import People, Policy
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.coin import SCALE
from tests.noise import SeededNoise


def delta(game, points=4000, reach=2):
    return solve(game, np.arange(-points // 2, points // 2) * 2 * reach / points)[points // 2]


def entries(*chances):
    return tuple(int(chance * SCALE) for chance in chances)


def steady_delta(epsilon, pair, turns):
    """The closed form for an analyst who keeps to one pair, and looks at the verdicts alone.

    The number of easy verdicts is negative binomial, and the loss is linear in it.
    """
    x, y = pair
    if x == y:
        return 0.0
    even = (epsilon - turns * math.log1p((x - y) / y)) / math.log1p((y - x) / (SCALE - y))
    tail = nbinom.cdf if x > y else nbinom.sf
    under_p, under_q = (tail(math.floor(even), turns, entry / SCALE) for entry in pair)
    return float(under_p - math.exp(epsilon) * under_q)


def gaussian_delta(epsilon, cost):
    mu = math.sqrt(2 * cost)
    return norm.cdf(mu / 2 - epsilon / mu) - math.exp(epsilon) * norm.cdf(-mu / 2 - epsilon / mu)


@pytest.mark.parametrize("pair", [(0.5, 0.48), (0.48, 0.5), (1e-7, 1.05e-7), (1.05e-7, 1e-7)])
def test_one_pair_gives_the_negative_binomial(pair):
    """At 1e-7, a run has a hundred million easy verdicts."""
    pair = entries(*pair)
    truth = steady_delta(0.2, pair, 10)
    assert truth > 1e-5
    assert truth <= delta(Game(0.2, [pair], 10), 8000, reach=1) <= 1.1 * truth


def test_gaussian_counts_give_the_gaussian_mechanism():
    flat = [entries(0.5, 0.5)]
    truth = gaussian_delta(1, 0.025)
    assert truth <= delta(Game(1, flat, 5, turn_cost=0.003, opening=0.01)) <= 1.01 * truth


def test_hard_counts_give_the_discrete_gaussian():
    _, chances = discrete_gaussian(4)
    law = np.convolve(np.convolve(chances, chances), chances)
    truth = np.maximum(law[3:] - math.e * law[:-3], 0).sum()
    assert truth <= delta(Game(1, [entries(0.5, 0.5)], 3, sigma=4), reach=4) <= 1.001 * truth


def test_an_adaptive_analyst_matches_brute_force():
    """Every strategy of up to 12 verdicts, on a coin whose easy runs are short."""
    pairs, epsilon, turns = adjacent(entries(0.7, 0.82, 0.86)), 0.5, 3

    @cache
    def best(p, q, turns, verdicts):
        if not turns or not verdicts:
            return max(p / q - math.exp(epsilon), 0) * q / p
        return max(
            x / SCALE * best(*reduced(p * x, q * y), turns - 1, verdicts - 1)
            + (1 - x / SCALE)
            * best(*reduced(p * (SCALE - x), q * (SCALE - y)), turns, verdicts - 1)
            for x, y in pairs
        )

    def reduced(p, q):
        return p // math.gcd(p, q), q // math.gcd(p, q)

    truth = best(1, 1, turns, 12)
    assert truth > 1.1 * max(steady_delta(epsilon, pair, turns) for pair in pairs)
    assert truth <= delta(Game(epsilon, pairs, turns), 8000, reach=6) <= 1.002 * truth


@pytest.fixture(scope="module")
def plan():
    return audited_plan(2000, Policy(1, 1e-6, 0.2))


@pytest.mark.parametrize("kind", [Target, Listing, Sweeping])
def test_the_running_code_meets_just_the_adjacent_entries(kind):
    plan = audited_plan(1000, Policy(1, 1e-2, 0.2, people=People(4)))
    last = plan.coin.entries[-1]
    assert set(twins.flips(plan, kind)) == {*adjacent(plan.coin.entries), (last, last)}


def test_a_verdict_that_ignores_the_entries_stops_the_audit(plan):
    with pytest.raises(ArithmeticError, match="any entry"):
        worst_delta(with_coin(FixedThreshold, plan), 500)


def test_a_count_that_moves_further_is_one_with_less_noise():
    flat = [entries(0.5, 0.5)]
    far, near = Game(1, flat, 2, sigma=24, shifts=(3, 3)), Game(1, flat, 4, sigma=8)
    assert delta(far, reach=4) == pytest.approx(delta(near, reach=4), rel=0.02)


def test_the_bounds_are_ordered(plan):
    coarse, fine = worst_delta(plan, 500), worst_delta(plan, 2000)
    all_on_counts = gaussian_delta(1, float(plan.budget.total))
    assert all_on_counts < fine.gaussian_survey < fine.any_survey < coarse.any_survey


def test_free_verdicts_really_break_the_promise(plan):
    """So the audit's alarm on them is no artefact of its upper bounds: the coarse grid's excess
    over the fine one is far less than the fine one's over the promise."""
    coarse, fine = (
        worst_delta(planted(FreeVerdicts, plan), n).gaussian_survey for n in (2000, 4000)
    )
    assert fine - 10 * (coarse - fine) > 1e-6


def life(plan):
    target = Target(plan, table_with(plan.rows, plan.rows), SeededNoise())
    target.survey()
    target.ask(0, 100_000)
    return target.tally


def test_without_the_cap_the_budget_keeps_the_promise(plan):
    uncapped = copy(plan)
    object.__setattr__(uncapped, "max_hard", 10**9)
    tally, price = life(uncapped), sum(charge.amount for charge in plan.charges)
    assert WHOLE - price < tally.spent <= WHOLE
    assert worst_delta(uncapped, 2000).any_survey <= 1e-6


def test_without_the_charge_the_cap_stops_the_verdicts(plan):
    assert life(planted(FreeVerdicts, plan)).hard == plan.max_hard
