"""The kernels behind weights and replicates, held to dense linear algebra."""

from itertools import product

import numpy as np
import pytest

from mechanism import (
    EVERYTHING,
    NOTHING,
    Column,
    Domain,
    Estimates,
    Sum,
    Tabulation,
    between,
    negate,
    one_of,
)
from mechanism.estimates import FAY_SCALE, REPLICATES, fay_weights, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES
from mechanism.marginals import Axis, Marginal
from mechanism.model import calibration, measurements
from mechanism.model.design import DesignMatrix
from mechanism.model.products import ScoreProducts
from mechanism.model.raking import Raking
from mechanism.model.sampler import Sampler
from mechanism.model.scores import Detail, choose_moments
from mechanism.model.weighted import WeightedModel
from mechanism.records import Round
from mechanism.sums import NoisyMoments, NoisySum
from mechanism.tabulation import NoisyTable
from tests.tables import domain_of, matches, uniform_codes

DOMAIN = domain_of(4, 3, 40)
RECORDS = uniform_codes(DOMAIN, 150) // np.array([[1], [1], [4]], np.uint16)
INDEX = BitIndex(DOMAIN, RECORDS)
RNG = np.random.default_rng(0)
WEIGHTS = RNG.uniform(5, 50, 150)
DEVIATIONS = RNG.normal(0, 1, (150, REPLICATES)) * WEIGHTS[:, None]


def released(columns, sigma, where=EVERYTHING):
    table = Tabulation.by_columns(DOMAIN, where, columns)
    matrix = np.array([matches(table.predicate([cell]), RECORDS) for cell in range(table.size)])
    counts = np.rint(matrix @ (WEIGHTS * np.linspace(0.5, 1.5, 150))).astype(int)
    return measurements.of_table(NoisyTable(table, sigma, counts.tolist())), matrix[
        matrix.any(axis=1)
    ] * 1.0


def test_the_response_is_the_gaussian_update():
    tables, parts = zip(released([0, 1], 20), released([1, 2], 8), strict=True)
    matrix, variances = np.vstack(parts), 30 * WEIGHTS
    sigmas = np.repeat([20.0, 8.0], list(map(len, parts)))
    misses = 50 * RNG.normal(size=(len(matrix), LANES)).astype(np.float32)
    covariance = matrix * variances @ matrix.T + np.diag(sigmas**2)
    expected = (matrix * variances).T @ np.linalg.solve(covariance, misses)
    found = Raking(DesignMatrix(RECORDS, INDEX, tables), sigmas, 1).response(misses, variances, 80)
    assert np.abs(found - expected).max() < 0.02 < np.abs(expected).mean() / 100


def test_raking_meets_a_precise_table_and_leaves_the_rows_outside_it():
    where = one_of(DOMAIN, 1, [0])
    table, matrix = released([0], 0.5, where)
    raking = Raking(DesignMatrix(RECORDS, INDEX, [table]), np.full(4, 0.5), 30)
    weights = raking.weights(table.values, WEIGHTS * 3, 500)
    assert matrix @ weights == pytest.approx(table.values, abs=0.1)
    outside = ~matches(where, RECORDS)
    assert weights[outside] == pytest.approx(3 * WEIGHTS[outside], rel=1e-3) and (weights > 0).all()


def test_a_sum_is_measured_as_it_was_clipped():
    table = Tabulation.by_columns(DOMAIN, one_of(DOMAIN, 1, [0, 2]), [0])
    question = Sum(table, np.array([[3, 4], [30, 40], [0, -9], [0, 0]]), 10)
    measured = measurements.of_sum(NoisySum(question, 20, [0, 0]))
    rows = np.array([[3, 4], [6, 8], [0, -9], [0, 0]])[RECORDS[0]] * (RECORDS[1] != 1)[:, None]
    assert DesignMatrix(RECORDS, INDEX, [measured]).times(WEIGHTS) == pytest.approx(
        WEIGHTS @ rows / 10
    )
    assert measured.sigma == 2


@pytest.mark.parametrize("centring", [0, 0.5])
def test_the_fit_reads_the_moments_as_the_private_side_forms_them(centring):
    domain = Domain(
        (Column("a", 30, True, True), Column("b", 2), Column("c", 7), Column("d", 9, True))
    )
    records = uniform_codes(domain, 500)
    shares = [np.bincount(each) / 500 for each in records]
    asked = choose_moments(domain, shares, Detail(4, 1, 12, 0.01, centring))
    vectors = asked.clipped(records)
    assert (vectors[:, 0] < asked.constant).any() == bool(centring), "only centred rows are clipped"
    used = (vectors**2).sum(axis=1).mean() / asked.squared_bound
    assert used > (0.9 if centring else 0.999), "the bound is not wasted"
    exact = (vectors.T @ vectors)[np.triu_indices(asked.width, 1)].tolist()
    products = ScoreProducts(NoisyMoments(asked, 1, exact), domain, shares)
    matrix = DesignMatrix(records, BitIndex(domain, records), [products.measurement])
    # A clipped row's entries are rounded toward 0, which the fit ignores.
    assert matrix.times(np.ones(500)) == pytest.approx(products.values, abs=0.01 * centring + 1e-9)
    lanes = matrix.times_lanes(np.ones((500, LANES), np.float32))
    assert lanes[:, 3] == pytest.approx(products.values, abs=0.01)
    sampler = Sampler(domain, records, shares, products, [], [], 1)
    assert sampler.totals == pytest.approx(products.values, abs=0.01)


def test_the_sampler_draws_from_the_energy_that_it_states():
    """Six records of two yes/no columns: the law of the number that have both, by brute force.

    Over 6,000 sweeps each chance is within 0.04 but once in about 10^4 seeds. With no pull on the
    pair, the chances are off by over 0.2.
    """
    domain, shares, rng = domain_of(2, 2), [np.full(2, 0.5)] * 2, np.random.default_rng(0)
    asked = choose_moments(domain, shares, Detail(2, 1, 2, 0, 0))
    products = ScoreProducts(NoisyMoments(asked, 1, [0, 0, 0]), domain, shares)
    pair = Marginal((Axis.whole(0, 2), Axis.whole(1, 2)))
    aims, stiffness = np.array([0, 0, 4, 1, 0, 0, 4.0]), np.array([0.1, 0.2, 0.2, 0.1, 0, 0, 0.4])
    cells = domain.every_cell()
    features = products.features(cells)
    values = np.hstack([features[:, products.first] * features[:, products.second], np.eye(4)])
    tables = np.array(list(product(range(4), repeat=6)))
    odds = np.exp(-((values[tables].sum(axis=1) - aims) ** 2) @ stiffness / 2)
    expected = np.bincount((tables == 3).sum(axis=1), odds) / odds.sum()

    def worst(stiffness):
        sampler, seen = (
            Sampler(domain, cells[:, tables[0]].copy(), shares, products, [pair], [], 1),
            [],
        )
        for _ in range(6000):
            sampler.sweep(aims, stiffness, rng)
            seen.append(round(sampler.totals[-1]))
        return np.abs(np.bincount(seen, minlength=7) / 6000 - expected).max()

    assert worst(stiffness) < 0.04 and worst(stiffness * (np.arange(7) < 2)) > 0.2


def test_counts_appraised_together_are_exactly_those_appraised_alone():
    """More records and more predicates than are summed in one go."""
    records, rng = uniform_codes(DOMAIN, 5000), np.random.default_rng(0)
    weights, deviations = rng.uniform(1, 9, 5000), rng.normal(size=(5000, REPLICATES))
    model = WeightedModel(records, BitIndex(DOMAIN, records), weights, deviations)
    cells = (np.flatnonzero(rng.random(40) < share).tolist() for share in np.linspace(0, 1, 300))
    predicates = [one_of(DOMAIN, 2, each) for each in cells]
    alone = list(map(model.appraise, predicates))
    assert list(map(model.ready_for(predicates[:200]).appraise, predicates)) == alone
    truths = [weights[matches(each, records)].sum() for each in predicates]
    assert [guess for guess, _ in alone] == np.rint(truths).tolist()


def test_every_way_to_ask_the_model_gives_the_same_sums():
    model = WeightedModel(RECORDS, INDEX, WEIGHTS, DEVIATIONS)
    table = Tabulation.by_columns(DOMAIN, negate(one_of(DOMAIN, 0, [0])), [1])
    predicates = [table.where, *(table.predicate([cell]) for cell in range(3))]
    matrix = np.array([matches(predicate, RECORDS) for predicate in predicates])
    values, deviations = matrix @ WEIGHTS, matrix @ DEVIATIONS
    for found, first in ((model.estimate_counts(predicates), 0), (model.estimate(table), 1)):
        assert found.values == pytest.approx(values[first:])
        assert found.deviations == pytest.approx(deviations[first:], abs=0.1)
    guess, stderr = model.appraise(table.where)
    assert (guess, stderr) == (round(values[0]), pytest.approx(stderr_of(deviations)[0], rel=1e-3))
    assert model.weighted_records()[1].deviations == pytest.approx(DEVIATIONS, abs=0.01)


def test_empty_cells_have_an_error_that_hardly_grows_as_they_are_divided():
    model, empty = WeightedModel(RECORDS, INDEX, WEIGHTS, DEVIATIONS, 6), between(DOMAIN, 2, 10, 39)
    assert model.appraise(empty) == (0, 6) and model.appraise(NOTHING) == (0, 0)
    cells = model.estimate(Tabulation.by_columns(DOMAIN, empty, [2, 0, 1]))
    assert cells.stderr.tolist() == pytest.approx([0] * 120 + [6] * 360)
    # Independent errors in the 360 cells would add up to 19 times one cell's.
    assert stderr_of(cells.deviations.sum(axis=0)) < 3 * 6


def test_fay_weights_are_positive_and_give_the_same_errors():
    shrunk = fay_weights(Estimates(WEIGHTS, DEVIATIONS))
    assert shrunk.min() > 0 > (WEIGHTS[:, None] + DEVIATIONS).min()
    spread = stderr_of(shrunk[:50].sum(axis=0) - WEIGHTS[:50].sum()) / FAY_SCALE
    assert spread == pytest.approx(stderr_of(DEVIATIONS[:50].sum(axis=0)))


def scales(answer):
    return calibration.scales([Round(1, {"calibrations": [answer]})])


@pytest.mark.parametrize(("random", "systematic"), [(0.7, 1), (2.5, 1), (1, 6)])
def test_clear_sums_set_the_scales_and_noisy_ones_do_not(random, systematic):
    parts = np.array([[9000, 2000, 500], [900, 2000, 1500]])
    sums = np.hypot(random * parts[0], systematic * parts[1]).tolist()
    answer = {"sums": sums, "predicted": parts[0].tolist(), "systematic": parts[1].tolist()}
    assert scales(answer | {"sigma": 10}) == pytest.approx((random, systematic), rel=0.15)
    assert 1 < scales(answer | {"sigma": 1e6}).random < calibration.UNCALIBRATED.random
    assert calibration.scales([]) == calibration.UNCALIBRATED
