"""Populations: the total before an upload, the cap, overlapping files, and the auditor's report."""

import json
import re
from urllib.parse import quote

from playwright.sync_api import expect

from tests.app.console.browsing import (
    ANALYST,
    button,
    choose,
    field,
    follow,
    press,
    rows,
    saved,
    upload,
)
from tests.app.harness import DATASET, ROWS, SCHEMA, csv


def patients(first, last):
    return csv([(f"P{at}", *ROWS[at * 7]) for at in range(first, last)], "patient_id,age,sex,town")


def test_an_upload_shows_its_total_and_meets_the_cap_and_an_overlap(visit, empty_server):
    admin = empty_server.admin
    terms = {"schema": SCHEMA, "policy": {"epsilon": 1, "mechanism": "gaussian"}}
    admin.ok("POST", "/v1/datasets", {"name": "first", "population": "ward", **terms})
    admin.ok("PUT", "/v1/datasets/first/data", content=patients(0, 1000))
    page = visit(empty_server, at="#/populations")
    follow(page, "ward")
    field(page, "Most epsilon").fill("0.5")
    press(page, "Set the cap")
    expect(page.get_by_role("alert")).to_contain_text("already has epsilon 1")
    field(page, "Most epsilon").fill("1.5")
    press(page, "Set the cap")
    expect(page.locator(".tiles")).to_contain_text("Total epsilon1of at most 1.5")
    field(page, "Most epsilon").fill("")
    press(page, "Set the cap")
    press(page.get_by_role("dialog", name="Loosen the cap"), "Cancel")

    page.goto(f"{empty_server.url}/#/new")
    choose(page, patients(500, 1500), "second.csv")
    expect(page.get_by_text("A count, likely")).to_be_visible()
    page.locator(".finish [type=submit]").press("Enter")
    expect(field(page, "Population")).to_be_focused()  # none is chosen for the admin
    page.get_by_role("radio", name="ward first").check()
    expect(page.get_by_text("epsilon 2 against a cap of 1.5")).to_be_visible()
    upload(page, consent=False)
    expect(page.get_by_role("alert")).to_contain_text("The cap does not allow it")
    page.get_by_role("radio", name="Strict").check()
    total = "from ε = 1, δ = 1e-6 to ε = 1.5, δ = 2e-6. Its cap is ε = 1.5."
    expect(page.get_by_text(total)).to_be_visible()
    upload(page, consent=False)
    expect(page.get_by_role("dialog")).to_contain_text(total)
    page.get_by_role("dialog").get_by_role("button", name="Upload").click()
    question = page.get_by_role("dialog", name="uploaded before")
    expect(question).to_contain_text(re.compile("overlaps dataset 'first'.*epsilon 1.5"))
    press(question, "Upload on a budget of its own")
    expect(page.get_by_text("Who spent what")).to_be_visible()
    assert admin.ok("GET", "/v1/populations/ward")["epsilon"] == 1.5


def test_the_report_outlasts_a_deletion_prints_and_is_saved(visit, server):
    analyst = server.client(server.admin.ok("POST", "/v1/analysts", {"name": ANALYST})["token"])
    grant = f"{DATASET}/grants/{quote(ANALYST)}"
    server.admin.ok("PUT", grant, {"budget_share": 0.25})
    analyst.ask("age = 3")
    assert analyst.get(f"{DATASET}/synthetic.csv?rows=25").is_success
    server.admin.ok("DELETE", DATASET)

    page = visit(server, at="#/populations/default", color_scheme="dark")
    follow(page, "Auditor's report")
    name = re.escape(ANALYST)
    expect(rows(page, "Datasets")).to_have_text([re.compile("^peopleDeleted.*41e-6$")])
    expect(rows(page, "Access")).to_have_text([re.compile(f"^{name}25%.*Deletion of the dataset")])
    expect(rows(page, "Spending")).to_contain_text(["Opening survey", f"{ANALYST}0%1"])
    expect(rows(page, "Downloads")).to_have_text([re.compile(f"^{name}.*Synthetic table25$")])
    file, content = saved(page, "Save JSON")
    undated = {"generated_at": None, "datasets": None}
    report = server.admin.ok("GET", "/v1/populations/default/report")
    assert file == "default-report.json" and json.loads(content) | undated == report | undated

    page.set_viewport_size({"width": 660, "height": 900})
    page.emulate_media(media="print")
    for control in (button(page, "Print"), button(page, "Sign out")):
        expect(control).to_be_hidden()
    expect(page.get_by_role("columnheader", name="Ended by")).to_be_visible()
    expect(page.locator("h1")).to_have_css("color", "rgb(23, 33, 43)")
