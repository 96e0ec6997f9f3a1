"""Focus, rules and descriptions, from the admin's form to the analyst's page."""

import json

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import MARKUP, choose, field, follow, press, rows, saved, upload
from tests.app.harness import ROWS, csv

ABOUT = "What is the study about?"
RULES = "Rows that cannot exist"


@pytest.mark.slow
def test_a_study_is_declared_checked_and_shown_as_text(visit, empty_server):
    page = visit(empty_server, at="#/new")
    choose(page, csv([row for row in ROWS if row[:2] != (9, "M")]))
    field(page.get_by_role("group", name=ABOUT), "sex").check()
    field(page, "Description of the table").fill(f"Table {MARKUP}")
    press(page, "Edit town")
    field(page, "Description").fill(f"Column {MARKUP}")

    field(page, RULES).fill("aeg = 9")
    expect(page.locator("p.fault", has_text="there is no column aeg")).to_be_visible()
    field(page, RULES).fill("age = 9")
    expect(page.locator("p.fault:visible")).to_have_count(0)
    upload(page)
    expect(rows(page, "Problems")).to_contain_text("would reveal")
    field(page, RULES).fill("age = 9 AND sex = 'M'")
    upload(page)
    expect(page.get_by_text("Who spent what")).to_be_visible()
    schema = empty_server.admin.view()["schema"]
    assert (schema["focus"], schema["impossible"]) == (["sex"], ["age = 9 AND sex = 'M'"])

    page = visit(empty_server, empty_server.analyst().token, "#/")
    follow(page, "people")
    described = [f"Table {MARKUP}", f"Column {MARKUP}"]
    expect(page.locator(".description")).to_have_text(described)
    follow(page, "Details")
    expect(page.get_by_text("age = 9 AND sex = 'M'")).to_be_visible()
    expect(page.locator(".description")).to_have_text(described)


def test_the_study_outlasts_a_new_draft(visit, empty_server):
    page = visit(empty_server, at="#/new")
    choose(page, csv(ROWS[::8]))
    field(page.get_by_role("group", name=ABOUT), "age").check()
    field(page, RULES).fill("age < 0")
    page.get_by_text("Protect single rows, though").click()
    expect(page.get_by_text("The columns were drafted again")).to_be_visible()
    page.locator("summary", has_text="More").click()
    schema = json.loads(saved(page, "Save the schema as a file")[1])
    assert (schema["focus"], schema["impossible"]) == (["age"], ["age < 0"])
