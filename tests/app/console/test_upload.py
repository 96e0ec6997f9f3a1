"""Choosing a file again, tables of people, and uploads that are refused or lose their reply."""

import json
import os

import pytest
from playwright.sync_api import expect

from app.storage import tables
from tests.app.console.browsing import button, choose, field, press, rows, settle, upload
from tests.app.console.test_create import column, load_schema, unfold
from tests.app.harness import ROWS, SCHEMA, csv

PERSON = "Column that identifies the person"


@pytest.fixture
def page(visit, empty_server):
    return visit(empty_server, at="#/new")


def save(path, content):
    """With a later time than the last version's, however coarse the file system's clock."""
    modified = path.stat().st_mtime + 10 if path.exists() else None
    path.write_bytes(content)
    if modified:
        os.utime(path, (modified, modified))
    return path


def visits(people, each, header="patient_id"):
    lines = [(f"P{at // each}", *ROWS[at * 7919 % len(ROWS)][:2]) for at in range(people * each)]
    return csv(lines, f"{header},age,sex")


def choose_noise(page):
    unfold(page, "Advanced")
    field(page, "Mechanism").select_option("gaussian")


def sent_definition(page):
    """What the page declares when it uploads."""
    page.evaluate(
        """() => {
          const send = XMLHttpRequest.prototype.send;
          XMLHttpRequest.prototype.send = function (body) {
            window.lastBody = body;
            send.call(this, body);
          };
        }"""
    )
    upload(page)
    expect(page.get_by_text("Who spent what")).to_be_visible()
    return json.loads(page.evaluate("lastBody.text()").partition("\n")[0])


@pytest.mark.slow
def test_a_file_that_was_edited_is_read_again_under_the_same_path(page, empty_server, tmp_path):
    path, chooser = tmp_path / "people.csv", field(page, "Data file")
    chooser.set_input_files(save(path, b"age,sex,town\n"))
    expect(rows(page, "Problems")).to_have_count(1)
    with page.expect_file_chooser() as opened:
        press(page, "Read the mended file…")
    opened.value.set_files(save(path, csv([(3, "F", "Ayr"), (4, "M", "Ely")] * 1500)))
    expect(page.get_by_text("The file has 3,000 rows.")).to_be_visible()
    choose_noise(page)

    save(path, csv([(3, "F", "Ayr"), (4, "M", "Ely"), (3, "F", "Rye"), (4, "M", "Rye")] * 1500))
    upload(page)
    expect(page.get_by_text("has changed or moved since you chose it")).to_be_visible()
    chooser.set_input_files(path)
    expect(column(page, "town")).to_contain_text("Rye")
    chooser.dispatch_event("cancel")  # a real one, which leaves the file as it is
    assert page.get_by_text("The file has 6,000 rows.").is_visible()
    upload(page)
    expect(page.get_by_text("Who spent what")).to_be_visible()
    assert "Rye" in empty_server.admin.view()["schema"]["columns"][2]["values"]


def test_an_edited_schema_file_is_read_again_and_kept_columns_say_what_they_lose(page, tmp_path):
    path, chooser = tmp_path / "schema.json", field(page, "Schema file")
    for values in (["Ayr", "Ely"], ["Ayr", "Wick"]):
        town = {"name": "town", "type": "category", "values": values, "other": "other"}
        chooser.set_input_files(save(path, json.dumps({"columns": [town]}).encode()))
        expect(column(page, "town")).to_contain_text(values[1])
    choose(page, csv([(3, "F", "Ayr"), (4, "M", "Rye")] * 3000))
    expect(page.get_by_text("3,000 values that it does not declare went into")).to_be_visible()


@pytest.mark.parametrize("each", [1, 10])
def test_nothing_declared_for_people_follows_from_the_rows(page, each):
    """At one row each the planner would recommend `gaussian`, and at ten `median`."""
    person = {"column": "patient_id", "max_rows": 10}
    load_schema(page, {"columns": SCHEMA["columns"][:2], "person": person})
    choose(page, visits(1000, each))
    expect(page.get_by_text(f"keeps {1000 * each:,} of {1000 * each:,} rows")).to_be_visible()
    assert page.get_by_role("button", name="Switch to").count() == 0
    assert sent_definition(page)["policy"] == {"epsilon": 1}


def test_what_was_adopted_from_the_rows_is_taken_back_for_people(page):
    load_schema(page, {"columns": SCHEMA["columns"][:2]})
    choose(page, visits(20, 2))
    unfold(page, "Advanced")
    field(page, "Epsilon").fill("0.01")
    press(page, "Use the nearest policy")
    expect(field(page, "Epsilon")).not_to_have_value("0.01")
    page.get_by_role("radio", name="A person can have several rows").check()
    field(page, PERSON).fill("patient_id")
    expect(page.get_by_text("keeps 40 of 40 rows")).to_be_visible()
    assert button(page, "Use the nearest policy").count() == 0
    assert sent_definition(page)["policy"] == {"epsilon": 0.01}


def test_the_projection_is_for_the_rows_that_the_cap_keeps(page, empty_server):
    choose(page, visits(150, 60))
    field(page, "Most rows of one person").fill("5")
    expect(page.get_by_text("The cap of 5 a person keeps 750 of 9,000 rows.")).to_be_visible()
    expect(page.locator(".tiles")).to_contain_text("among 750 rows")
    unfold(page, "Advanced")
    field(page, "Accuracy (% of rows)").fill("1")
    upload(page, consent=False)
    expect(page.get_by_role("dialog")).to_contain_text("keeps 750 of 9,000 rows")
    press(page, "Upload and spend")
    expect(page.get_by_text("Who spent what")).to_be_visible()
    expect(page.get_by_text("with the same epsilon and delta")).to_be_visible()
    assert empty_server.admin.ask("age = 3")["kind"] == "hard"


@pytest.mark.parametrize("fate", ["cut", "gateway", "resent"])
def test_a_lost_reply_to_an_accepted_upload_leads_to_the_dataset(page, empty_server, fate):
    def lose_reply(route):
        # Playwright cannot pass on a body that is a file, so the server gets an equal one.
        empty_server.load(mechanism="gaussian")
        if fate == "cut":
            route.abort()
        elif fate == "gateway":
            route.fulfill(status=504, body="<html>")
        else:
            route.continue_()

    page.route("**/v1/uploads*", lose_reply)
    choose(page, csv())
    choose_noise(page)
    upload(page)
    expect(page.get_by_text("The server took the file, but its reply was lost")).to_be_visible()


def test_a_declined_duplicate_and_a_taken_name_leave_nothing(page, empty_server):
    empty_server.load("people", mechanism="laplace")
    choose(page, csv())
    choose_noise(page)
    upload(page, consent=False)
    expect(page.get_by_text("There is already a dataset people")).to_be_visible()
    field(page, "Name").fill("again")
    upload(page)
    press(page.get_by_role("dialog", name="uploaded before"), "Cancel")
    expect(page.get_by_text("Nothing was stored or spent.")).to_be_visible()
    assert empty_server.count(tables.datasets) == 1


def test_a_repeated_identifier_is_refused_until_the_admin_says_whom_to_protect(page, empty_server):
    load_schema(page, {"columns": SCHEMA["columns"][:2]})
    choose(page, visits(500, 4))
    expect(page.get_by_text("Your columns below are kept")).to_be_visible()
    choose_noise(page)
    upload(page)
    press(page, "Protect each patient_id")
    expect(field(page, PERSON)).to_have_value("patient_id")
    expect(page.get_by_text("keeps 2,000 of 2,000 rows")).to_be_visible()
    page.get_by_role("radio", name="Each row is a different person").check()
    upload(page)
    assert empty_server.count(tables.datasets) == 0
    press(page, "Protect single rows")
    schema = sent_definition(page)["schema"]
    assert schema["protect"] == "rows" and "person" not in schema


@pytest.mark.parametrize("edited", [False, True])
def test_naming_the_person_drafts_again(page, edited):
    """One household of forty has `gout`: many rows, but a single one of those protected."""
    lines = [(at // 60, "gout" if at < 60 else "flu" if at % 2 else "cold") for at in range(2400)]
    choose(page, csv([(*line, at % 7) for at, line in enumerate(lines)], "hh,illness,day"))
    expect(column(page, "illness")).to_contain_text("gout")
    if edited:
        field(page, "Include day").uncheck()
    page.get_by_role("radio", name="A person can have several rows").check()
    field(page, "Most rows of one person").fill("7")
    field(page, PERSON).fill("hh")
    page.keyboard.press("Tab")
    if edited:
        press(page.get_by_role("dialog"), "Draft again")
    expect(page.get_by_text("The columns were drafted again")).to_be_visible()
    expect(column(page, "illness")).not_to_contain_text("gout")
    expect(field(page, "Most rows of one person")).to_have_value("7")
    settle(page)
    expect(page.get_by_text("keeps 280 of 2,400 rows")).to_be_visible()


def test_a_review_outlasts_going_back_and_even_a_small_file_asks_first(page, empty_server):
    choose(page, csv(ROWS[::50]))
    field(page, "Include town").uncheck()
    page.go_back()
    expect(page.get_by_text("No datasets yet")).to_be_visible()
    page.go_forward()
    expect(page.get_by_text("Your review is as you left it")).to_be_visible()
    assert page.evaluate("!dispatchEvent(new Event('beforeunload', { cancelable: true }))")
    upload(page, consent=False)
    expect(page.get_by_role("dialog")).to_contain_text("too small to learn much from")
    assert empty_server.count(tables.datasets) == 0
    press(page, "Upload for good")
    expect(page.get_by_text("Who spent what")).to_be_visible()
    assert [c["name"] for c in empty_server.admin.view()["schema"]["columns"]] == ["age", "sex"]
    page.goto(f"{empty_server.url}/#/new")
    expect(field(page, "Name")).to_have_value("")


def test_each_file_gets_its_own_name_and_reader_options(page):
    choose(page, csv(ROWS[::50]), "Étude (2024).csv")
    expect(field(page, "Name")).to_have_value("Etude_2024")
    unfold(page, "Reader options")
    field(page, "Last line").fill("101")
    choose(page, csv(ROWS[::40]), "Étude (2024).csv")
    expect(page.get_by_text("The file has 100 rows.")).to_be_visible()
    choose(page, csv(ROWS[::40]), "患者.csv")
    expect(page.get_by_text("The file has 400 rows.")).to_be_visible()
    expect(field(page, "Name")).to_have_value("")
