"""A statement's influence, against what a small change in the weights really does to its result."""

import numpy as np
import pytest

from app.language import QueryError, compile_statement, parse_statement
from app.language.execute import influence as tables
from mechanism.estimates import signs
from mechanism.kernels.bitsets import BitIndex
from mechanism.model import forecast
from mechanism.model.weighted import WeightedModel
from tests.app.language.models.trial import CODES, ROWS, schema

SCHEMA = schema(weight="w")
INDEX, NOISE = BitIndex(SCHEMA.domain, CODES), signs(ROWS, np.random.default_rng(0))
MODEL = WeightedModel(CODES, INDEX, np.ones(ROWS), NOISE / 4)
DEATH = "logistic_regression((SELECT died, age, male, smoker FROM trial WHERE years > 0))"


def compiled(sql):
    return compile_statement(parse_statement(sql), {"trial": SCHEMA}, ROWS)


def figures(statement, weights):
    model = WeightedModel(CODES, INDEX, weights, NOISE / 4)
    reply = statement.on(model).finish(list(map(model.estimate, statement.tabulations)), None)
    estimated = [column["estimated"] for column in reply["columns"]]
    return np.array(reply["rows"], object)[:, estimated].astype(float).ravel()


@pytest.mark.parametrize(
    ("sql", "width"),
    [
        ("SELECT male, AVG(visits), STDDEV(age) FROM trial GROUP BY 1", 4),
        ("SELECT AVG(age) FILTER (male) - AVG(age) FILTER (died = 1 OR years = 2) FROM trial", 1),
        ("SELECT male, SUM(visits * 1.5) / SUM(years * 1.5) FROM weighted(trial) GROUP BY 1", 2),
        ("SELECT male, AVG(age) FROM trial GROUP BY 1 ORDER BY 2 LIMIT 1", 2),
        (f"SELECT estimate, EXP(estimate) FROM {DEATH}", 4),
        (f"SELECT EXP(estimate) FROM {DEATH} WHERE term = 'male'", 1),
        ("FROM cox_regression((SELECT days, died, male, years FROM weighted(trial)))", 2),
        ("FROM kaplan_meier((SELECT days, died, male FROM trial)) WHERE time = 179", 2),
    ],
)
def test_each_figure_moves_as_one_of_the_influences_says(sql, width):
    """Unrelated vectors of 6 changes would have a cosine over 0.99 once in 10,000 pairs."""
    statement = compiled(sql)
    influence = statement.on(MODEL).influence()
    assert influence.vectors.shape == (influence.tabulation.size, width)
    changes = 0.01 * (NOISE[:, :6] - NOISE[:, :6].mean(axis=0))
    real = np.array([figures(statement, 1 + c) - figures(statement, 1 - c) for c in changes.T]).T
    of_records = np.pad(influence.vectors, ((0, 1), (0, 0)))[MODEL.cells(influence.tabulation)]
    real, linear = (x / np.linalg.norm(x, axis=1)[:, None] for x in (real, of_records.T @ changes))
    assert (np.abs(real @ linear.T).max(axis=1) > 0.99).all()


def test_a_median_is_measured_by_the_rows_on_each_side_of_it():
    noisy = WeightedModel(CODES, INDEX, np.ones(ROWS), 3 * NOISE)
    influence = compiled("SELECT MEDIAN(age), MAX(visits) FROM trial").on(noisy).influence()
    (by_age,) = np.sign(influence.vectors.reshape(40, 31, -1)[:, 0].T)
    median = int(np.median(CODES[1]))
    assert by_age.tolist() == [-1] * median + [0] + [1] * (39 - median)


def test_long_columns_are_coarsened_but_groups_never(monkeypatch):
    monkeypatch.setattr(tables, "_COARSENINGS", [(4, 20_000)])
    influence = compiled("SELECT age, AVG(visits) FROM trial GROUP BY 1").on(MODEL).influence()
    assert influence.tabulation.shape[0] == 40 and influence.tabulation.shape[1] < 8
    monkeypatch.setattr(tables, "_COARSENINGS", [(4, 100)])
    with pytest.raises(QueryError, match="too fine a table"):
        compiled("SELECT age, AVG(visits) FROM trial GROUP BY 1").on(MODEL).influence()


def test_too_many_estimates_have_a_table_and_no_sum():
    sql = "SELECT age, visits, AVG(years) FROM trial GROUP BY 1, 2"
    influence = compiled(sql).on(MODEL).influence()
    assert forecast.best_sum(influence, MODEL, 1) is None
    assert [table.size for table in influence.tables] == [40 * 31 * 4]


@pytest.mark.parametrize(
    "figure", ["MAX(age)", "SUM(EXP(9 * age))", "AVG(age) FILTER (arm = 'unused')"]
)
def test_a_figure_that_is_not_linear_in_any_row_has_no_sum(figure):
    influence = compiled(f"SELECT {figure} FROM trial").on(MODEL).influence()
    assert forecast.best_sum(influence, MODEL, 1) is None and influence.tables


def test_the_number_of_rows_takes_no_part_of_a_sum():
    fixed = WeightedModel(CODES, INDEX, np.ones(ROWS), NOISE - NOISE.mean(axis=0))
    statement = compiled("SELECT COUNT(*), AVG(age) FROM trial GROUP BY ROLLUP(male)")
    assert [statement.on(m).influence().vectors.shape[1] for m in (MODEL, fixed)] == [6, 5]


def test_more_noise_means_harder_clipping():
    influence = compiled(f"FROM {DEATH}").on(MODEL).influence()
    sums = (forecast.best_sum(influence, MODEL, noise) for noise in (0.1, 10))
    little, much = (np.mean(np.linalg.norm(s.clipped, axis=1) > 0.99 * s.bound) for s in sums)
    assert little < 0.1 < much


def test_with_next_to_no_noise_the_few_rows_that_decide_a_figure_are_measured_whole():
    sql = "SELECT AVG((age = 40 AND arm = 'low' AND visits = 0)::INT) FROM trial"
    influence = compiled(sql).on(MODEL).influence()
    question = forecast.best_sum(influence, MODEL, 1e-4)
    sizes, true = (np.abs(each[:, 0]) for each in (question.clipped, influence.vectors))
    assert sizes.max() / np.median(sizes) > true.max() / np.median(true) / 2
