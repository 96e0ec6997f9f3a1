"""The query box: clicks build sound SQL, and nothing that was typed is lost."""

from playwright.sync_api import expect

from tests.app.console.browsing import answer, ask, field, follow, press, rows
from tests.app.harness import distinct, eventually

ASK = "#/datasets/people/ask"
COUNT = "SELECT COUNT(*) FROM people"
BY_AGE = "SELECT age, COUNT(*) FROM people"

# The text, with its cursor at the bar or else at its end; the clicks; and the text afterwards.
CLICKS = [
    (f"{BY_AGE} GROUP BY age", "F", f"{BY_AGE} WHERE sex = 'F' GROUP BY age"),
    (
        f"{BY_AGE} GROUP BY age",
        "sex sex",
        "SELECT sex, age, COUNT(*) FROM people GROUP BY age, sex",
    ),
    (f"{BY_AGE} GROUP BY ALL;", "sex", "SELECT sex, age, COUNT(*) FROM people GROUP BY ALL;"),
    (f"{BY_AGE} GROUP BY 1", "sex", "SELECT age, COUNT(*), sex FROM people GROUP BY 1, sex"),
    (f"{COUNT} LIMIT 5", "sex", "SELECT sex, COUNT(*) FROM people GROUP BY sex LIMIT 5"),
    ("SELECT COU|NT(*) FROM people -- or", "F", f"{COUNT} WHERE sex = 'F' -- or"),
    ("SELECT COUNT(*)", "F 3", f"{COUNT} WHERE sex = 'F' AND age = 3"),
    ("SELECT AVG(|) FROM people", "age", "SELECT AVG(age) FROM people"),
    (f"{COUNT} WHERE", "sex M", f"{COUNT} WHERE sex = 'M'"),
    (
        f"WITH t AS ({COUNT}) SELECT * FROM t",
        "F",
        f"WITH t AS ({COUNT} WHERE sex = 'F') SELECT * FROM t",
    ),
    ("", "age sex F", "sex = 'F'"),
    ("", "12 1 3 1 F", "(age = 12 OR age = 1 OR age = 3) AND sex = 'F'"),
    ("age < 3 OR age > 9", "F", "(age < 3 OR age > 9) AND sex = 'F'"),
    ("age IN (|)", "1 3", "age IN (1, 3)"),
    ("age BETWEEN", "1", "age BETWEEN 1"),
    ("sex = '|F'", "3", "sex = 'F' AND age = 3"),
    ("age > 3 GROUP BY age", "F", "age > 3 AND sex = 'F' GROUP BY age"),
]


def test_a_click_fills_a_gap_or_goes_to_the_clause_where_it_belongs(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    for name in ("age", "sex"):
        page.get_by_role("button", name=f"Values of {name}").click()
    click = """(box, [text, cursor, names]) => {
        box.value = text;
        box.setSelectionRange(cursor, cursor);
        const buttons = [...document.querySelectorAll(".columns button")];
        for (const name of names) buttons.find((each) => each.textContent === name).click();
        return box.value.replaceAll("\\n", " ");
    }"""
    for text, names, wanted in CLICKS:
        given = [text.replace("|", ""), f"{text}|".index("|"), names.split()]
        assert field(page, "Query").evaluate(click, given) == wanted


def test_typed_text_outlasts_examples_and_a_reload_but_not_its_user(visit, hostile_server):
    page = visit(hostile_server, at=ASK)
    field(page, "Query").fill("age > 7")
    field(page, "Group by").select_option("sex")
    press(page, "Counts")
    press(page, "A rate")
    example = field(page, "Query").input_value()
    page.reload()
    expect(field(page, "Query")).to_have_value(example)
    press(page, "Back to what you typed")
    expect(field(page, "Query")).to_have_value("age > 7")
    expect(field(page, "Group by")).to_have_value("sex")

    page.goto(f"{hostile_server.url}/#token={hostile_server.analyst('next').token}")
    expect(page.locator(".who")).to_have_text("next")
    follow(page, "people")
    expect(field(page, "Query")).to_have_value("")


def test_a_statement_from_a_postgresql_client_keeps_its_meaning(visit, hostile_server):
    analyst = hostile_server.analyst("from_r")
    analyst.run("SELECT 7 / 2, COUNT(*) FROM people WHERE age = 1", dialect="postgres")
    page = visit(hostile_server, analyst.token, "#/datasets/people/history")
    press(page, "Open")
    press(page, "Edit as a new query")
    for half in (3, 3.5):
        press(page, "Ask")
        expect(answer(page)).to_contain_text("Cost")
        eventually(lambda: len(analyst.lines("history")) == (2 if half == 3 else 3))  # noqa: B023
        assert analyst.lines("history")[-1]["reply"]["rows"][0][0] == half
        page.get_by_label("as PostgreSQL does").uncheck()


def test_an_old_query_is_found_and_edited_with_all_its_terms(visit, hostile_server):
    analyst = hostile_server.analyst("searcher")
    first = analyst.run(f"{COUNT} WHERE age > :least", params={"least": 17}, tolerance=90)
    analyst.batch(distinct(60))
    page = visit(hostile_server, analyst.token, "#/datasets/people/history")
    expect(rows(page, "History")).to_have_count(50)
    field(page, "Search").fill("LEAST")
    expect(rows(page, "History")).to_have_count(1)
    press(page, "Open")
    press(page, "Edit as a new query")
    expect(field(page, "Parameters")).to_have_value('{"least":17}')
    expect(field(page, "Within how many rows")).to_have_value("90")
    press(page, "Get it for free")
    expect(answer(page)).to_contain_text("repeat")
    assert analyst.lines("history")[-1]["reply"]["rows"] == first["rows"]

    press(page, "Spend a share instead")
    expect(field(page, "Within how many rows")).to_be_hidden()
    page.get_by_role("radio", name="Standard").check()
    field(page, "Parameters").fill("{")
    expect(page.locator("input:invalid")).to_have_count(1)
    ask(page, "age = 1")
    expect(answer(page).locator(".query")).to_contain_text("age = 1")
