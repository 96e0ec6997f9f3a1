"""Sums: exact totals, how far a neighbour moves them, their price and their refusals."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from mechanism.errors import BudgetExhaustedError, QuotaExhaustedError, UnsupportedError
from mechanism.marginals import Axis
from mechanism.planning.planner import make_plan
from mechanism.policy import People, Policy
from mechanism.predicates import EVERYTHING, one_of
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally
from mechanism.sums import MOST_BOUND, Sum
from mechanism.tabulation import Tabulation
from tests.mechanism.privacy.support import (
    CODES,
    DOMAIN,
    ROWS,
    TABLE,
    Silent,
    largest_squared_distance,
    neighbours_in,
    plan_of,
    slow_clip,
)
from tests.tables import domain_of

SMALL = domain_of(2, 3)
ASKED = Sum(Tabulation(axes=(Axis.whole(0, 3),)), np.array([[3, 4], [-30, 40], [0, 1]]), 5)


def totals_of(table, question):
    return loop.buy_sum(plan_of(), table, question, Tally(), Silent(), WHOLE // 10).totals


def random_sum(rng, top, bound):
    where = one_of(SMALL, 1, [0, 2]) if rng.random() < 0.5 else EVERYTHING
    tabulation = Tabulation.by_columns(SMALL, where, [c for c in (0, 1) if rng.random() < 0.7])
    return Sum(tabulation, rng.integers(-top, top, (tabulation.size, rng.integers(1, 4))), bound)


@pytest.mark.parametrize("most", [5, 2**23, 2**59])
@pytest.mark.parametrize(("top", "bound"), [(6, 5), (2**63, MOST_BOUND)])
def test_the_totals_are_exact_at_any_size(most, top, bound):
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = PrivateTable(SMALL, SMALL.every_cell(), rng.integers(1, most, size=6))
        question = random_sum(rng, top, bound)
        counts = table.tabulate(question.tabulation).tolist()
        vectors = [slow_clip(vector, bound**2) for vector in question.vectors.tolist()]
        assert totals_of(table, question) == [
            sum(count * entry for count, entry in zip(counts, entries, strict=True))
            for entries in zip(*vectors, strict=True)
        ]


@pytest.mark.parametrize("max_rows", [1, 2])
@pytest.mark.parametrize("top", [30, 2**63])
def test_no_neighbour_moves_them_past_the_bound(top, max_rows):
    rng, reached = np.random.default_rng(1), 0
    tables = neighbours_in(SMALL, max_rows)
    for _ in range(30):
        question = random_sum(rng, top, int(rng.integers(1, 30)))
        moved = largest_squared_distance([totals_of(table, question) for table in tables])
        reached = max(reached, Fraction(moved, (2 * max_rows * question.bound) ** 2))
    assert 0.9 < reached <= 1


@pytest.mark.parametrize("people", [None, People(3)])
def test_a_sum_costs_its_share_and_the_plan_foretells_its_noise(people):
    plan, noise = make_plan(ROWS, Policy(1, 1e-6, 0.1, people=people)), Silent()
    reserved = loop.sum_reservation(plan, Tally(), ASKED.bound, 0.125)
    released = loop.buy_sum(plan, TABLE, ASKED, Tally(), noise, reserved)
    assert reserved == WHOLE // 8
    assert released.sigma == noise.drawn[0][1] == plan.sum_sigma(ASKED.bound, reserved)
    cost = 2 * (plan.policy.shift * 5) ** 2 / Fraction(released.sigma) ** 2
    assert 1 - 1e-8 < cost / (plan.budget.total / 8) <= 1


def test_a_reservation_is_refused_from_public_state():
    plan = plan_of()
    with pytest.raises(BudgetExhaustedError):
        loop.sum_reservation(plan, Tally(WHOLE // 2 + 1), 5, 0.5)
    with pytest.raises(QuotaExhaustedError):
        loop.sum_reservation(plan, Tally(), 5, 0.5, quota=WHOLE // 2 - 1)
    with pytest.raises(ValueError, match="too small"):
        loop.sum_reservation(plan, Tally(), MOST_BOUND, 1e-15)
    for share in (0, -0.1, 1.01, 1e-30, float("nan"), float("inf")):
        with pytest.raises(ValueError, match="above 0 and at most 1"):
            loop.sum_reservation(plan, Tally(), 5, share)


def test_a_read_needs_the_budget_and_a_plan_that_covers_the_people():
    with pytest.raises(BudgetExhaustedError):
        loop.buy_sum(plan_of(), TABLE, ASKED, Tally(WHOLE), None, 1)
    with pytest.raises(ValueError, match="people of 2 rows"):
        totals_of(PrivateTable(DOMAIN, CODES, max_rows=2), ASKED)


@pytest.mark.parametrize("mechanism", ["gaussian", "laplace"])
def test_only_median_sells_sums(mechanism):
    with pytest.raises(UnsupportedError, match="only median"):
        loop.sum_reservation(plan_of(mechanism), Tally(), 5, 0.1)
    with pytest.raises(UnsupportedError, match="only median"):
        loop.buy_sum(plan_of(mechanism), TABLE, ASKED, Tally(), None, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"vectors": np.full((3, 2), np.nan)},
        {"vectors": np.ones((3, 2), np.uint64)},
        {"vectors": np.ones((2, 2), int)},
        {"vectors": np.ones((3, 0), int)},
        {"vectors": np.ones(3, int)},
        {"tabulation": Tabulation(axes=(Axis.whole(1, 3),))},
        {"bound": 0},
        {"bound": -5},
        {"bound": 5.5},
        {"bound": MOST_BOUND + 1},
    ],
)
def test_an_unsound_question_is_refused_whatever_the_rows(change):
    with pytest.raises(ValueError, match=r"must be|another domain"):
        totals_of(TABLE, replace(ASKED, **change))
