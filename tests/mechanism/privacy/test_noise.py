"""The production noise has the law that is charged for. It cannot be seeded, so each test that
draws from it states its chance of a false alarm."""

import math
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import binom

from mechanism.audit.faults import ScaledNoise
from mechanism.audit.losses import discrete_gaussian
from mechanism.privacy.budget import as_share, best_budget
from mechanism.privacy.noise import SecureNoise, many_bits, top_k
from mechanism.privacy.tails import gaussian_miss, gaussian_sigma

FALSE_ALARM = 1e-8
NOISE = SecureNoise()

# Computed from the binomial laws, a scale that is 30% off passes with chance below 1e-8 as well.
FACTORS = pytest.mark.parametrize(("factor", "accepted"), [(1, True), (0.7, False), (1.3, False)])


def fits(hits, draws, chances):
    """Exact binomial tests of some events. Together they reject their own law with chance at most
    FALSE_ALARM."""
    smallest = np.minimum(binom.cdf(hits, draws, chances), binom.sf(hits - 1, draws, chances))
    return bool(smallest.min() > FALSE_ALARM / 2 / len(chances))


def fits_law(draws, values, chances, scale):
    """Tests the centre, the width and both tails."""
    events = [lambda x, k=k: x > k * scale for k in (-2, -1, 0, 1, 2)]
    events += [lambda x, k=k: abs(x) > k * scale for k in (0, 0.5, 1, 1.5, 2, 3)]
    hits = np.array([event(np.array(draws)).sum() for event in events])
    return fits(hits, len(draws), [chances[event(values)].sum() for event in events])


@FACTORS
@pytest.mark.parametrize("sigma", [1.5, 300])
def test_gaussian_scale(sigma, factor, accepted):
    draws = ScaledNoise(NOISE, factor).gaussian([0] * 4000, sigma)
    assert fits_law(draws, *discrete_gaussian(sigma), sigma) == accepted


@FACTORS
@pytest.mark.parametrize("scale", [1.5, 300])
def test_laplace_scale(scale, factor, accepted):
    values = np.arange(-20_000, 20_001)
    weights = np.exp(-abs(values) / scale)
    draws = ScaledNoise(NOISE, factor).laplace([0] * 6000, scale)
    assert fits_law(draws, values, weights / weights.sum(), scale) == accepted


@FACTORS
def test_select_scale(factor, accepted):
    # Each pick is a trial: a high score or a low one, with odds that the picks so far determine.
    # So few are picked from so many that the odds stay between the two ends tested here.
    high, low, picks, calls = 200, 1500, 10, 400
    scores = [20] * high + [0] * low
    noise = ScaledNoise(NOISE, factor)
    hits = sum(at < high for _ in range(calls) for at in noise.select(scores, 10, picks))
    least = 1 / (1 + low / (high - picks) / math.e**2)
    most = 1 / (1 + (low - picks) / high / math.e**2)
    tails = binom.cdf(hits, calls * picks, least), binom.sf(hits - 1, calls * picks, most)
    assert (min(tails) > FALSE_ALARM / 2) == accepted


def test_select_draws_in_order_without_replacement():
    scores, calls = [0, 10, 20], 2000
    draws = [tuple(NOISE.select(scores, 10, 2)) for _ in range(calls)]
    odds, orders = np.exp(np.array(scores) / 10), list(permutations(range(3), 2))
    chances = [odds[a] / odds.sum() * odds[b] / (odds.sum() - odds[a]) for a, b in orders]
    assert set(draws) <= set(orders)
    assert fits(np.array([draws.count(order) for order in orders]), calls, chances)
    assert not fits(np.array([draws.count(order[::-1]) for order in orders]), calls, chances)


@pytest.mark.parametrize(("scale", "sensitivity", "picks"), [(50, 2, 1), (333.3, 2, 7), (90, 1, 3)])
def test_selection_is_charged_what_opendp_says_it_costs(scale, sensitivity, picks):
    budget = best_budget(1, 1e-6)
    charged = as_share(budget.selection(scale, sensitivity, picks)) * budget.total
    assert charged == pytest.approx(top_k(scale, picks).map(sensitivity), rel=1e-12)


@FACTORS
def test_bits_are_uniform(factor, accepted):
    draws = [min(int(NOISE.bits() * Fraction(factor)), 2**64 - 1) for _ in range(20_000)]
    shares = [0.01, 0.1, 0.5, 0.9, 0.99]
    below = [sum(draw < share * 2**64 for draw in draws) for share in shares]
    assert fits(np.array(below), len(draws), shares) == accepted


def one_by_one(count):
    return [NOISE.bits() for _ in range(count)]


@pytest.mark.parametrize("source", [one_by_one, lambda count: many_bits(NOISE, count).tolist()])
@pytest.mark.parametrize(("stuck", "accepted"), [(0, True), (1, False), (2**63, False)])
def test_each_of_the_64_bits_is_fair(source, stuck, accepted):
    draws = [bits | stuck for bits in source(4000)]
    ones = [sum(draw >> place & 1 for draw in draws) for place in range(64)]
    assert max(draws) < 2**64
    assert fits(np.array(ones), len(draws), [0.5] * 64) == accepted


@pytest.mark.parametrize("count", [2**31, 2**53 + 1, 2**62 - 1])
@pytest.mark.parametrize("law", [NOISE.gaussian, NOISE.laplace])
def test_large_counts_neither_saturate_nor_round(law, count):
    """False alarms: 200 · e^−40 for the range, and less for the rest."""
    offsets = [draw - count for draw in law([count] * 200, 3)]
    assert -120 < min(offsets) < 0 < max(offsets) < 120
    assert {offset % 2 for offset in offsets} == {0, 1}


def test_select_tells_large_scores_apart():
    """False alarms: 20 · e^−100."""
    assert all(NOISE.select([2**62 - 100, 2**62], 1, 1) == [1] for _ in range(20))


@pytest.mark.parametrize("scale", [0, -1, math.inf, math.nan])
def test_noise_cannot_be_turned_off(scale):
    for draw in (NOISE.gaussian, NOISE.laplace, lambda scores, at: NOISE.select(scores, at, 1)):
        with pytest.raises(ValueError, match="positive and finite"):
            draw([1, 2], scale)


@pytest.mark.parametrize("radius", [1, 2, 5, 40, 1000])
@pytest.mark.parametrize("miss", [0.5, 0.05, 1e-6, 1e-14])
def test_the_tail_bound_holds_for_the_discrete_gaussian(radius, miss):
    sigma = gaussian_sigma(radius, miss)
    values, chances = discrete_gaussian(sigma)
    assert chances[abs(values) > radius].sum() <= gaussian_miss(sigma, radius) <= miss
    # It is no looser than one row.
    assert chances[abs(values) >= radius].sum() > miss
