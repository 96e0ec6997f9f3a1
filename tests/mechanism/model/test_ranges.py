"""Likely ranges from end to end. The noise is seeded, so each test has one outcome.

The share of ranges that hold varies by about 1.5 points from seed to seed, around 96%. Were the
seeds redrawn, the bound of 90% would raise a false alarm in well under one run in a hundred.
"""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from benchmarks.study_scores import Cells
from benchmarks.study_workload import cross_tabs
from mechanism import (
    EVERYTHING,
    Column,
    Domain,
    Policy,
    PrivateTable,
    Session,
    Sum,
    Tabulation,
    all_of,
    make_plan,
    one_of,
)
from mechanism.estimates import FAY_SCALE, fay_weights, likely_factor, stderr_of
from mechanism.marginals import Marginal
from mechanism.model import calibration, replicates
from mechanism.model.calibration import Scales
from mechanism.records import Round
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes

ROWS = 40_000
DOMAIN = Domain(
    (Column("age", 40, ordered=True), *(Column(f"c{i}", n) for i, n in enumerate([2, 3, 5, 6, 8])))
)


def population():
    """Six kinds of people, each with habits of their own, so that all columns depend on all."""
    rng = np.random.default_rng(0)
    kinds = rng.integers(6, size=ROWS)
    codes = [np.clip(rng.normal(5 + 6 * kinds, 5), 0, 39)]
    for size in DOMAIN.shape[1:]:
        below = np.cumsum(rng.dirichlet(np.ones(size), 6), axis=1)[kinds, :-1]
        codes.append((rng.random((ROWS, 1)) > below).sum(axis=1))
    return PrivateTable(DOMAIN, np.array(codes, np.uint16))


TABLE = population()
ASKED = list(islice(cross_tabs(DOMAIN, 0), 150))


def start(table=TABLE, policy=Policy(1)):  # noqa: B008
    return Session(table, policy, rng=np.random.default_rng(0), noise=SeededNoise(0))


@pytest.fixture(scope="module")
def session():
    return start()


def judged(model, asked=ASKED):
    return Cells.joined([Cells.of(model.estimate(t), TABLE.tabulate(t) * 1.0) for t in asked])


def restarted(session, tables=()):
    estimator = session.plan.estimator(DOMAIN, session.survey)
    estimator.restore(session._estimator.checkpoint())
    for table in tables:
        estimator.add_release(table)
    return estimator


def refitted(session, rounds=None):
    return session.plan.estimator(DOMAIN, rounds or session.survey).model([])


def test_ranges_hold_and_are_far_inside_the_guarantee(session):
    cells = judged(session.model)
    assert 0.9 < cells.holding(100) < 0.995 and cells.holding(0, 100) > 0.9
    assert cells.half_width() < session.plan.bound / 8


def test_ranges_at_the_wrong_scale_do_not_hold(session, monkeypatch):
    right = calibration.scales(session.survey)
    monkeypatch.setattr(calibration, "scales", lambda _: Scales(*np.divide(right, 3)))
    monkeypatch.setattr(replicates, "_LEAST_SCALE", 0)
    assert judged(refitted(session)).holding(100) < 0.9


def test_a_lost_calibration_widens_the_ranges(session):
    lost = [*session.survey[:-1], Round(0, {"marginals": []})]
    wide, usual = judged(refitted(session, lost)), judged(session.model)
    assert wide.half_width() > usual.half_width() and wide.holding(100) > 0.9


def test_a_plan_of_the_first_format_asks_for_no_calibration():
    plan = make_plan(1000, Policy(10))
    plan = replace(plan, design=plan.design._replace(calibration=0), wide=False)
    domain = domain_of(3, 4)
    old = start(PrivateTable(domain, uniform_codes(domain, 1000)), plan)
    assert not any("calibrations" in each.content for each in old.survey)
    assert old.ask(one_of(domain, 0, [1])).stderr > 0


def bought(columns, sigma, seed):
    table = Tabulation.by_columns(DOMAIN, EVERYTHING, columns)
    return NoisyTable(table, sigma, SeededNoise(seed).gaussian(TABLE.tabulate(table), sigma))


def test_purchases_sharpen_their_cells_one_by_one_or_together(session):
    tables = [bought([3, 4, 5], 5, 1), bought([1, 2, 4, 5], 5, 2)]
    estimator, before = restarted(session), judged(session.model, [tables[0].tabulation])
    for table in tables:
        estimator.add_release(table)
        in_turn = estimator.model([])
    for model in (in_turn, restarted(session, tables).model([])):
        for table in tables:
            cells = judged(model, [table.tabulation])
            assert np.quantile(cells.margin, 0.95) <= 1.2 * likely_factor(0.95) * 5
            assert cells.holding() > 0.9
        assert judged(model, [tables[0].tabulation]).error.mean() < before.error.mean() / 2
        # Other questions gain too, and their ranges still hold.
        assert judged(model).error.mean() < 0.95 * judged(session.model).error.mean()
        assert judged(model).holding(100) > 0.9


@pytest.mark.parametrize("sigma", [15, 40, 150])
def test_a_purchase_widens_neither_its_cells_nor_their_totals(session, sigma):
    table = bought([3, 4, 5], sigma, 1)
    model = restarted(session, [table]).model([])
    for columns in ([3, 4, 5], [3, 4], [5], [0, 1]):
        asked = [Tabulation.by_columns(DOMAIN, EVERYTHING, columns)]
        before, after = judged(session.model, asked), judged(model, asked)
        assert after.margin.mean() < 1.03 * before.margin.mean()
    cells = [table.tabulation]
    assert judged(model, cells).error.mean() < 1.03 * judged(session.model, cells).error.mean()
    assert judged(model, cells).margin.mean() < likely_factor(0.95) * sigma


def test_a_bought_sum_teaches_the_model():
    """A miss of four sigmas comes once in 15,000 draws."""
    session = start()
    table = Tabulation.by_columns(DOMAIN, EVERYTHING, [1, 2, 3, 4, 5])
    signs = np.random.default_rng(0).choice([-1, 1], table.size)

    def error_and_stderr():
        values, deviations = session.estimate(table)
        return abs(signs @ (values - TABLE.tabulate(table))), stderr_of(signs @ deviations)

    assert error_and_stderr()[1] > 100
    released = session.buy_sum(Sum(table, signs[:, None], 1), 0.2)
    error, stderr = error_and_stderr()
    assert error < 4 * released.sigma and 0.6 < stderr / released.sigma < 1.3


def test_a_sum_that_the_survey_also_measured_is_reached_and_widens_nothing(session):
    """Its entries are pairs of columns, which the raking holds, and two of them are one."""
    table = Tabulation.by_columns(DOMAIN, EVERYTHING, [0, 1, 2])
    age, first, second = np.indices(table.shape).reshape(3, -1)
    vectors = np.column_stack([(age - 20) * (2 * first - 1)] * 2 + [(age - 20) * (second - 1)])
    question = Sum(table, vectors, 30)
    totals = TABLE.tabulate(table) @ question.clipped
    stored = NoisySum.from_json(NoisySum(question, 30, totals.tolist()).to_json())
    model = restarted(session, [stored]).model([])
    before, after = (
        question.clipped.T @ np.column_stack(m.estimate(table)) for m in (session.model, model)
    )
    assert (stderr_of(before[:, 1:]) > 300).all() and (stderr_of(after[:, 1:]) < 33).all()
    assert np.abs(after[:, 0] - totals).max() < 15 < np.abs(before[:, 0] - totals).min()
    old, new = judged(session.model), judged(model)
    assert new.margin.mean() < 1.01 * old.margin.mean() and new.holding(100) > 0.9
    assert new.error.mean() < 1.04 * old.error.mean()


@pytest.mark.parametrize("as_sum", [False, True])
def test_where_a_purchase_finds_more_rows_the_errors_among_them_grow(session, as_sum):
    """A cell is found to hold four times its rows. Its parts then differ by twice as much."""
    cell = all_of(one_of(DOMAIN, column, [0]) for column in (1, 2, 3, 4))
    whole, parts = Tabulation(cell), Tabulation.by_columns(DOMAIN, cell, [5])
    count = [round(4 * session.estimate(whole).values[0])]
    one = Sum(whole, np.ones((1, 1), np.int64), 1)
    model = restarted(session, [NoisySum(one, 2, count) if as_sum else NoisyTable(whole, 2, count)])
    before, after = (m.estimate(parts).stderr.mean() for m in (session.model, model.model([])))
    assert 1.3 < after / before < 4


def test_a_restored_model_is_the_same_to_the_last_bit(session):
    estimator = restarted(session, [bought([3, 4], 10, 1)])
    model, again = estimator.model([]), session.plan.estimator(DOMAIN, session.survey)
    again.restore(estimator.checkpoint())
    again.add_release(bought([3, 4], 10, 1))
    for one, other in ((model, again.model([])), (session.model, restarted(session).model([]))):
        (records, weights), (same_records, same_weights) = (
            each.weighted_records() for each in (one, other)
        )
        assert all(map(np.array_equal, (records, *weights), (same_records, *same_weights)))


def test_the_download_gives_the_models_own_errors_wherever_it_has_a_record(session):
    records, weights = session.replicates()
    table = Tabulation.by_columns(DOMAIN, EVERYTHING, [0, 4, 5])
    cells = Marginal(table.axes).cells(records)
    moves = [
        np.bincount(cells, each - weights.values, table.size) for each in fay_weights(weights).T
    ]
    found = session.estimate(table)
    held = found.values > 2
    assert stderr_of(np.transpose(moves))[held] / FAY_SCALE == pytest.approx(
        found.stderr[held], rel=1e-3, abs=1e-3
    )


def test_two_uploads_of_one_table_have_unrelated_replicates(session):
    """Or a difference between them would get no error. Unrelated ones correlate by 0 ± 0.02."""
    other = Session(TABLE, Policy(1), rng=np.random.default_rng(0), noise=SeededNoise(1))
    first, second = (np.vstack([s.estimate(t).deviations for t in ASKED]) for s in (session, other))
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.15


def test_a_purchase_finds_rows_where_the_model_has_next_to_none():
    domain = domain_of(30, 30, 30, 30)
    codes = uniform_codes(domain, 20_000) // 15
    codes[:, :60] = np.array([[7], [11], [29], [3]])
    session = start(PrivateTable(domain, codes), Policy(1))
    rare = all_of(one_of(domain, column, [value]) for column, value in enumerate([7, 11, 29, 3]))
    assert session.ask_unchecked(rare).count < 3
    (count,) = session.buy(Tabulation(rare), 20, max_cost=1).counts
    answer = session.ask_unchecked(rare)
    assert answer.count == pytest.approx(count, abs=10) and count > 30
    assert 5 < answer.stderr < 10.5 and answer.likely[0] <= count <= answer.likely[1]


def test_cheap_and_noisy_purchases_cannot_spoil_the_model(session):
    estimator = restarted(session)
    before = judged(estimator.model([])).error.mean()
    for seed, sigma in enumerate([100, 100, 3000, 3000, 10**6]):
        estimator.add_release(bought(range(6), sigma, seed))
    assert judged(estimator.model([])).error.mean() < 1.05 * before


def test_one_hard_answer_teaches_a_parity_of_five_columns():
    domain = domain_of(*[2] * 5)
    codes = uniform_codes(domain, 100_000)
    codes[4] = codes[:4].sum(axis=0) % 2
    session = start(PrivateTable(domain, codes))
    for bits in product((0, 1), repeat=5):
        session.ask(all_of(one_of(domain, column, [bit]) for column, bit in enumerate(bits)))
    assert session.tally.hard == 1


@pytest.mark.parametrize("each", [1, 2**30, 2**54])
def test_ranges_are_finite_at_any_size_of_table(each):
    domain = domain_of(3, 3, 2)
    table = PrivateTable(domain, domain.every_cell(), np.arange(100, 118) * each // 16)
    answer = start(table, Policy(5)).ask(one_of(domain, 0, [1]))
    assert 0 < answer.stderr < table.rows / 20
    assert answer.likely[0] <= table.count(one_of(domain, 0, [1])) <= answer.likely[1]
