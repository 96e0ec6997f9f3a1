"""Which columns name a result's groups, and that no two groups look alike."""

import csv
import io

from playwright.sync_api import expect

from tests.app.console.browsing import COLUMN, ask, field, press, rows, saved

ASK = "#/datasets/people/ask"


def texts(page):
    expect(page.locator(".drawing")).to_be_visible()
    return page.locator(".drawing text").all_text_contents()


def test_a_total_is_told_from_the_missing_value(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    keys = "NULLIF(sex, 'M') AS f, age > 9 AS old"
    ask(page, f"SELECT {keys}, COUNT(*) AS n FROM people GROUP BY ROLLUP (f, old) ORDER BY n")
    expect(rows(page, "Result").last.locator("th")).to_have_text(["(total)", "(total)"])
    lines = csv.DictReader(io.StringIO(saved(page, "Save CSV")[1].decode("utf-8-sig")))
    assert sorted(line["f"] for line in lines) == [*[""] * 3, "(total)", *"FFF"]
    field(page, "Pivot").check()
    expect(rows(page, "Pivot")).to_have_count(3)
    field(page, "Chart").check()
    assert {"F", "NULL", "(total)"} <= set(texts(page))


def test_a_condition_as_the_history_prints_it_has_its_keys(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    ask(page, "age > 9 GROUP BY sex")
    expect(rows(page, "Result").locator("th")).to_have_text(["F", "M"])


def test_a_key_may_follow_its_count_and_long_labels_are_whole(visit, hostile_server):
    page = visit(hostile_server, at=ASK, viewport={"width": 375, "height": 700})
    key = "FLOOR(age / 10) / 2 AS half"
    ask(page, f"SELECT COUNT(*) AS n, MARGIN(COUNT(*)), {key} FROM people GROUP BY half")
    field(page, "Chart").check()
    assert {"half", "0.5"} <= set(texts(page))

    start = "Married, with a spouse present " * 3 + "W" * 60
    ask(page, f"SELECT '{start}' || sex AS status, COUNT(*) FROM people GROUP BY 1")
    expect(page.locator(".drawing")).to_contain_text("status")
    drawn = "".join(texts(page)).replace(" ", "")
    assert all(start.replace(" ", "") + sex in drawn for sex in "FM")
    ends = page.locator(".drawing text").evaluate_all(
        "(texts) => texts.map((text) => text.getBoundingClientRect().right)"
    )
    assert max(ends) < 375


def test_weak_estimates_can_be_left_out_of_a_chart(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    quoted = '"' + COLUMN.replace('"', '""') + '"'
    few = f"age = 0 AND sex = 'F' AND {quoted} IS NULL"
    ask(page, f"SELECT {few} AS few, COUNT(*) FROM people GROUP BY 1")
    field(page, "Chart").check()
    expect(page.locator(".drawing .mark")).to_have_count(2)
    field(page, "Hide weak estimates").check()
    expect(page.locator(".drawing .mark")).to_have_count(1)
    assert "Rows of the result that are not drawn: 1." in texts(page)


def test_asking_uses_the_quote_that_is_shown(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    field(page, "Query").fill("age < 7")
    expect(page.locator(".price")).to_contain_text("ree")
    with page.expect_request(lambda request: "/statements" in request.url) as sent:
        press(page, "Ask")
    assert sent.value.url.endswith("/statements")
