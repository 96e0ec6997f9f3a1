import math
from fractions import Fraction

import pytest

from mechanism.privacy.budget import WHOLE, RenyiBudget, allowance, best_budget, precise, rounded


def test_the_reference_budget():
    budget = best_budget(1, 1e-6)
    assert budget.order == pytest.approx(21.98, abs=0.02)
    assert float(budget.total) == pytest.approx(0.024356, abs=5e-7)


@pytest.mark.parametrize(("epsilon", "delta"), [(1e-4, 1e-30), (0.1, 1e-9), (1, 1e-6), (100, 0.1)])
def test_the_budget_converts_back_to_no_more_than_delta_at_the_best_order(epsilon, delta):
    budget = best_budget(epsilon, delta)
    order = precise.mpf(budget.order)
    total = precise.mpf(budget.total.numerator) / budget.total.denominator
    implied = precise.exp((order - 1) * (order * total - epsilon)) * (1 - 1 / order) ** order
    assert 0.999 * delta < implied / (order - 1) <= delta
    for factor in (0.95, 1.05):
        assert RenyiBudget(epsilon, delta, 1 + (budget.order - 1) * factor).total < budget.total


def test_charges_round_up_and_allowances_down():
    budget = best_budget(1, 1e-6)
    for charge, cost in [
        (budget.count(7.0), Fraction(1, 98)),
        (budget.partition(7.0), Fraction(1, 49)),
    ]:
        assert Fraction(charge - 1, WHOLE) < cost / budget.total <= Fraction(charge, WHOLE)
    assert budget.count(1e30) == 1
    assert allowance(1.0) == WHOLE
    assert Fraction(allowance(1e-20), WHOLE) <= 1e-20


@pytest.mark.parametrize("value", [math.pi, -math.pi, 1e-30, 2.0])
def test_rounding_goes_to_the_side_that_is_asked_for(value):
    low, high = (rounded(precise.mpf(value), up=up) for up in (False, True))
    assert low < Fraction(value) < high
    assert high - low < abs(value) * 1e-20
