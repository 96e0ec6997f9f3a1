"""An analyst's whole path, on a table whose names are hostile."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import (
    ANALYST,
    COLUMN,
    MARKUP,
    TOWNS,
    button,
    field,
    follow,
    injected,
    press,
    rows,
)
from tests.app.harness import ADMIN_TOKEN, DATASET

SPELT_COLUMN = '"<b>""town""</b>"'


@pytest.fixture
def analyst(hostile_server, request):
    return hostile_server.analyst(request.node.name[:80])


@pytest.fixture
def page(visit, hostile_server, analyst):
    page = visit(hostile_server, analyst.token)
    follow(page, "people")
    return page


def answer(page):
    return page.get_by_role("region", name="Answer")


def ask(page, text):
    field(page, "Query").fill(text)
    press(page, "Ask")


def last_reply(analyst):
    return analyst.lines("history")[-1]["reply"]


def test_clicks_build_a_query_and_the_answer_is_the_servers(page, analyst, hostile_server):
    page.get_by_role("button", name="Values of sex").click()
    page.get_by_role("button", name=f"Values of {COLUMN}").click()
    for name in ("sex", "F", TOWNS["Ely"]):
        press(page, name)
    expect(field(page, "Query")).to_have_value(f"sex = 'F' AND {SPELT_COLUMN} = 'O''Hare 😀'")

    hostile_server.noise.verdicts.append("hard")
    press(page, "Ask")
    expect(answer(page)).to_contain_text("hard")
    reply = last_reply(analyst)
    expect(answer(page).locator(".headline strong")).to_have_text(f"{reply['count']:,}")
    expect(answer(page)).to_contain_text("{:,} to {:,}".format(*reply["interval"]))
    expect(answer(page)).to_contain_text(f"Cost{100 * reply['cost']:.2g}%")
    press(page, "Ask")
    expect(answer(page)).to_contain_text(re.compile("CostFree.*repeat"))

    follow(page, "History")
    expect(rows(page, "History")).to_contain_text(["repeat", "hard"])
    press(rows(page, "History").last, "Open")
    expect(page.get_by_role("dialog")).to_contain_text(f"{reply['count']:,} rows")
    press(page, "Edit as a new query")
    expect(field(page, "Query")).to_have_value(re.compile("O''Hare"))


def test_every_example_is_answered(page):
    for example, shown in [
        ("A count", "of the table"),
        ("Counts by group", "Largest first"),
        ("A median", "Interval"),
    ]:
        press(page, example)
        press(page, "Ask")
        expect(answer(page).locator(".query")).to_contain_text(field(page, "Query").input_value())
        expect(answer(page)).to_contain_text(shown)
        expect(answer(page)).not_to_have_attribute("aria-busy", "true")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_groups_are_bars_with_error_bars_to_one_scale(page, analyst):
    field(page, "Group by").select_option(COLUMN)
    ask(page, "age < 12")
    expect(rows(page, "Groups").locator("th")).to_have_text(
        [town or "missing" for town in TOWNS.values()]
    )
    groups = last_reply(analyst)["groups"]
    widest = max(group["interval"][1] for group in groups)
    for row, group in zip(rows(page, "Groups").all(), groups, strict=True):
        places = [("rect", "width"), (".whisker", "x1"), (".whisker", "x2")]
        drawn = [float(row.locator(part).get_attribute(name)[:-1]) for part, name in places]
        wanted = [100 * figure / widest for figure in (group["count"], *group["interval"])]
        assert drawn == pytest.approx(wanted, abs=0.01)


def test_a_fault_is_marked_where_it_is_and_a_click_mends_it(page):
    # The emoji is one character to the server, and two to JavaScript.
    start = f"{SPELT_COLUMN} = 'O''Hare 😀' OR "
    for wrong, marked, remedy, mended in [
        ("agee > 3", "agee", "age", "age > 3"),
        ("sex = 'f'", "'f'", "'F'", "sex = 'F'"),
        ('sex = "M"', '"M"', "'M'", "sex = 'M'"),
    ]:
        ask(page, start + wrong)
        expect(page.get_by_role("alert").locator("mark")).to_have_text(marked)
        press(page, f"Use {remedy}")
        expect(field(page, "Query")).to_have_value(start + mended)
        expect(page.get_by_role("alert")).to_have_count(0)
    ask(page, MARKUP)
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)


def test_a_tighter_answer_is_priced_before_it_is_bought(page, analyst):
    field(page, "Query").fill("age = 7")
    page.get_by_role("radio", name="Tighter").check()
    field(page, "Within how many rows").fill("5")
    page.keyboard.press("Enter")
    dear = f"{analyst.quote('age = 7', tolerance=5)['max_cost']:.1%}".replace(".0%", "%")
    press(page, f"Buy for {dear}")
    press(page.get_by_role("dialog"), "Cancel")
    assert analyst.lines("history") == []

    field(page, "Within how many rows").fill("60")
    price = analyst.quote("age = 7", tolerance=60)["max_cost"]
    press(page, f"Buy for {100 * price:.2g}%")
    expect(answer(page)).to_contain_text("direct")
    (line,) = analyst.lines("history")
    assert line["query"]["max_cost"] == line["reply"]["cost"] == price

    page.get_by_role("radio", name="Unchecked guess").check()
    ask(page, "age = 8")
    expect(answer(page)).to_contain_text(re.compile("IntervalNone.*unchecked"))


def test_the_synthetic_table_is_a_download(page):
    field(page, "Rows").fill("25")
    with page.expect_download() as started:
        press(page, "Download CSV")
    assert started.value.suggested_filename == "people-synthetic.csv"
    with started.value.path().open(encoding="utf-8-sig", newline="") as file:
        header, *lines = csv.reader(file)
    assert header == ["age", "sex", COLUMN] and len(lines) == 25


def test_a_spent_share_and_a_revoked_token_are_explained(page, analyst, hostile_server):
    name = analyst.ok("GET", "/v1/me")["name"]
    hostile_server.admin.ok("PUT", f"{DATASET}/grants/{name}", {"budget_share": 0})
    ask(page, "age = 13 AND sex = 'M'")
    expect(page.get_by_role("alert")).to_contain_text("share")
    expect(page.get_by_text("Your share cannot pay for a new query")).to_be_visible()
    hostile_server.admin.ok("DELETE", f"/v1/analysts/{name}")
    page.goto(f"{hostile_server.url}/#/")
    expect(page.get_by_role("alert")).to_contain_text("refused this token")


def test_the_keyboard_alone_signs_in_and_asks(visit, hostile_server, analyst):
    page = visit(hostile_server, None)

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(30):
            if target.evaluate("(node) => node === document.activeElement"):
                assert target.evaluate("(node) => getComputedStyle(node).outlineStyle") == "solid"
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab never reaches {target}")

    tab_to(field(page, "Token"))
    page.keyboard.type(f"{analyst.token}\n")
    tab_to(page.get_by_role("link", name="people"))
    page.keyboard.press("Enter")
    tab_to(button(page, "age"))
    page.keyboard.press("Enter")
    page.keyboard.type(" = 2")
    page.keyboard.press("Control+Enter")
    expect(answer(page).locator(".query")).to_have_text("age = 2")


def test_every_page_fits_a_narrow_screen_and_shows_names_as_text(visit, hostile_server):
    hostile_server.admin.ok("POST", "/v1/analysts", {"name": ANALYST.ljust(100, "W")})
    hostile_server.admin.ask(f"{SPELT_COLUMN} = '{MARKUP}'", tolerance=100)
    narrow = {"viewport": {"width": 375, "height": 700}, "color_scheme": "dark"}
    page = visit(hostile_server, ADMIN_TOKEN, **narrow)
    tabs = {
        "budget": "runs out at",
        "ask": COLUMN,
        "history": MARKUP,
        "ledger": MARKUP,
        "access": MARKUP,
        "details": COLUMN,
    }
    pages = {f"#/datasets/people/{tab}": text for tab, text in tabs.items()}
    pages |= {"#/": "Budget left", "#/analysts": MARKUP, "#/new": "3. Policy", "docs": "Types"}
    for address, text in pages.items():
        page.goto("about:blank")
        page.goto(f"{hostile_server.url}/{address}")
        expect(page.locator("main")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") == 375, address
        assert injected(page).count() == 0
