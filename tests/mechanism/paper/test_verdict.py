from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.stats import chisquare

from mechanism.paper.verdict import Spread, score, threshold
from mechanism.policy import MAX_ROWS
from mechanism.predicates import one_of
from mechanism.records import Tally
from tests.mechanism.paper.support import plan_for, table_of
from tests.noise import SeededNoise
from tests.tables import domain_of

ACCURACY = Fraction(1, 10)


def cases(rows):
    """Spreads and counts, with the count on a database's own answer too."""
    rng = np.random.default_rng(0)
    for whole in (1, 7, 2**30):
        values = sorted(set(rng.integers(0, whole + 1, 12).tolist()))
        spread = Spread(values, rng.integers(1, 1000, len(values)).tolist(), whole)
        kinks = [min(value * rows // whole, rows - 1) for value in values]
        yield from ((spread, count) for count in [0, rows - 1, *kinks])
        yield from ((spread, count) for count in rng.integers(rows, size=10).tolist())


@pytest.mark.parametrize("rows", [1000, MAX_ROWS])
def test_the_score_is_equation_4(rows):
    exact = mpmath.MPContext()
    exact.dps = 80
    for spread, count in cases(rows):
        errors = [abs(exact.mpf(count) / rows - exact.mpf(v) / spread.whole) for v in spread.values]
        r = exact.fdot(spread.weights, [exact.exp(-10 * e) for e in errors]) / sum(spread.weights)
        assert -1e-20 < r * rows / 10 - score(spread, count, rows, ACCURACY) < 1 + 1e-20


def test_the_sensitivity_of_r_holds_at_the_largest_table_where_floats_break_it():
    def in_floats(spread, count, rows, _accuracy):
        errors = np.abs(count / rows - np.array(spread.values) / spread.whole)
        return int(np.average(np.exp(-10 * errors), weights=spread.weights) * 0.1 * rows)

    def largest_step(function):
        spread, start = Spread([3], [1], 7), MAX_ROWS * 3 // 7 + 10**9
        pairs = [*cases(MAX_ROWS), *((spread, start + i) for i in range(600))]
        return max(
            abs(function(s, c + 1, MAX_ROWS, ACCURACY) - function(s, c, MAX_ROWS, ACCURACY))
            for s, c in pairs
        )

    assert 1 <= largest_step(score) <= 2 < 50 < largest_step(in_floats)


def test_the_median_is_weighted():
    assert Spread([0, 1, 4], [1, 1, 3], 4).median(MAX_ROWS) == MAX_ROWS
    assert Spread([0, 1, 4], [2, 1, 2], 4).median(1000) == 250


def test_the_threshold_has_odds_that_halve_and_stays_below_nine_tenths():
    """False alarm 1e-4. Odds that fall by 0.45 a step are rejected."""
    domain = domain_of(4)
    rows = plan_for(domain, k=32).describe()["equation_6_rows"]
    plan, noise = plan_for(domain, rows, k=32), SeededNoise()
    drawn = Counter(threshold(plan.phases[0], rows, noise) for _ in range(10_000))
    gamma = plan.describe()["gamma"]
    steps = np.arange(int(3 / (20 * gamma)) + 1)
    assert [t / (0.1 * rows) for t in sorted(drawn)] == pytest.approx(0.75 + steps * gamma)

    def fit(ratio):
        expected = ratio**steps / (ratio**steps).sum() * 10_000
        return chisquare([drawn[t] for t in sorted(drawn)], expected).pvalue

    assert fit(0.45) < 1e-4 < fit(0.5)


def test_the_noise_has_the_printed_scales():
    class Recording(SeededNoise):
        def laplace(self, counts, scale):
            scales.append(scale)
            return counts

    domain, scales = domain_of(4), []
    plan, table = plan_for(domain, m=10), table_of(domain, [1, 2, 3, 4])
    predicate = one_of(domain, 0, [0])
    plan.verdict(table, predicate, plan.estimator(domain).model([]), Tally(), Recording())
    assert plan.measure(table, predicate, Tally(), Recording()) == table.count(predicate)
    assert np.array(scales) * plan.describe()["alpha_prime"] == pytest.approx([2, 1])
