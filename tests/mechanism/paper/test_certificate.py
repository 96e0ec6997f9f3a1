from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import dlaplace, nbinom

from mechanism.errors import PolicyError
from mechanism.paper.certificate import delta_of, rows_for_confidence, verdict_cost
from mechanism.policy import MAX_ROWS
from mechanism.privacy.budget import WHOLE, best_budget
from mechanism.records import Tally
from tests.mechanism.paper.support import plan_for
from tests.tables import domain_of


def smallest_plan(**fields):
    """The fewest rows, and so the coarsest steps, that the planner accepts."""
    domain, fields = domain_of(2), {"k": 64, "m": 1, "accuracy": 0.5, "delta": 1e-6, **fields}
    plan = plan_for(domain, **fields)
    rows = max(plan.phases[0].least_rows, rows_for_confidence(plan.phases, 0.95))
    return plan_for(domain, rows, **fields)


def chances(plan, scores):
    """P(hard) and P(easy) for each score, from Figure 1's laws."""
    (phase,), unit = plan.phases, plan.policy.accuracy * plan.rows
    steps = np.arange(int(3 * unit / (20 * phase.gap)) + 1)
    thresholds = np.ceil(0.75 * unit + steps * float(phase.gap))
    odds, law = 0.5**steps / (0.5**steps).sum(), dlaplace(1 / (2 * phase.scale))
    below = thresholds - 1 - scores[:, None]
    return law.cdf(below) @ odds, law.cdf(-below - 1) @ odds


@pytest.mark.parametrize("epsilon", [1, 30])
def test_the_charge_covers_the_papers_own_verdict(epsilon):
    """The coin's inequality, at every score and its neighbours. A tenth of the charge fails it."""
    plan = smallest_plan(epsilon=epsilon)
    order, scores = plan.budget.order, np.arange(0, plan.bound, max(plan.bound // 5000, 1))
    kappa = float(verdict_cost(plan.phases[0].scale, order)) * order * (order - 1)

    def excess(kappa):
        worst = -1
        for step in (-2, -1, 1, 2):
            (x, not_x), (y, not_y) = chances(plan, scores), chances(plan, scores + step)
            hard = x * np.expm1((order - 1) * np.log(x / y) - kappa)
            easy = not_x * np.expm1((order - 1) * np.log(not_x / not_y))
            worst = max(worst, (hard + easy).max())
        return worst

    assert excess(kappa) < 1e-13 < 1e-9 < excess(kappa / 10)


def test_the_certificate_covers_an_analyst_who_holds_the_score():
    """Such an analyst sees a negative binomial number of easy verdicts before the cap, so delta is
    known exactly. A score ten times as sensitive is not covered."""
    plan = smallest_plan()
    scores, easy = np.linspace(0.72, 0.78, 7) * plan.bound // 1, np.arange(20_000)[:, None]

    def exact_delta(step):
        p, q = (nbinom.pmf(easy, plan.max_hard, chances(plan, scores + s)[0]) for s in (0, step))
        return np.maximum([p - np.exp(0.02) * q, q - np.exp(0.02) * p], 0).sum(axis=1).max()

    cost = verdict_cost(plan.phases[0].scale, 200) * plan.max_hard
    certified = delta_of(cost, replace(plan.budget, epsilon=0.02, order=200))
    assert 0 < exact_delta(2) <= certified < exact_delta(20)


def test_delta_is_the_inverse_of_the_budget():
    budget = best_budget(1, 1e-6)
    assert delta_of(budget.total, budget) == pytest.approx(1e-6)


def test_a_plan_that_cannot_be_certified_is_refused():
    plan = smallest_plan()
    for order in (2, 1000):
        with pytest.raises(PolicyError, match="cannot be certified"):
            replace(plan, budget=replace(plan.budget, order=order))


def test_the_confidence_bound_covers_the_exact_chance_of_a_wrong_answer():
    plan = smallest_plan(k=2)
    assert plan.rows > plan.phases[0].least_rows
    # The highest score that a wrong median leaves: half of C is right, and half is just wrong.
    _, (wrong_easy,) = chances(plan, np.array([int(plan.bound * (1 + np.exp(-1)) / 2)]))
    wrong_hard = 2 * dlaplace(1 / plan.phases[0].scale).sf(plan.bound)
    assert 0.01 < 2 * (wrong_easy + wrong_hard) <= 0.05


def test_the_doubling_charges_each_guess_its_share():
    plan = plan_for(domain_of(10, 10, 10), MAX_ROWS, k=None)
    starts, total = (0, *plan.guesses[:-1]), Fraction()
    for start, phase in zip(starts, plan.phases, strict=True):
        tally = Tally(asked=start)
        assert plan.phase(tally) is plan.phase(Tally(asked=phase.k - 1)) is phase
        assert plan.queries_left(tally) == phase.k - start
        total += Fraction(phase.cap * sum(c.amount for c in plan.hard_charges(tally)), WHOLE)
    assert 0.99 < total <= 1
    assert plan.queries_left(Tally(hard=plan.phases[0].cap)) == 0
    assert plan.queries_left(Tally(asked=plan.guesses[-1])) == 0
