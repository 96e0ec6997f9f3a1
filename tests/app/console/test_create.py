"""The schema's form, the planner, and every way in which an upload is refused."""

import io
import json

import openpyxl
import pytest
from playwright.sync_api import expect

from app.storage import tables
from tests.app.console.browsing import MARKUP, choose, field, press, rows, saved, settle, upload
from tests.app.harness import ROWS, SCHEMA, csv

EVERY_FIELD = {
    "columns": [
        {"name": "ward", "type": "category", "values": [" a", "b\nc"], "other": "else"},
        {"name": "pain", "type": "category", "values": ["low", "high"], "ordered": True},
        {"name": "big", "type": "integer", "edges": [0, 2**61 + 1], "clamp": False},
        {"name": "cost", "type": "number", "edges": [0, 0.5], "exact": [0], "symbol": "£"},
        {
            "name": "age",
            "type": "integer",
            "min": 0,
            "max": 90,
            "censored": True,
            "missing": ["-9"],
        },
        {
            "name": "on",
            "type": "date",
            "min": "2020-01-01",
            "max": "2020-02-01",
            "format": "%d%m%Y",
        },
        {"name": "at", "type": "time", "minutes": 15, "nullable": True, "unreadable": "null"},
        {"name": "shift", "type": "time", "edges": ["06:00", "22:00"]},
        {"name": "ill", "type": "boolean", "description": " Two\nlines"},
    ],
    "description": "All of it ",
    "focus": ["ill", "age", "ward"],
    "impossible": ["pain = 'low'\nAND cost = 0"],
    "weight": "cost",
    "missing": ["NA"],
    "count_column": "n",
    "person": {"column": "id", "max_rows": 3, "constant": ["ill", "age"], "capped_at_source": True},
    "file": {"decimal": ",", "header_line": 0, "names": ["ward", "ill"]},
}


@pytest.fixture
def page(visit, empty_server):
    return visit(empty_server, at="#/new")


def load_schema(page, schema):
    choose(page, json.dumps(schema).encode(), "schema.json", "Schema file")


def column(page, name):
    return page.get_by_role("group", name=name, exact=True)


def unfold(page, summary):
    page.locator("summary", has_text=summary).click()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in [("age", "sex", "town"), *lines]:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


def test_the_form_changes_what_is_edited_and_nothing_else(page):
    def schema():
        return json.loads(saved(page, "Save the schema as a file")[1])

    load_schema(page, {"columns": [{"name": "age", "type": "integer"}]})
    expect(page.get_by_role("alert", include_hidden=True)).to_contain_text("either min and max")
    load_schema(page, EVERY_FIELD)
    for declared in EVERY_FIELD["columns"]:
        press(page, f"Edit {declared['name']}")
    for kind in ("number", "integer"):
        field(column(page, "age"), "Type").select_option(kind)
    unfold(page, "More")
    assert schema() == EVERY_FIELD

    values = field(column(page, "ward"), "Values")
    values.fill(f"{values.input_value()}\n d \n")
    field(column(page, "big"), "Edges").fill(f"0, 5 {2**61 + 3}")
    field(column(page, "ill"), "Column name").fill("sick")
    field(page, "Include age").uncheck()
    field(page, "Most rows of one person").fill("2")
    wanted = json.loads(json.dumps(EVERY_FIELD).replace('"ill"', '"sick"'))
    wanted["columns"][0]["values"].append("d")
    wanted["columns"][2]["edges"] = [0, 5, 2**61 + 3]
    del wanted["columns"][4]
    wanted["person"] |= {"max_rows": 2, "constant": ["sick"]}
    wanted["focus"] = ["ward", "sick"]
    assert schema() == wanted

    field(page, "Rows in all").fill("100000")
    field(column(page, "cost"), "Edges").fill("3, 2")
    expect(column(page, "cost")).to_contain_text("edges must rise")


def test_the_outlook_is_the_planners_and_a_person_is_protected_whole(page, empty_server):
    visits = [(f"P{at // 4}", *row[:2]) for at, row in enumerate(ROWS[::4])]
    choose(page, csv(visits, "patient_id,age,sex"))
    expect(field(page, "Column that identifies the person")).to_have_value("patient_id")
    drafted = empty_server.admin.ok("POST", "/v1/drafts", content=csv(visits, "patient_id,age,sex"))
    schema = drafted["schema"]
    field(page, "Most rows of one person").fill("2")
    schema["person"]["max_rows"] = 2
    settle(page)
    expect(page.get_by_role("alert")).to_have_count(0)
    body = {"rows": len(visits) // 2, "schema": schema, "policy": {"epsilon": 1}}
    plan = empty_server.admin.ok("POST", "/v1/plans", body)
    offer = plan["mechanisms"][plan["plan"]["mechanism"]]
    likely = float(f"{offer['likely_error']:.2g}")
    expect(page.locator(".tiles")).to_contain_text(f"A count, likely±{likely:,.0f} rows")
    expect(page.locator(".tiles")).to_contain_text(f"guaranteed±{offer['error_bound']:,} rows")

    unfold(page, "Advanced")
    field(page, "Mechanism").select_option("laplace")
    upload(page)
    expect(page.get_by_text("Who spent what")).to_be_visible()
    expect(page.get_by_text("drops 2,000 of 4,000 rows")).to_be_visible()
    page.reload()
    expect(page.locator(".summary")).to_contain_text("at most 2 a person2,000 more were dropped")
    dataset = empty_server.admin.view()
    assert dataset["schema"] == schema and dataset["budget"]["spent"] == pytest.approx(0.02)


@pytest.mark.slow
def test_a_refused_file_is_mended_in_place_and_a_tiny_one_gets_what_works(page, empty_server):
    choose(page, workbook(first=ROWS[:100], second=ROWS[:300]), "people.xlsx")
    press(page, "Set sheet")
    page.keyboard.type("second")
    press(page, "Read the file again")
    expect(page.get_by_text("The file has 300 rows.")).to_be_visible()
    field(page, "Sheet").fill("")

    load_schema(page, SCHEMA)
    expect(column(page, "age")).to_contain_text("0 to 19")
    choose(page, csv([*ROWS[:48], (3, MARKUP, "Ayr"), *[(99, "F", "Ayr")] * 3]))
    expect(page.get_by_text("Your columns below are kept")).to_be_visible()
    expect(page.get_by_text("too small to learn much from").first).to_be_visible()
    upload(page)
    expect(rows(page, "Problems").locator("td:first-child")).to_have_text(["50", "51"])
    expect(rows(page, "Problems").first).to_contain_text(MARKUP)
    expect(rows(page, "Problems").last).to_contain_text("with this fault: 51, 52, 53.")

    choose(page, csv(ROWS[:50]))
    unfold(page, "Advanced")
    field(page, "Mechanism").select_option("median")
    expect(page.get_by_text("The file has 50 rows.")).to_be_visible()
    upload(page, consent=False)
    press(page.locator(".finish"), "Use the nearest policy")
    assert empty_server.count(tables.datasets) == 0
    upload(page)
    expect(page.get_by_text("Who spent what")).to_be_visible()
    dataset = empty_server.admin.view()
    assert (dataset["rows"], dataset["policy"]["mechanism"]) == (50, "laplace")


def test_a_duplicate_needs_consent_and_the_readers_warnings_are_shown(visit, empty_server):
    empty_server.load("earlier", mechanism="laplace")
    empty_server.declare(mechanism="gaussian")
    page = visit(empty_server, at="#/datasets/people")
    choose(page, b"Census of the towns\n" + csv())
    expect(page.get_by_text("Your columns below are kept")).to_be_visible()
    upload(page)
    expect(page.get_by_role("dialog", name="uploaded before")).to_contain_text("'earlier'")
    press(page, "Cancel")
    expect(page.get_by_text("Nothing was stored or spent.")).to_be_visible()
    assert empty_server.admin.view()["status"] == "awaiting_data"

    upload(page)
    press(page, "Upload on a budget of its own")
    expect(page.get_by_role("heading", name="No queries yet")).to_be_visible()
    expect(page.get_by_text("About the file")).to_be_visible()
    dataset = empty_server.admin.view()
    assert (dataset["schema"], dataset["policy"]["mechanism"]) == (SCHEMA, "gaussian")
