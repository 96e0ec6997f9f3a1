"""Models: the form's SQL is answered, and tables and charts show the server's figures."""

import math
import re

import pytest
from playwright.sync_api import expect

from halfspace.rounding import p_value, ratio_figures
from tests.app.console.browsing import COLUMN, MARKUP, answer, ask, field, press, rows

ASK = "#/datasets/people/ask"


def numbers(mark, attribute):
    return [float(each) for each in re.findall(r"[\d.]+", mark.get_attribute(attribute))]


def tick(page, label, attribute):
    return float(page.locator(".drawing").get_by_text(label, exact=True).get_attribute(attribute))


def open_form(visit, server):
    page = visit(server, at=ASK)
    page.get_by_text("Regression, survival or a test").click()
    return page


def test_the_form_writes_every_kind_of_model(visit, hostile_server):
    page = open_form(visit, hostile_server)
    press(page, "Write the SQL")
    expect(page.get_by_text("Tick at least one term")).to_be_visible()
    page.get_by_role("checkbox", name=COLUMN).check()
    for function, choices in {
        **{f"{kind}_regression": {} for kind in ("logistic", "linear", "poisson", "cox")},
        "kaplan_meier": {},
        "log_rank": {"Group": COLUMN},
        "chi_square": {"Against": "sex"},
    }.items():
        for label, choice in {"Model": function, **choices}.items():
            field(page, label).select_option(choice)
        press(page, "Write the SQL")
        reply = hostile_server.admin.run(field(page, "Query").input_value())
        assert reply["models"][0]["function"] == function
    press(page, "Ask")
    expect(rows(page, "Result").locator("th").last).to_have_text(p_value(reply["rows"][0][-1]))


def test_odds_ratios_are_tabled_and_drawn_on_a_logarithmic_scale(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    sql = "SELECT * FROM logistic_regression((SELECT age > 9, sex, age % 10 AS unit FROM people))"
    ask(page, sql)
    expect(answer(page)).to_contain_text("odds ratio95% CI")
    terms = hostile_server.admin.run(sql)["rows"]
    for line, (term, *logs, p) in zip(rows(page, "Result").all(), terms, strict=True):
        value, low, high = ratio_figures(*map(math.exp, logs))
        expect(line).to_contain_text(f"{term}{value}{low} to {high}")
        expect(line.locator("th").last).to_have_text(p_value(p))

    field(page, "Chart").check()
    expect(page.locator(".bar")).to_have_count(2)
    one, two = (tick(page, label, "x") for label in "12")
    for bar, (_, _, *ends, _) in zip(page.locator(".bar").all(), terms[1:], strict=True):
        drawn = [math.log(2) * (x - one) / (two - one) for x in numbers(bar, "d")[:4:2]]
        assert drawn == pytest.approx(ends[:2], abs=1e-6)


def test_survival_curves_step_down_from_one_inside_their_bands(visit, hostile_server):
    page = open_form(visit, hostile_server)
    field(page, "Model").select_option("kaplan_meier")
    page.get_by_role("checkbox", name=COLUMN).check()
    press(page, "Write the SQL")
    press(page, "Ask")
    field(page, "Chart").check()
    expect(page.locator(".drawing")).to_contain_text(MARKUP)
    expect(page.locator(".area")).to_have_count(3)
    reply = hostile_server.admin.run(field(page, "Query").input_value())
    first = [row[2:] for row in reply["rows"] if row[0] == reply["rows"][0][0]]
    survival, low, high = ([1, *column] for column in zip(*first, strict=True))
    curve = numbers(page.locator(".area + .line").first, "d")[3::4]
    band = numbers(page.locator(".area").first, "d")[1::2]
    unit = (tick(page, "80%", "y") - tick(page, "100%", "y")) / 0.2
    for heights, wanted in [(curve, survival), (band[1::2], high), (band[::-1][1::2], low)]:
        drawn = [1 - (y - curve[0]) / unit for y in heights[: len(wanted)]]
        assert drawn == pytest.approx(wanted, abs=1e-6)


def test_sampling_error_is_asked_for_and_named(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    page.get_by_role("checkbox", name="Add sampling error").check()
    ask(page, "age = 4")
    expect(answer(page)).to_contain_text("should hold the population's value")
    assert hostile_server.admin.lines("history")[-1]["query"]["sampling"] is True
