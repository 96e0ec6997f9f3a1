"""A tighter answer: its price and its gain are shown first, and only their button buys."""

import math
import re

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import answer, ask, field, follow, press, rows

ASK = "#/datasets/people/ask"
SHARE = "Share of the budget to spend (%)"


def margins(page):
    """[now, after] for each line of the quote's table."""
    expect(rows(page, "Margins").first).to_be_visible()
    lines = rows(page, "Margins").all()
    texts = (line.locator("td").all_inner_texts() for line in lines)
    return [[float(text.split()[-1].replace(",", "")) for text in pair] for pair in texts]


def offered(page):
    return page.get_by_role("button", name="Buy for")


def test_a_purchase_that_gains_little_is_advised_against_and_a_better_one_offered(
    visit, hostile_server
):
    analyst = hostile_server.analyst("buyer")
    page = visit(hostile_server, analyst.token, ASK)
    field(page, "Query").fill("SELECT MEDIAN(age // 10) FROM people")
    page.get_by_role("radio", name="Tighter").check()
    expect(page.locator(".price")).to_contain_text("Not worth buying: the answer's margin is 0")

    field(page, "Query").fill(sql := "SELECT sex, COUNT(*) FROM people WHERE age = 7 GROUP BY sex")
    field(page, SHARE).fill("100")
    expect(page.locator(".price")).to_contain_text(re.compile(r"[\d.]+% is left; spend less"))
    field(page, SHARE).fill("20")
    offered(page).click()
    press(page.get_by_role("dialog"), "Cancel")
    field(page, SHARE).fill("0.001")
    page.keyboard.press("Enter")
    expect(page.locator(".price")).to_contain_text("it would hardly narrow")
    expect(offered(page)).to_have_count(0)
    expect(page.get_by_role("button", name="Buy anyway")).not_to_have_class("primary")
    assert analyst.lines("history") == []

    page.get_by_role("button", name="Try ").click()
    expect(page.locator(".price")).to_contain_text("It should narrow COUNT(*) from about ±")
    spend = analyst.run(sql, "/quotes", spend=0.00001)["offer"]["spend"]
    quote = analyst.run(sql, "/quotes", spend=spend)
    expect(rows(page, "Margins").locator("th")).to_have_text(["F", "M"])
    for shown, now, after in zip(
        margins(page), quote["margins"]["now"], quote["margins"]["after"], strict=True
    ):
        assert shown == pytest.approx([now[1], after[1]], rel=0.1)
    offered(page).click()
    if quote["max_cost"] > 0.05:  # which turns on what other tests have taught the model
        page.get_by_role("dialog").get_by_role("button", name="Spend").click()
    expect(answer(page)).to_contain_text("direct")
    (line,) = analyst.lines("history")
    assert line["query"]["max_cost"] == line["reply"]["cost"] == quote["max_cost"]


def test_a_free_model_gives_no_warning_and_leads_to_a_purchase(visit, hostile_server):
    analyst = hostile_server.analyst("modeller")
    page = visit(hostile_server, analyst.token, ASK)
    sql = (
        "SELECT * FROM logistic_regression((SELECT age % 3 = 0, sex, age > 13 AS old FROM people))"
    )
    ask(page, sql)
    expect(answer(page)).to_contain_text("calibrated, not proved")
    expect(answer(page).locator(".notice")).to_have_count(0)
    field(page, "Query").fill("age = 3")
    press(page, "Narrow the ranges…")
    expect(field(page, "Query")).to_have_value(sql)
    field(page, SHARE).fill("5")
    expect(page.locator(".price")).to_contain_text("Costs 5% of the budget. It should cut")
    quoted = analyst.run(sql, "/quotes", spend=0.05)["margins"]
    expect(rows(page, "Margins").locator("th")).to_have_text(["(intercept)", "sex=M", "old"])
    for shown, now, after in zip(margins(page), quoted["now"], quoted["after"], strict=True):
        assert shown == pytest.approx([math.exp(now[1]), math.exp(after[1])], abs=0.005)
    offered(page).click()
    expect(answer(page)).to_contain_text("Cost5%")

    follow(page, "History")
    press(rows(page, "History").first, "Open")
    press(page, "Edit as a new query")
    expect(field(page, SHARE)).to_have_value("5")
    press(page, "Get it for free")
    expect(answer(page)).to_contain_text("repeat")


def test_with_no_model_to_predict_the_gain_one_names_a_tolerance(visit, hostile_server):
    path = hostile_server.load("noisy", mechanism="gaussian")
    page = visit(hostile_server, at="#/datasets/noisy/ask")
    field(page, "Query").fill("age = 7")
    page.get_by_role("radio", name="Tighter").check()
    field(page, "Within how many rows").fill("90")
    offered(page).click()
    expect(answer(page)).to_contain_text("direct")
    assert hostile_server.admin.lines("history", path)[0]["query"]["tolerance"] == 90
