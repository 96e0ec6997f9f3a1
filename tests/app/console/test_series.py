"""A series: a new part from the form, a grant on all parts, and statements over several."""

import re

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import answer, ask, choose, field, follow, press, rows, upload
from tests.app.harness import ROWS, SCHEMA, csv

POLICY = {"epsilon": 2, "mechanism": "gaussian"}


def add_part(server, name, lines):
    terms = {"series": "years", "population": "town", "policy": POLICY, "schema": SCHEMA}
    server.admin.ok("POST", "/v1/datasets", {"name": name, **terms})
    server.admin.ok("PUT", f"/v1/datasets/{name}/data", content=csv(lines))
    assert server.prepared(f"/v1/datasets/{name}") == "ready"


@pytest.mark.slow
def test_a_series_is_granted_and_a_part_joins_on_the_latest_ones_terms(visit, empty_server):
    server = empty_server
    add_part(server, "y1", ROWS[::2])
    analyst = server.analyst(path=None)

    page = visit(server)
    follow(page, "years")
    follow(page, "Access")
    field(page, "Analyst").fill("ana")
    press(page, "Give access")
    expect(rows(page, "Grants")).to_contain_text(["ana 10%"])
    follow(page, "Parts")
    follow(page, "Add a part")
    expect(field(page, "Population")).to_have_value("town")
    choose(page, csv(ROWS[::5]), "y2.csv")
    expect(page.get_by_text("from ε = 2, δ = 1e-6 to ε = 4")).to_be_visible()
    field(page, "Its people are new").check()
    expect(page.get_by_text("Population town stays at ε = 2")).to_be_visible()
    field(page, "Name").fill("years")
    upload(page)
    expect(page.get_by_role("alert")).to_contain_text("'years' names a series")
    field(page, "Name").fill("y2")
    upload(page, consent=False)
    expect(page.get_by_role("dialog")).to_contain_text("gives access to it at once: ana")
    press(page, "Upload for good")
    expect(page.get_by_text("Who spent what")).to_be_visible()
    part = server.admin.view("/v1/datasets/y2")
    assert (part["series"], part["new_people"], part["schema"]) == ("years", True, SCHEMA)
    assert part["policy"].items() >= POLICY.items()
    assert analyst.view("/v1/datasets/y2")["share"]["budget_share"] == 0.1


def test_a_series_or_several_datasets_are_asked_at_once(visit, empty_server):
    server = empty_server
    add_part(server, "y1", ROWS[::2])
    add_part(server, "y2", ROWS[::5])
    page = visit(server, server.analyst(path="/v1/datasets/years").token, "#/series/years")
    press(page, "Part by part")
    press(page, "Ask")
    expect(rows(page, "Result").locator("th:first-child")).to_have_text(["y1"] * 4 + ["y2"] * 4)
    expect(rows(page, "Charges")).to_have_text([re.compile(f"^y{at}direct.*%.*%$") for at in "12"])
    expect(answer(page)).to_contain_text("hold with 90% confidence")

    ask(page, "SELECT COUNT(*) FROM y1 WHERE age = 3")
    expect(answer(page)).to_contain_text("age = 3")
    follow(page, "History")
    expect(rows(page, "History").first).to_contain_text("GROUP BY part")
    field(page, "Part").select_option("y1")
    expect(rows(page, "History").first).to_contain_text("age = 3")
    press(rows(page, "History").last, "Open")
    press(page, "Edit as a new query")
    expect(field(page, "Query")).to_have_value(re.compile("GROUP BY part"))
    assert page.url.endswith("#/series/years/ask")

    page.goto(f"{server.url}/#/datasets/y2")
    expect(page.get_by_role("heading", level=1)).to_contain_text("y2")
    ask(page, "SELECT AVG(age) FROM (SELECT age FROM y1 UNION ALL SELECT age FROM y2)")
    expect(rows(page, "Charges")).to_have_count(2)
