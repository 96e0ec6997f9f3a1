"""A series: a new part from the form, a grant on all parts, and statements over several."""

import re

from playwright.sync_api import expect

from tests.app.console.browsing import answer, ask, choose, field, follow, press, rows, upload
from tests.app.harness import ROWS, SCHEMA, csv


def test_a_part_joins_on_the_latest_ones_terms_and_all_are_asked_at_once(visit, empty_server):
    server, policy = empty_server, {"epsilon": 2, "mechanism": "gaussian"}
    first = {"name": "y1", "series": "years", "population": "town", "policy": policy}
    server.admin.ok("POST", "/v1/datasets", first | {"schema": SCHEMA})
    server.admin.ok("PUT", "/v1/datasets/y1/data", content=csv(ROWS[::2]))
    assert server.prepared("/v1/datasets/y1") == "ready"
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
    assert part["policy"].items() >= policy.items()

    page = visit(server, analyst.token, "#/series/years")
    press(page, "Part by part")
    press(page, "Ask")
    expect(rows(page, "Result").locator("th:first-child")).to_have_text(["y1"] * 4 + ["y2"] * 4)
    expect(rows(page, "Charges")).to_have_text([re.compile(f"^y{at}direct.*%.*%$") for at in "12"])
    expect(answer(page)).to_contain_text("hold with 90% confidence")

    page.goto(f"{server.url}/#/datasets/y2")
    ask(page, "SELECT AVG(age) FROM (SELECT age FROM y1 UNION ALL SELECT age FROM y2)")
    expect(rows(page, "Charges")).to_have_count(2)
