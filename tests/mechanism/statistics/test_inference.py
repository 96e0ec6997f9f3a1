import numpy as np
import pytest

from mechanism.estimates import REPLICATES, stderr_of
from mechanism.statistics.contingency import chi_square
from mechanism.statistics.inference import Errors, wald_test
from mechanism.statistics.sampling import sampling_deviations
from mechanism.statistics.survey_weights import bin_means


def rejections(shape, sigma, *, stated=1, effect=0, trials=300):
    """The share of noisy tables of 20,000 rows in which independence is rejected at 5%."""
    rng, rejected = np.random.default_rng(0), 0
    places = np.indices(shape).reshape(2, -1)
    columns = [np.eye(size)[place] for size, place in zip(shape, places, strict=True)]
    shares = np.prod(places + 2, axis=0) * (1 + effect * (places[0] == places[1]))
    for _ in range(trials):
        noise = sigma * rng.standard_normal((len(shares), 1 + REPLICATES))
        weights = rng.multinomial(20_000, shares / shares.sum()) + noise[:, 0]
        found = chi_square(*columns, weights=weights)
        influence = found.influence(*columns)
        errors = Errors(stated * influence.T @ noise[:, 1:], influence, weights, weights)
        rejected += wald_test(found, errors).p_value < 0.05
    return rejected / trials


@pytest.mark.parametrize(("shape", "sigma"), [((2, 2), 150), ((3, 4), 20), ((7, 8), 40)])
def test_a_test_keeps_its_level_under_noise_and_has_power(shape, sigma):
    """A test of level 5% rejects over 9% of 300 tables with a chance of 0.1%."""
    assert rejections(shape, sigma) <= 0.09
    assert rejections(shape, sigma, stated=0, trials=100) > 0.09
    assert rejections(shape, sigma, effect=0.5, trials=50) > 0.8


def test_sampling_draws_repeat_and_have_the_variance_of_whole_people():
    """The mean of 64,000 squares is off by 10% with a chance below 1e-9."""
    weights = np.random.default_rng(0).uniform(1, 3, 2000)
    rows = sampling_deviations(weights, 1, fixed_total=True)
    assert np.array_equal(rows, sampling_deviations(weights.copy(), 1, fixed_total=True))
    assert rows.sum(axis=0) == pytest.approx(0, abs=1e-8)
    assert np.mean(stderr_of(rows) ** 2 / weights) == pytest.approx(1, rel=0.1)
    people = sampling_deviations(weights, 3, fixed_total=False)
    assert np.mean(stderr_of(people) ** 2 / weights) == pytest.approx(3, rel=0.1)
    assert stderr_of(people.sum(axis=0)) > 50


def test_bin_means_follow_a_long_tail():
    drawn = np.random.default_rng(0).lognormal(4.5, 0.7, 100_000).clip(0, 2999)
    edges = np.array([0, 25, 50, 75, 100, 150, 200, 300, 500, 1000, 3000.0])
    rows, totals = (np.histogram(drawn, edges, weights=w)[0] for w in (None, drawn))
    found = bin_means(edges[:-1], edges[1:], rows / np.diff(edges))
    middles = (edges[:-1] + edges[1:]) / 2
    assert abs(rows @ found - drawn.sum()) < abs(rows @ middles - drawn.sum()) / 3
    assert found[-1] == pytest.approx(totals[-1] / rows[-1], rel=0.1)
