"""The estimators on distinct rows with counts, against statsmodels on the rows themselves."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import chi2_contingency
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from mechanism.estimates import REPLICATES
from mechanism.statistics.contingency import chi_square
from mechanism.statistics.cox import cox
from mechanism.statistics.inference import (
    Errors,
    likely_band,
    survival_band,
    wald_intervals,
    wald_test,
)
from mechanism.statistics.regression import LINEAR, LOGISTIC, POISSON, regression
from mechanism.statistics.statistic import FitError
from mechanism.statistics.survival import kaplan_meier, log_rank

NAMES = ["year", "male", "dose"]


def _raw(rows=1500):
    rng = np.random.default_rng(0)
    terms = np.column_stack([rng.integers(*ends, rows) for ends in ((2000, 2004), (0, 2), (0, 3))])
    eta = (terms - [2002, 0, 1]) @ [0.3, 0.5, -0.4]
    exposure, lives = rng.integers(1, 3, rows), np.ceil(rng.exponential(5 * np.exp(-eta)))
    seen = rng.integers(1, 9, rows)
    outcomes = [np.minimum(lives, seen), lives <= seen, rng.poisson(exposure * np.exp(eta) / 2)]
    return np.column_stack([*outcomes, exposure, terms]).astype(float)


def _columns(table):
    return (*table.T[:4], table[:, 4:])


RAW = _raw()
DISTINCT, COUNTS = np.unique(RAW, axis=0, return_counts=True)
WEIGHTS = COUNTS.astype(float)
TIME, EVENT, VISITS, EXPOSURE, TERMS = _columns(DISTINCT)
SEXES, DOSES = np.eye(2)[TERMS[:, 1].astype(int)], np.eye(3)[TERMS[:, 2].astype(int)]
ESTIMATORS = {
    "linear": (partial(regression, LINEAR, names=NAMES), (TERMS, VISITS)),
    "logistic": (partial(regression, LOGISTIC, names=NAMES), (TERMS, EVENT)),
    "poisson": (partial(regression, POISSON, names=NAMES), (TERMS, VISITS, EXPOSURE)),
    "cox": (partial(cox, names=NAMES), (TERMS, TIME, EVENT)),
    "kaplan_meier": (partial(kaplan_meier, at=np.unique(TIME)), (TIME, EVENT)),
    "log_rank": (log_rank, (TIME, EVENT, DOSES)),
    "chi_square": (chi_square, (SEXES, DOSES)),
}


def fitted(name):
    estimator, columns = ESTIMATORS[name]
    found = estimator(*columns, weights=WEIGHTS)
    noiseless = np.zeros((len(found.values), REPLICATES))
    return found, Errors(noiseless, found.influence(*columns), WEIGHTS, WEIGHTS)


@pytest.mark.parametrize("name", ["linear", "logistic", "poisson"])
def test_regressions_agree_with_statsmodels(name):
    _, event, visits, exposure, terms = _columns(RAW)
    x = sm.add_constant(terms)
    model = {
        "linear": sm.GLM(visits, x),
        "logistic": sm.GLM(event, x, sm.families.Binomial()),
        "poisson": sm.GLM(visits, x, sm.families.Poisson(), exposure=exposure),
    }[name]
    expected, (found, errors) = model.fit(cov_type="HC0", tol=1e-12), fitted(name)
    low, high, p_values = wald_intervals(found.values, errors, 0.9)
    assert found.values == pytest.approx(expected.params, rel=1e-7)
    assert np.column_stack([low, high]) == pytest.approx(expected.conf_int(0.1), rel=1e-5)
    assert np.log(p_values) == pytest.approx(np.log(expected.pvalues), rel=1e-4)
    assert found.information == pytest.approx(-model.hessian(expected.params, scale=1), rel=1e-6)


def test_cox_agrees_with_statsmodels_on_heavy_ties():
    time, event, _, _, terms = _columns(RAW)
    efron, breslow = (
        sm.PHReg(time, terms - [2002, 0, 0], event, ties=ties).fit()
        for ties in ("efron", "breslow")
    )
    found, _ = fitted("cox")
    assert found.values == pytest.approx(efron.params, rel=1e-7)
    assert found.values != pytest.approx(breslow.params, rel=0.02)
    assert np.linalg.inv(found.information) == pytest.approx(efron.cov_params(), rel=1e-6)


def test_the_survival_curve_has_greenwoods_band():
    expected, (found, errors) = SurvfuncRight(RAW[:, 0], RAW[:, 1]), fitted("kaplan_meier")
    s = expected.surv_prob
    power = np.exp(1.959964 * expected.surv_prob_se / (s * np.log(s)))
    assert found.values == pytest.approx(s)
    band = np.array(survival_band(s, wald_intervals(s, errors, 0.95).high - s))
    assert band == pytest.approx(np.array([s ** (1 / power), s**power]))


def test_a_likely_band_reaches_the_ends_and_stays_near_its_curve():
    low, high = likely_band(np.array([0.9998, 0.5, 0.002, 1]), np.full(4, 0.003))
    assert high[0] == 1 and 0.98 < low[0] < 0.9968 and low[2] == 0 and 0.005 < high[2] < 0.01
    assert (low[1], high[1]) == pytest.approx((0.497, 0.503)) and np.isnan([low[3], high[3]]).all()


def test_without_noise_the_tests_are_the_classical_ones():
    statistic, p_value = survdiff(RAW[:, 0], RAW[:, 1], RAW[:, 6])
    assert wald_test(*fitted("log_rank")) == pytest.approx((statistic, 2, p_value))
    pearson = chi2_contingency((SEXES.T * WEIGHTS) @ DOSES)
    assert wald_test(*fitted("chi_square")) == pytest.approx((pearson.statistic, 2, pearson.pvalue))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_influence_is_the_derivative_by_the_weights(name):
    estimator, columns = ESTIMATORS[name]
    rng = np.random.default_rng(1)
    weights = WEIGHTS * rng.exponential(0.02, len(WEIGHTS))
    change = 1e-4 * weights * rng.standard_normal(len(weights))
    found, up, down = (estimator(*columns, weights=weights + k * change) for k in (0, 1, -1))
    slope = (up.values - down.values) / 2
    assert change @ found.influence(*columns) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("name", ["logistic", "poisson", "cox"])
@pytest.mark.parametrize(
    ("third", "words"),
    [
        (np.full(len(TIME), 0.1), "dose has the same value"),
        (TERMS[:, 0] / 3 - TERMS[:, 1], "dose is collinear with year, male"),
        ((EVENT == 0) & (VISITS == 0) & (TIME == 8), "dose seems to separate"),
    ],
)
def test_a_fit_that_does_not_exist_names_its_term(name, third, words):
    estimator, columns = ESTIMATORS[name]
    columns = [np.column_stack([TERMS[:, :2], third]) if c is TERMS else c for c in columns]
    with pytest.raises(FitError, match=words):
        estimator(*columns, weights=WEIGHTS)


def test_complete_separation_and_empty_outcomes_are_refused():
    with pytest.raises(FitError, match="year seems to separate"):
        regression(LOGISTIC, TERMS, 1.0 * (TERMS[:, 0] > 2001), weights=WEIGHTS, names=NAMES)
    with pytest.raises(FitError, match="the outcome has the same value"):
        regression(LOGISTIC, TERMS, 0 * EVENT, weights=WEIGHTS, names=NAMES)
    with pytest.raises(FitError, match="has the event"):
        cox(TERMS, TIME, 0 * EVENT, weights=WEIGHTS, names=NAMES)
