"""Results as text, as frames and as plots."""

import datetime as dt
import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import halfspace
from halfspace.rounding import ends, figure, margin
from tests.rounding import ESTIMATES, INTERVALS

RATES = "SELECT town, sex, AVG(age >= 10) AS rate, COUNT(*) AS n FROM people GROUP BY town, sex"


@pytest.mark.parametrize(("value", "likely", "shown"), ESTIMATES)
def test_figures_have_the_digits_that_their_error_supports(value, likely, shown):
    assert f"{figure(value, likely)} {margin(value, likely)}".strip() == shown


@pytest.mark.parametrize(("interval", "shown"), INTERVALS)
def test_intervals_are_rounded_outwards(interval, shown):
    assert " to ".join(ends(*interval)) == shown


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2))
def test_a_rounded_range_holds_the_range(pair):
    low, high = (float(end.replace(",", "")) for end in ends(*sorted(pair)))
    assert low <= min(pair) and max(pair) <= high


def test_a_result_is_the_servers_reply(db, served):
    result = db.sql(RATES)
    reply = served.admin.run(RATES)
    assert [list(row) for row in result] == reply["rows"] and result.cost == 0
    assert result["sex"] == ["F", "M"] * 4
    assert result[1, "n"].likely == tuple(reply["likely"][1][3])
    assert result[1, "n"].interval == tuple(reply["intervals"][1][3])
    with pytest.raises(KeyError, match="it has town, sex"):
        result["age"]

    frame = result.to_pandas()
    assert list(frame) == ["town", "sex", "rate", "rate_low", "rate_high", "n", "n_low", "n_high"]
    assert frame[["n_low", "n_high"]].to_numpy().tolist() == [row[3] for row in reply["likely"]]
    polars = result.to_polars(details=True)
    assert polars["n_guaranteed_high"].to_list() == [row[3][1] for row in reply["intervals"]]
    assert polars["town"].null_count() == 2 and polars["n"].dtype == pl.Int64

    header, *lines, footer = repr(result).splitlines()
    assert header.split() == ["town", "sex", "rate", "likely", "n", "likely"]
    assert len(lines) == 8 and all(line.count("±") == 2 for line in lines)
    assert "cost nothing" in footer and "guaranteed" in result.to_text(guaranteed=True)


def test_a_total_is_told_from_the_missing_value(db):
    sql = "SELECT NULLIF(age // 10, 0) AS tens, COUNT(*) AS n FROM people GROUP BY ROLLUP (tens)"
    result = db.sql(f"{sql} ORDER BY n")
    assert result["tens"] == [None, 1, None] and result.totals[2] == (True, False)
    keys = ["NULL", "1", "(total)"]
    assert [line.split()[0] for line in repr(result).splitlines()[1:4]] == keys
    axes = result.plot(ax=Figure().subplots())
    assert [label.get_text() for label in axes.get_yticklabels()] == keys


def test_names_that_clash_and_results_that_are_empty_or_long(db):
    frame = db.sql("SELECT COUNT(*) AS n, 7 AS n_low FROM people WHERE age = 3").to_pandas()
    assert list(frame) == ["n", "n_low_", "n_high", "n_low"] and frame["n_low"][0] == 7
    empty = db.sql(f"{RATES} HAVING n < 0")
    assert empty.to_pandas().shape == empty.to_polars().shape == (0, 8) and "rate" in repr(empty)
    long = db.sql("SELECT age, sex, town, COUNT(*) FROM people GROUP BY ALL")
    assert "first 60 of 160" in repr(long) and long._repr_html_().count("<tr>") == 61
    assert "* Too uncertain" in repr(long) and len(long.to_text().splitlines()) > 160


def test_text_stays_text_and_dates_become_dates(db):
    result = db.sql('SELECT "=ward", COUNT(*) AS "<i>" FROM visits GROUP BY 1')
    assert "\x1b" not in repr(result) + result._repr_html_()
    assert "&lt;b&gt;$1" in result._repr_html_() and "<i>" not in result._repr_html_()
    months = db.sql(
        "SELECT DATE_TRUNC('month', day) AS m, COUNT(*) FROM visits WHERE day >= ? GROUP BY 1",
        [dt.date(2020, 2, 1)],
    )
    assert months["m"] == [dt.date(2020, 2, 1), dt.date(2020, 3, 1)]
    assert months.to_pandas()["m"].dt.month.tolist() == [2, 3]
    assert months.to_polars()["m"].dtype == pl.Date


def test_warnings_come_first_and_survive_a_frame(db):
    result = db.sql("SELECT COUNT(*) FROM visits WHERE weight < 30")
    assert repr(result).startswith(f"Warning: {result.warnings[0]}")
    with pytest.warns(halfspace.Warning, match=re.escape(result.warnings[0])):
        result.to_pandas()


def test_error_bars_are_the_likely_ranges(db):
    result = db.sql(RATES)
    axes = result.plot(y="n", ax=Figure().subplots())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Ayr", "Ely", "Rye", "NULL"]
    assert [label.get_text() for label in axes.get_legend().get_texts()] == ["F", "M"]
    bars = np.array(axes.containers[1].lines[2][0].get_segments())
    assert bars[:, :, 0].tolist() == [list(row[3]) for row in result.likely[1::2]]

    ages = db.sql("SELECT age, COUNT(*) AS n FROM people GROUP BY age ORDER BY n DESC")
    assert list(ages.plot(ax=Figure().subplots()).lines[0].get_xdata()) == list(range(20))
    with pytest.raises(ValueError, match="column of numbers"):
        db.sql("SELECT 'a'").plot(ax=Figure().subplots())
