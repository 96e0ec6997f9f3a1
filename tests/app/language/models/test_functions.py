"""The table functions with no noise, against statsmodels on the same binned rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.stats import chi2_contingency
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from app.language import compile_statement, parse_statement
from tests.app.language.models.trial import RAW, ask, frame, refusal, schema

BINOMIAL = sm.families.Binomial()
DEATH = "logistic_regression((SELECT died, age / 10 AS decade, male, arm FROM trial))"


def fit(function, columns, rest="", **options):
    return ask(f"SELECT * FROM {function}((SELECT {columns} FROM trial {rest}))", **options)


def test_a_logistic_model_with_categories_interactions_and_nulls():
    columns = "died, arm, age / 10 AS decade, smoker, arm * male, male * age AS both"
    reply = fit("logistic_regression", columns, "WHERE age >= 45")
    rows = RAW[RAW.age >= 45]
    rows = rows.assign(low=1 * (rows.arm == "low"), high=1 * (rows.arm == "high"))
    formula = "died ~ low + high + I(age / 10) + smoker + low:male + high:male + male:age"
    expected, found = smf.glm(formula, rows, family=BINOMIAL).fit(cov_type="HC0"), frame(reply)
    assert list(found.term) == [
        *("(intercept)", "arm=low", "arm=high", "decade", "smoker"),
        *("arm=low:male", "arm=high:male", "both"),
    ]
    wanted = np.column_stack([expected.params, expected.conf_int(), expected.pvalues])
    assert found.iloc[:, 1:].to_numpy() == pytest.approx(wanted, rel=1e-5)
    left_out = rows.smoker.isna().sum()
    assert reply["models"] == [
        {
            "function": "logistic_regression",
            "ratio": "odds ratio",
            "rows": len(rows) - left_out,
            "left_out": left_out,
            "confidence": 0.95,
        }
    ]
    assert f"about {left_out} rows have a NULL" in reply["warnings"][0]


def test_linear_poisson_and_cox_take_a_bins_middle():
    linear = frame(fit("linear_regression", "bmi, visits, arm"))
    expected = smf.ols("bmi ~ visits + arm", RAW).fit().params
    assert list(linear.estimate) == pytest.approx(list(expected.iloc[[0, 3, 1, 2]]))
    rows = RAW[RAW.years > 0]
    poisson = frame(fit("poisson_regression", "visits, years AS exposure, bmi, male"))
    expected = smf.poisson("visits ~ bmi + male", rows, exposure=rows.years).fit(disp=0).params
    assert list(poisson.estimate) == pytest.approx(list(expected))
    cox = frame(fit("cox_regression", "days / 365.25, died = 1, bmi, age"))
    expected = sm.PHReg(RAW.days, RAW[["bmi", "age"]], RAW.died, ties="efron").fit().params
    assert list(cox.estimate) == pytest.approx(list(expected))


def test_a_product_of_binned_columns_is_that_of_their_middles():
    found = frame(fit("linear_regression", "visits, bmi * (days / 7) * 2, age * age"))
    expected = smf.ols("visits ~ I(bmi * (days - 14.5) / 7 * 2) + I(age * age)", RAW).fit()
    assert list(found.estimate) == pytest.approx(list(expected.params))


def test_ranges_hold_the_slope_wherever_rows_lie_in_their_bins():
    reply = fit("linear_regression", "visits, bmi")
    low, high = frame(reply, "likely").estimate[1]
    leaning = RAW.bmi.replace({17.5: 19, 37.5: 34})
    assert low < np.polyfit(leaning, RAW.visits, 1)[0] < high
    assert frame(fit("linear_regression", "visits, bmi >= 25"), "stderr").estimate[1] < 1e-9


def test_a_cut_bin_is_shared_out():
    reply = fit("linear_regression", "visits, age", "WHERE bmi >= 27 AND bmi > age - 50")
    low, high = np.array([[25, 30], [30, 45]])[1 * (RAW.bmi > 30)].T
    inside = np.clip((high - np.maximum(27, RAW.age - 50)) / (high - low), 0, 1) * (RAW.bmi > 25)
    assert reply["models"][0]["rows"] == pytest.approx(inside.sum(), rel=0.005)
    expected = smf.wls("visits ~ age", RAW, weights=inside).fit().params
    assert list(frame(reply).estimate) == pytest.approx(list(expected), rel=0.02)


def test_survival_curves_and_tests():
    curves = frame(fit("kaplan_meier", "days, died, male, bmi"))
    assert list(curves) == ["male", "bmi", "time", "survival", "ci_low", "ci_high"]
    assert len(curves) == 2 * 4 * 12
    rows = RAW[(RAW.male == 1) & (RAW.bmi == 37.5)]
    expected = SurvfuncRight(rows.days, rows.died)
    last = curves.tail(12).set_index("time").loc[expected.surv_times]
    assert last.male.all() and list(last.survival) == pytest.approx(list(expected.surv_prob))
    assert (last.ci_low < last.survival).all() and (last.survival < last.ci_high).all()

    # Had the censored rows left in the middle of their bins, half of them would not be at risk.
    censored = RAW.days - (1 - RAW.died) * (RAW.index % 2)
    whole, truth = fit("kaplan_meier", "days, died"), SurvfuncRight(censored, RAW.died).surv_prob
    low, high = np.array(list(frame(whole, "likely").survival)).T
    assert (low < truth).all() and (truth < high).all()

    statistic, p_value = survdiff(RAW.days, RAW.died, RAW.arm.cat.codes)
    assert fit("log_rank", "days, died, arm")["rows"] == [pytest.approx([statistic, 2, p_value])]
    pearson = chi2_contingency(pd.crosstab(RAW.bmi, RAW.smoker))
    wanted = [pearson.statistic, 3, pearson.pvalue]
    assert fit("chi_square", "bmi, smoker")["rows"] == [pytest.approx(wanted)]


def test_noise_widens_the_intervals_and_can_make_a_coefficient_weak():
    exact, noisy, lost = (ask(f"SELECT * FROM {DEATH}", sigma=sigma) for sigma in (0, 1, 6))
    widths = [frame(reply).eval("ci_high - ci_low") for reply in (exact, noisy)]
    assert list(widths[1] / widths[0]) == pytest.approx([1.45] * 5, rel=0.2)
    assert not frame(noisy, "weak").estimate.any() and frame(lost, "weak").estimate[3]
    assert frame(noisy, "intervals").estimate.isna().all()


def test_the_outer_statement_may_do_anything():
    reply = ask(
        f"""WITH crude AS (SELECT died, male FROM trial)
        SELECT a.term, a.estimate AS adjusted, EXP(a.estimate) AS odds,
            a.estimate - c.estimate AS gap, (SELECT COUNT(*) FROM trial WHERE died = 1) AS deaths
        FROM {DEATH} a JOIN logistic_regression(crude) c USING (term) WHERE a.p_value < 0.01
        AND term = 'male'""",
        sigma=1,
    )
    ((_, adjusted, odds, _, deaths),), (stderr,) = reply["rows"], reply["stderr"]
    assert (odds, deaths) == (pytest.approx(np.exp(adjusted)), RAW.died.sum())
    assert reply["likely"][0][2] == pytest.approx(np.exp(reply["likely"][0][1]))
    assert 0 < stderr[3] < stderr[1] / 2
    assert [c.get("role") for c in reply["columns"]] == ["term", "estimate", None, None, None]
    assert len(reply["models"]) == 2


def test_its_columns_are_known_without_a_model():
    parsed = parse_statement("FROM kaplan_meier((SELECT days, died, arm FROM trial)) LIMIT 0")
    statement = compile_statement(parsed, {"trial": schema()})
    reply = statement.finish([], None)
    assert not statement.needs_model and not reply["rows"]
    assert [column["type"] for column in reply["columns"]] == ["text", "integer", *["number"] * 3]


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        ("logistic_regression(SELECT visits, age FROM trial)", "invalid_query", "0 or 1"),
        ("linear_regression(SELECT arm, age FROM trial)", "invalid_query", "x = 'yes'"),
        ("linear_regression(SELECT age, seen FROM trial)", "invalid_query", "DATE_DIFF"),
        ("poisson_regression(SELECT age - 50, male FROM trial)", "invalid_query", "below 0"),
        ("cox_regression(SELECT days, died FROM trial)", "invalid_query", "a time, an event"),
        ("chi_square(trial)", "invalid_query", "two columns"),
        ("chi_square(SELECT 1, 2 FROM trial)", "invalid_query", "needs a column"),
        ("chi_square(SELECT arm, COUNT(*) FROM trial GROUP BY 1)", "invalid_query", "no aggregate"),
        ("chi_square(SELECT arm, age FROM trial LIMIT 9)", "unsupported_sql", "LIMIT"),
        ("chi_square(arm, age)", "invalid_query", "one dataset or subquery"),
        ("chi_square()", "invalid_query", "one dataset or subquery"),
        ("probit(SELECT died FROM trial)", "unsupported_sql", "logistic_regression"),
        ("chi_square(SELECT age, visits FROM trial)", "query_too_large", "limit is 1,000"),
        ("linear_regression(SELECT w, arm * (age || '') FROM trial)", "query_too_large", "is 40"),
        ("linear_regression(SELECT w, age, male, 2 * age AS b FROM trial)", "model_failed", "b is"),
        ("logistic_regression(SELECT age > 60, age FROM trial)", "model_failed", "separate"),
        ("linear_regression(SELECT w, arm FROM trial WHERE arm = 'low')", "model_failed", "same"),
        ("linear_regression(SELECT w, age FROM trial WHERE age > 99)", "model_failed", "no rows"),
        ("kaplan_meier(SELECT days, died, NULL FROM trial)", "model_failed", "no rows"),
        ("(SELECT chi_square(trial))", "unsupported_sql", "stands in FROM"),
        ("chi_square(SELECT w, seen FROM trial)", "model_failed", "nothing to compare"),
        ("log_rank(SELECT days, died, w FROM trial WHERE died = 0)", "model_failed", "the event"),
    ],
)
def test_bad_input_gets_a_clear_error(call, code, words):
    error = refusal(f"SELECT * FROM {call}")
    assert error.code == code and words in str(error)
