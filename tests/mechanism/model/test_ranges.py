"""Likely ranges from end to end. The noise is seeded, so each test has one outcome.

The share of ranges that hold varies by about 1.5 points from seed to seed, around 96%. Were the
seeds redrawn, the bound of 90% would raise a false alarm in well under one run in a hundred.
"""

from dataclasses import replace
from itertools import combinations, islice, product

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
    Tabulation,
    all_of,
    make_plan,
    one_of,
)
from mechanism.estimates import likely_factor
from mechanism.marginals import Marginal, Measurement
from mechanism.model import calibrating
from mechanism.model.median_estimator import MedianEstimator
from mechanism.model.questions import SurveyDesign
from mechanism.model.replicates import Scales, interactions
from mechanism.model.weighing import Weighing
from mechanism.records import Round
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


def restarted(session, rounds=None, tables=()):
    checkpoint, rng = session._estimator.checkpoint(), np.random.default_rng(1)
    estimator = session.plan.estimator(DOMAIN, rounds or session.survey, checkpoint, rng)
    for table in tables:
        estimator.add_table(table)
    return estimator


def test_ranges_hold_and_are_far_inside_the_guarantee(session):
    cells = judged(session.model)
    assert 0.9 < cells.holding(100) < 0.995 and cells.holding(0, 100) > 0.9
    assert cells.half_width() < session.plan.bound / 8


def test_ranges_at_the_wrong_scale_do_not_hold(session, monkeypatch):
    right = calibrating.scales(session.survey[-1].content["calibrations"])
    monkeypatch.setattr(calibrating, "scales", lambda _: Scales(*np.divide(right, 3)))
    assert judged(restarted(session).model([])).holding(100) < 0.9


def test_a_lost_calibration_widens_the_ranges(session):
    lost = [*session.survey[:-1], Round(0, {"marginals": []})]
    wide, usual = judged(restarted(session, lost).model([])), judged(session.model)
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


def test_a_polish_lets_a_later_purchase_in_while_it_weighs(session):
    estimator, later = restarted(session), bought([1, 2, 4, 5], 5, 2)
    estimator.model([])
    estimator.add_table(bought([3, 4, 5], 5, 1))
    meanwhile = []

    def attend(_done):
        if not meanwhile:
            estimator.add_table(later)
            meanwhile.append(estimator.model([]))

    assert estimator.polish([], attend)
    for model in (meanwhile[0], estimator.model([])):
        assert np.quantile(judged(model, [later.tabulation]).margin, 0.95) < 14
    assert estimator.polish([]) and not estimator.polish([])


def test_purchases_sharpen_their_cells_at_once_after_a_fit_and_after_a_restart(session):
    tables = [bought([3, 4, 5], 5, 1), bought([1, 2, 4, 5], 5, 2)]
    estimator = restarted(session)
    before = judged(estimator.model([]), [tables[0].tabulation])
    for table in tables:
        estimator.add_table(table)
    models = [estimator.model([])]
    assert estimator.polish([]) and not estimator.polish([])
    models += [estimator.model([]), restarted(session, tables=tables).model([])]
    for model, table in product(models, tables):
        cells = judged(model, [table.tabulation])
        assert np.quantile(cells.margin, 0.95) <= 1.2 * likely_factor(0.95) * 5
        assert cells.holding() > 0.9
    after = judged(models[1], [tables[0].tabulation])
    assert after.error.mean() < before.error.mean() / 2
    # Other questions gain too, and their ranges still hold.
    assert judged(models[1]).error.mean() < 0.95 * judged(session.model).error.mean()
    assert judged(models[1]).holding(100) > 0.9


def test_a_purchase_finds_rows_where_the_model_has_no_record():
    domain = domain_of(30, 30, 30, 30)
    codes = uniform_codes(domain, 20_000) // 15
    codes[:, :60] = np.array([[7], [11], [29], [3]])
    session = start(PrivateTable(domain, codes), Policy(1))
    rare = all_of(one_of(domain, column, [value]) for column, value in enumerate([7, 11, 29, 3]))
    assert session.ask_unchecked(rare).count == 0
    (count,) = session.buy(Tabulation(rare), 20, max_cost=1).counts
    answer = session.ask_unchecked(rare)
    assert answer.count == pytest.approx(count, abs=10) and count > 30
    assert answer.stderr < 10.5 and answer.likely[0] <= 60 <= answer.likely[1]


def test_cheap_and_noisy_purchases_cannot_spoil_the_model(session):
    estimator = restarted(session)
    before = judged(estimator.model([])).error.mean()
    for seed, sigma in enumerate([100, 100, 3000, 3000, 10**6]):
        estimator.add_table(bought(range(6), sigma, seed))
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


def test_heavy_records_keep_the_precision_of_a_column_that_was_counted(monkeypatch):
    """Seeded. Over the 64 counts, noise alone would pass 5 sigmas once in 25,000 draws."""
    table, sigma = PrivateTable(DOMAIN, TABLE._codes, np.full(ROWS, 1000)), 100
    noise, rounds = SeededNoise(), []
    for width in (1, 4):
        tables = [
            Tabulation.by_columns(DOMAIN, EVERYTHING, c) for c in combinations(range(6), width)
        ]
        counted = [Marginal(each.axes) for each in tables]
        drawn = [Measurement(m, sigma, noise.gaussian(table.marginal(m), sigma)) for m in counted]
        rounds.append(Round(1, {"marginals": [each.to_json() for each in drawn]}))

    def worst():
        design, rng = SurveyDesign(1, 10.0, 3000), np.random.default_rng(0)
        model = MedianEstimator(DOMAIN, table.rows, design, rounds, None, rng).model([])
        singles = [Tabulation.by_columns(DOMAIN, EVERYTHING, [column]) for column in range(6)]
        return max(abs(model.estimate(t).values - table.tabulate(t)).max() for t in singles)

    assert worst() < 5 * sigma
    monkeypatch.setattr(Weighing, "_true_up", lambda *_: None)
    assert worst() > 50 * sigma


def test_every_pair_of_a_wide_table_may_interact():
    domain, rng = domain_of(*[2] * 20), np.random.default_rng(0)
    records = rng.integers(2, size=(20, 50_000)).astype(np.uint16)
    moves = interactions(domain, records, np.full(50_000, 1 / 50_000), rng)
    sides = 2.0 * records - 1
    leans = [np.std((first * second) @ moves) for first, second in combinations(sides, 2)]
    assert min(leans) > np.quantile(leans, 0.9) / 4
