"""The kernels behind weights and replicates, held to dense linear algebra."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from mechanism import (
    EVERYTHING,
    NOTHING,
    Estimates,
    PrivateTable,
    Tabulation,
    between,
    negate,
    one_of,
)
from mechanism.estimates import FAY_SCALE, REPLICATES, fay_weights, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES
from mechanism.marginals import Axis, Marginal, Measurement
from mechanism.model import calibrating
from mechanism.model.floor import Floor
from mechanism.model.measured import Measured
from mechanism.model.raking import raked
from mechanism.model.slabs import Support
from mechanism.model.weighing import Releases, Weighing, is_heavy
from mechanism.model.weighted import WeightedModel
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
    return NoisyTable(table, sigma, counts.tolist()), matrix[matrix.any(axis=1)] * 1.0


def test_conditioning_is_the_gaussian_update():
    tables, parts = zip(released([0, 1], 20), released([1, 2], 8), strict=True)
    matrix, variances = np.vstack(parts), 30 * WEIGHTS
    sigmas = np.repeat([20.0, 8.0], list(map(len, parts)))
    prior, noise = DEVIATIONS[:, :LANES], RNG.normal(size=(len(matrix), LANES))
    gain = (matrix * variances).T @ np.linalg.inv(
        matrix * variances @ matrix.T + np.diag(sigmas**2)
    )
    expected = prior - gain @ (matrix @ prior + sigmas[:, None] * noise)
    found = Measured(RECORDS, INDEX, tables).conditioned(prior, noise, variances, 80)
    assert np.abs(found - expected).max() < 0.02 < np.abs(prior - expected).mean() / 100


def test_raking_meets_a_precise_table_and_leaves_the_rows_outside_it():
    where = one_of(DOMAIN, 1, [0])
    table, matrix = released([0], 0.5, where)
    measured = Measured(RECORDS, INDEX, [table])
    weights = raked(measured, measured.counts, WEIGHTS * 3, 30)
    assert matrix @ weights == pytest.approx(table.counts, abs=0.1)
    outside = ~matches(where, RECORDS)
    assert weights[outside] == pytest.approx(3 * WEIGHTS[outside]) and (weights > 0).all()


def test_heavy_records_are_copied_into_a_rare_kind_of_row():
    """One row in a hundred has the last value in every column, and no other row has it in any."""
    domain, rng = domain_of(*[4] * 5), np.random.default_rng(0)
    codes = rng.integers(3, size=(5, 10_000))
    codes[:, :100] = 3
    table = PrivateTable(domain, codes, np.full(10_000, 1000))
    tables = [Marginal((Axis.whole(a, 4), Axis.whole(b, 4))) for a, b in combinations(range(5), 2)]
    survey = [Measurement(each, 100, table.marginal(each).tolist()) for each in tables]
    records = rng.integers(3, size=(5, 2000)).astype(np.uint16)
    records[:, :2] = 3
    releases = Releases(domain, table.rows, 0, [np.full(4, 0.25)] * 5, survey, ())
    copied = Weighing(releases, Support(domain, table.rows, records, 0), (), rng).resampled()
    assert is_heavy(table.rows, 2000, survey) and not is_heavy(table.rows, 2000, [])
    assert not is_heavy(table.rows, 2000, [replace(survey[0], sigma=100_000)])
    assert copied.shape == records.shape and 19 <= (copied == 3).all(axis=0).sum() <= 21


def test_counts_appraised_together_are_exactly_those_appraised_alone():
    """More records and more predicates than are summed in one go."""
    records, rng = uniform_codes(DOMAIN, 5000), np.random.default_rng(0)
    weights, deviations = rng.uniform(1, 9, 5000), rng.normal(size=(5000, REPLICATES))
    model = WeightedModel(records, BitIndex(DOMAIN, records), weights, deviations, Floor(5, 9))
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


def test_empty_cells_have_an_error_that_does_not_grow_as_they_are_divided():
    model = WeightedModel(RECORDS, INDEX, WEIGHTS, DEVIATIONS, Floor(grain=6))
    empty = between(DOMAIN, 2, 10, 39)
    guess, whole = model.appraise(empty)
    assert guess == 0 and whole > 6
    cells = model.estimate(Tabulation.by_columns(DOMAIN, empty, [2, 0, 1]))
    assert cells.stderr.tolist() == pytest.approx([0] * 120 + [whole] * 360)
    # Independent errors in the 360 cells would add up to 19 times one cell's.
    assert whole / 3 < stderr_of(cells.deviations.sum(axis=0)) < 3 * whole
    assert model.appraise(NOTHING) == (0, 0)


def test_a_precise_purchase_lowers_the_floor_only_where_it_looked():
    bought, _ = released([2], 2, one_of(DOMAIN, 1, [0]))
    model = WeightedModel(RECORDS, INDEX, WEIGHTS, DEVIATIONS, Floor(6, 100, [bought]))
    assert model.appraise(bought.tabulation.predicate([30])) == (0, 2)
    assert model.appraise(one_of(DOMAIN, 2, [30]))[1] > 15


def test_fay_weights_are_positive_and_give_the_same_errors():
    shrunk = fay_weights(Estimates(WEIGHTS, DEVIATIONS))
    assert shrunk.min() > 0 > (WEIGHTS[:, None] + DEVIATIONS).min()
    spread = stderr_of(shrunk[:50].sum(axis=0) - WEIGHTS[:50].sum()) / FAY_SCALE
    assert spread == pytest.approx(stderr_of(DEVIATIONS[:50].sum(axis=0)))


@pytest.mark.parametrize(("random", "systematic"), [(0.7, 1), (2.5, 1), (1, 6)])
def test_clear_sums_set_the_scales_and_noisy_ones_do_not(random, systematic):
    parts = np.array([[9000, 2000, 500], [900, 2000, 1500]])
    sums = np.hypot(random * parts[0], systematic * parts[1]).tolist()
    answer = {"sums": sums, "predicted": parts[0].tolist(), "systematic": parts[1].tolist()}
    assert calibrating.scales([answer | {"sigma": 10}]) == pytest.approx(
        (random, systematic), rel=0.15
    )
    vague = calibrating.scales([answer | {"sigma": 1e6}])
    assert 1.2 < vague.random < calibrating.UNCALIBRATED.random
