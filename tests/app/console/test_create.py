"""The planner, and every way in which an upload is refused."""

import gzip
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import MARKUP, choose, field, press, rows, settle, upload
from tests.app.harness import ROWS, SCHEMA, csv


@pytest.fixture
def page(visit, empty_server):
    page = visit(empty_server, at="#/new")
    field(page, "Schema as JSON").fill(json.dumps(SCHEMA))
    return page


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in [("age", "sex", "town"), *lines]:
            sheet.append(line)
    book.save(file)
    return file.getvalue()


def parquet(count):
    file = io.BytesIO()
    columns = {f"column {n}": pa.array(range(count), pa.timestamp("ms")) for n in range(20)}
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def test_the_rows_are_estimated_from_each_format(page):
    for count, content in {
        101: csv(ROWS[:101]),
        102: csv(ROWS[:102]).rstrip().replace(b"\n", b"\r\n"),
        103: csv(ROWS[:103]).decode().encode("utf-16"),
        16_000: gzip.compress(csv()),
        105: workbook(small=ROWS[:3], large=ROWS[:105]),
        1_060: parquet(1_060),
        "": parquet(5)[:200] + b"PAR1",
    }.items():
        choose(page, content, f"file-{count}")
        expect(field(page, "Rows")).to_have_value(str(count))
    expect(page.get_by_text("The file gave no estimate.")).to_be_visible()

    line = b"1,F," + b"x" * 995 + b"\n"
    choose(page, gzip.compress(line * 200_000, 1), "more-than-is-read")
    expect(page.get_by_text("Estimated from the file.")).to_be_visible()
    assert int(field(page, "Rows").input_value()) == pytest.approx(200_000, rel=0.1)
    field(page, "Schema as JSON").fill(json.dumps(SCHEMA | {"count_column": "n"}))
    expect(page.get_by_text("Give the sum of the count column.")).to_be_visible()


def test_the_comparison_follows_the_policy_and_its_advice_is_one_click(page, empty_server):
    field(page, "Rows").fill("2000")
    for epsilon, percent in [(1, 5), (2, 5), (2, 3)]:
        field(page, "Epsilon").fill(str(epsilon))
        field(page, "Accuracy (% of rows)").fill(str(percent))
        body = {"rows": 2000, "policy": {"epsilon": epsilon, "accuracy": percent / 100}}
        plan = empty_server.admin.ok("POST", "/v1/plans", body)
        for name in ("median", "gaussian", "laplace"):
            bought = plan["mechanisms"][name]["queries"]
            expect(page.locator(f".offer.{name} p strong").first).to_have_text(
                f"{bought:,} queries"
            )
    assert plan["recommended"] == "gaussian"
    settle(page)
    press(page, "Switch to Gaussian noise")
    expect(field(page, "Mechanism")).to_have_value("gaussian")
    expect(page.locator(".offer.gaussian")).to_contain_text("Chosen")
    expect(field(page, "Delta")).to_have_value("")


def test_a_refused_schema_file_and_policy_are_each_mended_in_place(page, empty_server):
    choose(page, csv([*ROWS[:5], (3, MARKUP, "Ayr"), (99, "F", "Ayr")]))
    field(page, "Rows").fill("1000000")
    field(page, "Schema as JSON").fill('{"columns": [{"name": "age", "type": "integer"}]}')
    upload(page)
    outcome = page.locator(".finish")
    expect(outcome).to_contain_text("needs either min and max, or edges")

    field(page, "Schema as JSON").fill(json.dumps(SCHEMA))
    upload(page)
    expect(rows(page, "Problems").locator("td:first-child")).to_have_text(["7", "8"])
    expect(rows(page, "Problems").first).to_contain_text(MARKUP)

    choose(page, workbook(first=ROWS[:100], second=ROWS[:300]), "book.xlsx")
    upload(page)
    press(page, "Set sheet")
    page.keyboard.type("second")
    upload(page)
    press(outcome, "Use the nearest policy")
    assert empty_server.admin.view()["status"] == "awaiting_data"
    upload(page)
    expect(page.get_by_role("heading", name="No queries yet")).to_be_visible()
    assert empty_server.admin.view()["rows"] == 300


def test_a_duplicate_needs_consent_and_the_readers_warnings_are_shown(visit, empty_server):
    empty_server.load("earlier", mechanism="laplace")
    empty_server.declare(mechanism="gaussian")
    page = visit(empty_server, at="#/datasets/people")
    choose(page, b"Census of the towns\n" + csv())
    upload(page)
    expect(page.get_by_role("dialog")).to_contain_text("'earlier'")
    press(page, "Cancel")
    expect(page.get_by_text("Nothing was stored or spent.")).to_be_visible()
    assert empty_server.admin.view()["status"] == "awaiting_data"

    upload(page)
    press(page, "Spend a second budget")
    expect(page.get_by_role("heading", name="No queries yet")).to_be_visible()
    expect(page.get_by_text("The reader's warnings")).to_be_visible()
    assert empty_server.admin.view()["policy"]["mechanism"] == "gaussian"
