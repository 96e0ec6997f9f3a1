"""Errors for any statistic, from the replicate weights."""

import io

import numpy as np
import pytest
import statsmodels.api as sm

from halfspace.replicates import read_records
from tests.client.conftest import VISITS


def test_a_statistic_gets_the_error_that_the_server_gives_it(db):
    """The server adds a little for cells without a record, so the two are close and not equal."""
    served = db.sql("SELECT COUNT(*) FROM people WHERE age < 15", unchecked=True)[0, 0]
    result = db.dataset("people").estimate(lambda frame, weights: weights[frame["age"] < 15].sum())
    own = result[0, "estimate"]
    assert own.value == pytest.approx(served.value, abs=served.stderr)
    assert own.stderr == pytest.approx(served.stderr, rel=0.3)
    assert own.likely[1] - own.value == pytest.approx(2.2 * own.stderr, rel=0.01)
    assert own.interval is None and "(unchecked)" in repr(result)
    assert "(unchecked)" in result._repr_html_()


def test_merged_records_give_the_same_regression(db):
    def fit(frame, weights):
        design = sm.add_constant(frame[["age"]])
        return sm.WLS(frame["town"].isna().astype(float), design, weights).fit()

    model = db.dataset("people").replicates()
    whole, merged = model.estimate(fit), model.estimate(fit, ["age", "town"])
    assert merged["term"] == ["const", "age"]
    assert merged["estimate"] == pytest.approx([0.25, 0], abs=0.02)
    assert merged.to_pandas()["estimate_high"].tolist() == pytest.approx(
        whole.to_pandas()["estimate_high"].tolist()
    )
    with pytest.raises(KeyError, match="there are age, sex, town"):
        model.estimate(fit, ["agee"])
    with pytest.raises(TypeError, match="returned NoneType"):
        model.estimate(lambda frame, weights: None)


def test_a_statistic_that_moves_in_steps_is_not_given_a_false_certainty(db):
    def in_steps(frame, weights):
        return weights[frame["age"] < 15].sum() // 5 * 5

    model = db.dataset("people").replicates()
    stuck = model.estimate(in_steps, "age")
    assert stuck[0, 1].likely is None and "smooth=False" in stuck.warnings[0]
    exact = model.estimate(lambda frame, weights: weights[frame["age"] < 15].sum(), "age")
    full = model.estimate(in_steps, "age", smooth=False)
    assert full[0, 1].stderr == pytest.approx(exact[0, 1].stderr, abs=3)
    assert model.estimate(lambda *_: {"a": np.nan}, "age")[0] == ("a", None)


def test_values_inside_bins_are_taken_as_a_statement_takes_them(db):
    """The rows weigh 20 and 70, in bins from 0 and 50.5, and come on the 5th of a month."""
    model = db.dataset("visits").replicates()
    for sql, fit, truth in [
        ("SUM(weight)", lambda f, w: (w * f["weight"]).sum(), 45 * 14_400),
        ("AVG(DAY(day))", lambda f, w: np.average(f["day"].dt.day, weights=w), 5),
        ("COUNT_IF(weight < 30)", lambda f, w: w[f["weight"] < 30].sum(), 7200),
    ]:
        served = db.sql(f"SELECT {sql} FROM visits", unchecked=True)[0, 0]
        own = model.estimate(fit, ["weight", "day"])[0, 1]
        assert own.value == pytest.approx(served.value, rel=0.02)
        assert own.stderr == pytest.approx(served.stderr, rel=0.6)
        assert own.likely[0] < truth < own.likely[1]
    rows = db.dataset("visits").synthetic(20_000)
    assert rows["weight"].mean() == pytest.approx(50.25, abs=1.5)


def test_categories_that_look_like_numbers_stay_text():
    columns = [{"name": "sex", "type": "category", "values": ["1", "02"], "nullable": True}]
    frame = read_records(io.BytesIO(b'"sex"\r\n"02"\r\n"1"\r\n""\r\n'), columns)
    assert frame["sex"].tolist()[:2] == ["02", "1"] and frame["sex"].isna().sum() == 1


def test_records_have_the_schemas_names_and_values(db):
    visits = db.dataset("visits")
    model = visits.replicates()
    for frame in (model.frame, visits.synthetic(2000)):
        assert list(frame) == [column["name"] for column in VISITS["columns"]]
        assert set(frame["=ward"]) == set(VISITS["columns"][0]["values"])
        assert set(frame["day"].dt.month) == {1, 2, 3} and frame["weight"].max() < 100
        assert frame["order"].max() == "high" and frame["ill"].isna().any() and frame["ill"].any()
    shares = model.estimate(lambda f, w: w.groupby([f["order"], f["ill"]]).sum() / w.sum())
    assert shares["term"][0] == "low, False"
    assert shares["estimate"] == pytest.approx([1 / 6] * 4, abs=0.02)
