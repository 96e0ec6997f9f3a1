import math
from fractions import Fraction

import numpy as np
import pytest

from mechanism.errors import BudgetExhaustedError, UnsupportedError
from mechanism.planning.planner import make_plan
from mechanism.policy import MAX_ROWS, Policy
from mechanism.predicates import EVERYTHING, between, one_of
from mechanism.privacy.baselines import laplace_miss, queries_bought
from mechanism.privacy.budget import WHOLE, best_budget
from mechanism.privacy.noise import SecureNoise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally
from mechanism.session import Session
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes

DOMAIN = domain_of(400, 3)
TABLE = PrivateTable(DOMAIN, uniform_codes(DOMAIN, 2000))
both = pytest.mark.parametrize("name", ["laplace", "gaussian"])


@pytest.mark.parametrize(
    ("rows", "accuracy", "laplace", "gaussian"),
    [
        (48_842, 0.02, 124, 2_546),
        (48_842, 0.01, 67, 731),
        (299_285, 0.01, 339, 19_698),
        (299_285, 0.005, 182, 5_532),
        (336_776, 0.01, 377, 24_483),
        (336_776, 0.005, 202, 6_859),
    ],
)
def test_queries_bought_on_the_benchmark_tables(rows, accuracy, laplace, gaussian):
    expected = {"laplace": laplace, "gaussian": gaussian}
    assert queries_bought(rows, Policy(1, 1e-6, accuracy)) == expected
    for name, queries in expected.items():
        assert make_plan(rows, Policy(1, 1e-6, accuracy, mechanism=name)).max_hard == queries


@pytest.mark.parametrize(("scale", "radius"), [(0.2, 0), (1, 3), (17, 100), (124, 976)])
def test_the_laplace_tail_bound_holds(scale, radius):
    values = np.arange(-100_000, 100_001)
    mass = np.exp(-np.abs(values) / scale)
    assert mass[np.abs(values) > radius].sum() / mass.sum() <= laplace_miss(scale, radius)


@both
@pytest.mark.parametrize("rows", [500, 299_285, MAX_ROWS])
def test_all_the_queries_together_fit_the_budget(name, rows):
    plan = make_plan(rows, Policy(0.7, 1e-9, 0.1, mechanism=name))
    if name == "laplace":
        used = plan.max_hard / Fraction(plan.scale) / Fraction(0.7)
    else:
        used = plan.max_hard / (2 * Fraction(plan.sigma) ** 2) / best_budget(0.7, 1e-9).total
    assert 0.99 < used <= Fraction(plan.max_hard * plan.hard_charges(Tally())[0].amount, WHOLE) <= 1


@both
def test_every_answer_is_hard_until_the_planned_number(name):
    session = Session(TABLE, Policy(1, accuracy=0.05, mechanism=name), noise=SeededNoise())
    for last in range(session.plan.max_hard):
        answer = session.ask(between(DOMAIN, 0, 0, last))
        assert (answer.kind, answer.halfspace) == ("hard", None)
    assert session.spent == pytest.approx(1)
    with pytest.raises(BudgetExhaustedError):
        session.ask(one_of(DOMAIN, 1, [0]))
    assert session.ask(EVERYTHING)[1:3] == (2000, (2000, 2000))
    assert session.ask(between(DOMAIN, 0, 0, 0)).kind == "repeat"
    with pytest.raises(UnsupportedError, match=r"keeps no model.*synthetic table"):
        session.synthetic(10)


@both
def test_the_promise_covers_all_answers_together(name):
    """Of 1,000 runs under 50 should miss; over 80 has a chance below 1e-4. Wider noise fails."""
    plan = make_plan(2000, Policy(1, accuracy=0.05, mechanism=name))
    noise, predicate = SeededNoise(), one_of(DOMAIN, 1, [0])
    draws = [plan.measure(TABLE, predicate, Tally(), noise) for _ in range(1000 * plan.max_hard)]
    worst = np.abs(np.reshape(draws, (1000, -1)) - TABLE.count(predicate)).max(axis=1)
    assert (worst > plan.bound).sum() <= 80 < (1.3 * worst > plan.bound).sum()
    assert (0.7 * worst > plan.bound).sum() < 20 <= (worst > plan.bound).sum()


@both
def test_tolerance_is_sold_at_its_confidence_and_a_partition_costs_double(name):
    """Of 20,000 draws about 1,000 miss; outside 850 to 1,150 has a chance below 1e-4."""
    session = Session(TABLE, Policy(1, accuracy=0.05, mechanism=name), noise=SeededNoise())
    errors = np.abs(session.plan.direct_noise([0] * 20_000, 200, SeededNoise()))
    assert 850 < (errors > 200).sum() < 1150 < (1.3 * errors > 200).sum()
    (single,) = session.ask_within(one_of(DOMAIN, 1, [0]), 200)
    groups = session.ask_within(EVERYTHING, 200, group_by=[1])
    assert sum(group.cost for group in groups) == pytest.approx(2 * single.cost)
    if name == "laplace":
        assert single.cost / WHOLE == pytest.approx(math.log(20) / 200.5)


@both
def test_the_default_accuracy_is_the_tightest_that_buys_the_expected_queries(name):
    plan = make_plan(299_285, Policy(1, 1e-6, mechanism=name, expected_queries=300))
    tighter = {"laplace": 0.008, "gaussian": 0.0008}[name]
    assert plan.policy.accuracy == {"laplace": 0.01, "gaussian": 0.001}[name]
    assert queries_bought(299_285, Policy(1, 1e-6, tighter))[name] < 300 <= plan.max_hard


def test_noise_past_64_bits_saturates_and_does_not_wrap():
    """Each draw passes 2^63 with a chance of 0.3, and both ends are reached."""
    noisy = SecureNoise().laplace([MAX_ROWS] * 400, 2.0**63)
    assert (min(noisy), max(noisy)) == (-(2**63), 2**63 - 1)
