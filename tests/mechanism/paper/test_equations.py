import math
from fractions import Fraction

import pytest

from mechanism.errors import PolicyError
from mechanism.paper.equations import GUESSES, phases
from mechanism.policy import MAX_ROWS
from tests.mechanism.paper.support import plan_for, policy
from tests.tables import domain_of

THOUSAND = domain_of(10, 10, 10)


@pytest.mark.parametrize(("name", "halved"), [("paper-basic", 1), ("paper", 2)])
def test_the_printed_constants(name, halved):
    (phase,) = phases(policy(mechanism=name), 1000, (1000,))
    m = math.ceil(160_000 * math.log(1000) * math.log(10) / 0.1**2)
    alpha = 1 / (720 * m * math.log(1000)) / halved
    assert (phase.m, phase.cap) == (m, int(20 * halved * m * math.log(1000)))
    assert phase.alpha_prime / alpha == pytest.approx(1)
    assert phase.gap == pytest.approx(4 / alpha * math.log(2000))
    assert phase.least_rows == pytest.approx(30 * math.log(2000) * math.log2(1000) / (alpha * 0.1))
    assert phase.least_rows == pytest.approx(2.9e16 * halved, rel=0.01)
    assert 1 <= phase.scale * phase.alpha_prime < 1 + 1e-15


def test_a_table_below_equation_6_is_told_how_many_rows_it_needs():
    plan = plan_for(THOUSAND)
    needed = plan.describe()["equation_6_rows"]
    gamma = plan_for(THOUSAND, needed).describe()["gamma"]
    assert gamma == pytest.approx(4 / (30 * math.log2(1000)))
    with pytest.raises(PolicyError, match=f"needs {needed:,} rows.*equation 6"):
        plan_for(THOUSAND, needed - 1)


def test_equation_6_does_not_imply_the_confidence():
    needed = plan_for(THOUSAND, k=8).describe()["equation_6_rows"]
    assert plan_for(THOUSAND, needed, k=8).rows == needed
    with pytest.raises(PolicyError, match=r"to reach confidence 0\.9999"):
        plan_for(THOUSAND, needed, k=8, confidence=0.9999)


@pytest.mark.parametrize(
    ("shape", "fields", "words"),
    [
        ((1,), {}, "at least 2 cells"),
        ((4,), {"k": 1}, "at least 2"),
        ((4,), {"k": 5, "epsilon": 10}, "half of epsilon"),
        ((16_385,), {}, "limit is 16,384"),
        ((4,), {"m": 231}, "set m to 230 or less"),
        ((5000,), {"m": 1}, "not even m = 1"),
    ],
)
def test_what_is_refused(shape, fields, words):
    with pytest.raises(PolicyError, match=words):
        plan_for(domain_of(*shape), **fields)


def test_the_plan_says_when_m_is_too_small_for_the_theorem():
    assert not plan_for(domain_of(4), m=100).describe()["usefulness_theorem_applies"]
    printed = plan_for(domain_of(2), k=2, accuracy=0.5, mechanism="paper-basic").describe()
    assert printed["usefulness_theorem_applies"] and printed["m"] == 307_490


def test_the_doubling_goes_as_far_as_equation_6_allows():
    plan = plan_for(THOUSAND, k=None)
    count = len(plan.guesses)
    assert plan.guesses == tuple(64 * 2**i for i in range(count)) and count > 5
    assert sum(phase.epsilon for phase in plan.phases) == Fraction(1)
    assert all(phase.least_rows <= MAX_ROWS for phase in plan.phases)
    assert phases(plan.policy, 1000, GUESSES[: count + 1])[-1].least_rows > MAX_ROWS
