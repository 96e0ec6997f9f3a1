"""Models as tables and plots, and purchases as quotes."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from halfspace import Quote, Result
from halfspace.rounding import ratio_figures
from tests.client import replies


def cells(result):
    return [re.split(r"\s{2,}", line.strip()) for line in repr(result).splitlines()]


def labels(texts):
    return [text.get_text() for text in texts]


def test_a_regression_prints_as_ratios_with_intervals():
    result = Result(replies.regression())
    assert cells(result)[:5] == [
        ["term", "odds ratio", "95% CI", "p_value"],
        ["(intercept)", "0.0200", "0.0149 to 0.0270", "<0.001"],
        ["decade", "2.66", "2.30 to 3.08", "<0.001"],
        ["male", "1.40", "1.00 to 1.96", "0.049"],
        ["pay=$1 to $2", "0.90", "0.031 to 25.96 *", "0.95"],
    ]
    assert "about 17,210 rows" in repr(result) and "sampling error" in repr(result)
    assert ">odds ratio<" in result._repr_html_() and "&lt;0.001" in result._repr_html_()
    assert result.to_pandas()["estimate"][1] == math.log(2.66)


def test_other_models_keep_their_scale():
    linear = cells(Result(replies.regression("linear_regression", None)))
    assert (linear[0][1], linear[2][1:3]) == ("estimate", ["0.98", "0.83 to 1.13"])
    curves = cells(Result(replies.survival()))
    assert curves[:2] == [
        ["sex", "years", "survival", "95% CI"],
        ["F", "8", "0.852", "0.812 to 0.887"],
    ]
    roles = {role: role for role in ("statistic", "df", "p_value")}
    test = replies.reply("chi_square", None, roles, [[11.23456, 4, 0.02405]])
    assert cells(Result(test))[1] == ["11.2", "4", "0.024"]


def test_nothing_is_called_a_ratio_that_the_statement_changed_or_mixed():
    changed, mixed = replies.regression(), replies.regression()
    del changed["columns"][2]["role"]
    mixed["models"] += replies.regression("linear_regression", None)["models"]
    for reply in (changed, mixed):
        assert cells(Result(reply))[0][1:3] == ["estimate", "likely"]
        assert cells(Result(reply))[2][3:5] == ["0.833", "1.12"]


@pytest.mark.parametrize(
    "row", [[None] * 4, [0.5, None, None, None], [900, -900, 2000, 1], [0] * 4]
)
def test_missing_and_extreme_coefficients_print_and_draw(row):
    reply = replies.regression()
    reply["rows"][1][1:] = row
    axes = Result(reply).plot(ax=Figure().subplots())
    axes.figure.draw_without_rendering()
    assert max(map(len, cells(Result(reply))[2])) < 24 and axes.get_xlim()[1] < 1e4


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(-700, 700).map(math.exp), min_size=3, max_size=3))
def test_a_ratios_rounded_interval_holds_the_interval_and_stays_positive(ratios):
    low, value, high = sorted(ratios)
    shown = [float(each.replace(",", "")) for each in ratio_figures(value, low, high)]
    assert 0 < shown[1] <= low and high <= shown[2] and shown[0] == pytest.approx(value, rel=0.05)


def test_a_forest_plot_has_each_terms_interval():
    axes = Result(replies.regression()).plot(ax=Figure().subplots())
    assert labels(axes.get_yticklabels()) == ["decade", "male", r"pay=\$1 to \$2"]
    *marks, null = axes.lines
    drawn = [x for line in marks for x in line.get_xdata()]
    assert drawn == pytest.approx(
        [x for _, v, *ends, _ in replies.LOGISTIC[1:] for x in (*ends, v)]
    )
    assert [mark.get_markerfacecolor() for mark in marks[1::2]] == ["C0", "C0", "white"]
    assert (axes.get_xscale(), null.get_xdata()[0]) == ("log", 1)
    axes = Result(replies.regression("linear_regression", None)).plot(ax=Figure().subplots())
    assert (axes.get_xscale(), axes.lines[-1].get_xdata()[0]) == ("linear", 0)


def test_survival_is_steps_from_one_with_bands():
    axes = Result(replies.survival()).plot(ax=Figure().subplots())
    assert labels(axes.get_legend().get_texts()) == ["F", "_M"]
    men, times = axes.lines[1], [0, 1, 2, 4, 8]
    assert (list(men.get_xdata()), men.get_drawstyle()) == (times, "steps-post")
    assert men.get_ydata() == pytest.approx([math.exp(-0.04 * time) for time in times])
    band = {y for x, y in axes.collections[2].get_paths()[0].vertices if x == 8}
    assert min(band) == pytest.approx(math.exp(-0.04 * 8 * 1.3))


def test_a_quote_gives_its_margins_and_advice():
    assert repr(Quote.of(replies.QUOTE)) == (
        "It costs 5% of the budget. It should narrow estimate from about ±0.5 to ±0.23. "
        "Its 2 margins should fall by 25% to 75%."
    )
    useless = replies.QUOTE | {"margins": replies.QUOTE["margins"] | {"narrows": False}}
    assert Quote.of(useless).advice.endswith("about ±0.5 without it. It is not worth buying.")
    offered = Quote.of(useless | {"offer": {"spend": 0.2, "cost": 0.2}})
    assert offered.advice.endswith("Spending 20% would.")


@pytest.mark.filterwarnings("ignore:about", "ignore:weight is counted")
def test_a_servers_models_print_and_plot(db):
    rows = 'SELECT weight, ill, "order" FROM visits'
    hazards = db.sql(f"SELECT * FROM cox_regression(({rows}))", sampling=True)
    assert ["term", "hazard ratio", "95% CI", "p_value"] in cells(hazards)
    assert "order=high" in repr(hazards) and "have a NULL" in repr(hazards) and hazards.cost == 0
    axes = db.sql(f"SELECT * FROM kaplan_meier(({rows}))").plot(ax=Figure().subplots())
    assert labels(axes.get_legend().get_texts()) == ["low", "high"]
