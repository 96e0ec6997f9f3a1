"""An analyst's whole path, on a table whose names are hostile."""

import csv
import io
import re
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import (
    ANALYST,
    COLUMN,
    MARKUP,
    TOWNS,
    answer,
    ask,
    button,
    field,
    follow,
    injected,
    press,
    rows,
    saved,
    when,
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


def figures(text, form="[0-9][0-9,]*"):
    return [float(each.replace(",", "")) for each in re.findall(form, text)]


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
    shown = answer(page).locator(".headline")
    for label, ends in [("Likely", reply["likely"]), ("Guaranteed", reply["intervals"])]:
        (low, high), told = ends[0][0], figures(shown.get_by_text(label).inner_text())
        slack = 0.1 * (high - low)
        assert low - slack <= told[0] <= low and high <= told[1] <= high + slack
    expect(answer(page)).to_contain_text(f"Cost{100 * reply['cost']:.2g}%")

    analyst.ask("age < 3", group_by=["sex"])
    follow(page, "History")
    expect(rows(page, "History")).to_contain_text(["Table of 2 lines", "hard"])
    press(rows(page, "History").first, "Open")
    expect(rows(page, "Result")).to_have_text([re.compile(f"^{sex}.*± ") for sex in "FM"])
    press(page, "Edit as a new query")
    expect(field(page, "Group by")).to_have_value("sex")
    press(page, "Ask")
    expect(answer(page).locator(".query")).to_contain_text("WHERE age < 3 GROUP BY sex")


def test_a_cross_tab_sorts_pivots_and_is_drawn_and_saved(page, analyst):
    sql = f"SELECT {SPELT_COLUMN}, sex, COUNT(*) n FROM people WHERE age < 12 GROUP BY 1, 2"
    ask(page, sql)
    lines = rows(page, "Result")
    expect(lines.locator("th:first-child")).to_have_text(
        [town or "NULL" for town in TOWNS.values() for _ in "FM"]
    )
    reply = last_reply(analyst)
    expect(lines.locator(".guarantee")).to_have_count(0)
    field(page, "Show the guarantee").check()
    expect(lines.locator(".guarantee")).to_have_count(8)

    name, content = saved(page, "Save CSV")
    table = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert name == "people-result.csv" and table[4][COLUMN] == "'" + TOWNS["Rye"]
    assert {line["kind"] for line in table} == {reply["kind"]} and table[0]["statement"] == sql
    for part, kind in [("likely", "n"), ("intervals", "n_guaranteed")]:
        ends = [[int(line[f"{kind}_{end}"]) for end in ("low", "high")] for line in table]
        assert ends == [line[2] for line in reply[part]]

    press(page, "n")
    order = sorted(reply["rows"], key=lambda row: -row[2])
    assert [th.all_inner_texts() for th in (line.locator("th") for line in lines.all())] == [
        [town or "NULL", sex] for town, sex, _ in order
    ]
    listed = {tuple(line.locator("th").all_inner_texts()): line for line in lines.all()}
    wanted = [listed[MARKUP, sex].locator(".estimate").inner_text() for sex in "FM"]
    for _ in range(2):
        press(page, "n")
    field(page, "Pivot").check()
    expect(rows(page, "Pivot").first.locator(".estimate")).to_have_text(wanted)
    press(page, "Swap keys")
    expect(rows(page, "Pivot").locator("th")).to_have_text(["F", "M"])

    press(page, "Swap keys")
    field(page, "Chart").check()
    assert saved(page, "Save PNG")[1].startswith(b"\x89PNG")
    chart = ElementTree.fromstring(saved(page, "Save SVG")[1])
    ticks = {text.text: float(text.get("x")) for text in chart.iterfind(".//{*}text")}
    assert MARKUP in ticks and "not guaranteed" in " ".join(ticks)
    assert sql in " ".join(ticks) and f"Kind of answer: {reply['kind']}" in " ".join(ticks)
    for part, kind in [("likely", "bar"), ("intervals", "band")]:
        bars = [
            figures(bar.get("d"), "-?[0-9.]+") for bar in chart.iterfind(f".//*[@class='{kind}']")
        ]
        drawn = [
            500 * (bar[at] - ticks["0"]) / (ticks["500"] - ticks["0"])
            for bar in bars
            for at in (0, 2)
        ]
        assert drawn == pytest.approx([end for line in reply[part] for end in line[2]], abs=0.01)


def test_warnings_stand_above_a_result_and_a_refusal_takes_its_place(page):
    page.get_by_role("radio", name="Unchecked").check()
    ask(page, f"age = 0 AND sex = 'F' AND {SPELT_COLUMN} IS NULL")
    expect(answer(page)).to_contain_text(
        re.compile("not checked.*marked weak.*weak.*Guaranteed: nothing", re.DOTALL)
    )
    ask(page, "SELECT * FROM people")
    expect(page.get_by_role("alert")).to_contain_text("synthetic")
    expect(answer(page)).to_have_text(re.compile("^No answer"))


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
    ask(page, f"sex = '{MARKUP}'")
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)


def test_checking_stops_at_a_twentieth_of_the_budget_until_it_is_told_to_go_on(visit, empty_server):
    server = empty_server
    server.load(epsilon=1, accuracy=0.06)
    page = visit(server, at="#/datasets/people/ask")
    server.noise.verdicts += ["hard"] * 500
    ask(page, "SELECT age, sex, town, COUNT(*) FROM people GROUP BY ALL")
    press(page, "Go on, for up to 5% more")

    def both():
        replies = [line["reply"] for line in server.admin.lines("history")]
        return len(replies) == 2 and "columns" in replies[1] and replies

    first, second = when(page, both)
    assert first["stopped"] and 0 < first["cost"] <= 0.05 and 0 < second["cost"] <= 0.05


def test_the_synthetic_table_and_the_replicates_are_downloads(page, analyst):
    field(page, "Rows").fill("25")
    name, content = saved(page, "Download rows")
    header, *lines = csv.reader(io.StringIO(content.decode("utf-8-sig")))
    assert (name, header, len(lines)) == ("people-synthetic.csv", ["age", "sex", COLUMN], 25)
    served = analyst.get(f"{DATASET}/synthetic.csv?replicates=true").content
    name, content = saved(page, "Download replicates")
    assert name == "people-replicates.csv" and content.splitlines()[0] == served.splitlines()[0]


def test_a_spent_share_and_a_revoked_token_are_explained(page, analyst, hostile_server):
    name = analyst.ok("GET", "/v1/me")["name"]
    hostile_server.admin.ok("PUT", f"{DATASET}/grants/{name}", {"budget_share": 0})
    ask(page, "age = 13 AND sex = 'M'")
    expect(page.get_by_role("alert")).to_contain_text("share")
    expect(page.get_by_text("Your share cannot pay for a new query")).to_be_visible()
    hostile_server.admin.ok("DELETE", f"/v1/analysts/{name}")
    page.goto(f"{hostile_server.url}/#/")
    expect(page.get_by_role("alert")).to_contain_text("refused this token")


@pytest.mark.slow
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
    expect(answer(page).locator(".query")).to_contain_text("WHERE age = 2")


@pytest.mark.slow
def test_every_page_fits_a_narrow_screen_and_shows_names_as_text(visit, hostile_server):
    hostile_server.admin.ok("POST", "/v1/analysts", {"name": ANALYST.ljust(100, "W")})
    hostile_server.admin.ask(f"{SPELT_COLUMN} = '{MARKUP}'", tolerance=100)
    narrow = {"viewport": {"width": 375, "height": 700}, "color_scheme": "dark"}
    page = visit(hostile_server, ADMIN_TOKEN, **narrow)
    tabs = {
        "budget": "Queries answered",
        "ask": COLUMN,
        "history": MARKUP,
        "ledger": MARKUP,
        "access": MARKUP,
        "details": COLUMN,
    }
    pages = {f"#/datasets/people/{tab}": text for tab, text in tabs.items()}
    pages |= {"#/datasets/people/revise": "Revised file", "#/populations/default": "Set the cap"}
    pages |= {"#/populations": "default", "#/populations/default/report": "Downloads"}
    pages |= {"#/": "Budget left", "#/analysts": MARKUP, "#/new": "1. File", "docs": "Types"}
    for address, text in pages.items():
        page.goto("about:blank")
        page.goto(f"{hostile_server.url}/{address}")
        expect(page.locator("main")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") == 375, address
        assert injected(page).count() == 0
