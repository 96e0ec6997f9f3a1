"""Survey weights and sampling error."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from tests.app.language.models.trial import RAW, ROWS, ask, frame, refusal, schema

PEOPLE = schema(person={"column": "id", "max_rows": 4})
COPIES = RAW.loc[RAW.index.repeat(RAW.w)]
"""Each row as often as its weight says."""


def test_weighted_aggregates_are_those_of_the_repeated_rows():
    reply = ask(
        """SELECT arm, COUNT(*) AS n, SUM(visits) AS visits, AVG(died) AS died, MEDIAN(age) AS age,
            STDDEV(age) AS spread, (SELECT COUNT(*) FROM weighted(trial)) AS people,
            (SELECT COUNT(*) FROM trial) AS asked
        FROM weighted(trial) WHERE trial.arm <> 'unused' GROUP BY arm"""
    )
    groups, found = COPIES.groupby("arm"), frame(reply)
    wanted = [groups.size(), groups.visits.sum(), groups.died.mean(), groups.age.median()]
    wanted += [groups.age.std(), [len(COPIES)] * 3, [ROWS] * 3]
    assert found.iloc[:, 1:].to_numpy() == pytest.approx(np.column_stack(wanted))
    assert frame(reply, "intervals").iloc[:, :7].isna().all(axis=None)


def test_the_weights_of_a_bin_are_in_doubt():
    reply = ask("SELECT COUNT(*) FROM weighted(trial)", declared=schema(weight="bmi"))
    ((total,),), (((low, high),),) = reply["rows"], reply["likely"]
    assert 0.98 * RAW.bmi.sum() < total < RAW.bmi.sum()
    assert low < RAW.bmi.replace({37.5: 33}).sum() and high > RAW.bmi.replace({37.5: 40}).sum()


def test_a_revision_may_have_changed_any_one_weighted_group_by_its_whole_bound():
    reply = ask("SELECT COUNT(*) FROM weighted(trial) WHERE age < 44", changes=100)
    ((total,),), ((ends,),) = reply["rows"], reply["likely"]
    assert np.abs(np.array(ends) - total) == pytest.approx(100 * RAW.w.mean(), abs=1)


def test_a_weighted_model_has_the_design_based_interval():
    reply = ask("FROM linear_regression((SELECT visits, age FROM weighted(trial)))")
    expected = smf.wls("visits ~ age", RAW, weights=RAW.w).fit(cov_type="HC0")
    wanted = np.column_stack([expected.params, expected.conf_int()])
    assert frame(reply).iloc[:, 1:4].to_numpy() == pytest.approx(wanted)
    assert reply["models"][0]["rows"] == ROWS
    assert "no survey weights" in str(
        refusal("FROM chi_square(weighted(trial))", declared=schema())
    )


@pytest.mark.parametrize("bought", [False, True])
def test_sampling_error_widens_the_likely_ranges_alone(bought):
    """A mean of 40 variances, each from 32 draws, is off by 20% with a chance below 1e-6."""
    sql = "SELECT age, COUNT(*) AS n, AVG(died) AS died FROM trial GROUP BY age"
    plain, sampled = (ask(sql, sampling=flag, bought=bought) for flag in (False, True))
    assert (plain["rows"], plain["intervals"]) == (sampled["rows"], sampled["intervals"])
    assert sampled == ask(sql, sampling=True, bought=bought) and sampled["sampling"]
    rows, stderr = frame(plain), frame(sampled, "stderr")
    assert frame(plain, "stderr").n.max() == 0
    assert np.mean(stderr.n**2 / rows.n) == pytest.approx(39 / 40, rel=0.2)
    binomial = rows.died * (1 - rows.died) / rows.n
    assert np.mean(stderr.died**2 / binomial) == pytest.approx(1.2, rel=0.3)


def test_a_share_and_its_whole_are_sampled_together():
    sql = """SELECT COUNT(*), COUNT(*) FILTER (WHERE male) AS men,
        COUNT(*) FILTER (WHERE male AND age >= 41) / COUNT(*) FILTER (WHERE male) FROM trial"""
    ((everyone, men, share),) = ask(sql, sampling=True)["stderr"]
    assert everyone == 0 and 12 < men < 35 and 0.002 < share < 0.008


def test_a_models_interval_holds_sampling_error_once():
    sql = "FROM logistic_regression((SELECT died, male FROM trial))"
    plain, sampled, people = ask(sql), ask(sql, sampling=True), ask(sql, declared=PEOPLE)
    assert plain["rows"] == sampled["rows"]
    width = frame(plain).eval("ci_high - ci_low")
    assert list(frame(sampled, "stderr").estimate) == pytest.approx(list(width / 3.92), rel=0.45)
    assert list(frame(people).eval("ci_high - ci_low")) == pytest.approx(list(2 * width))
    assert "worst case" in people["warnings"][0] and not plain["warnings"]
