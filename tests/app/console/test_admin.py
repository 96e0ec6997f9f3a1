"""An admin's whole path: from a file to a dataset, its analysts, its end and its deletion."""

import re
import threading

import pytest
from playwright.sync_api import expect

from app.storage import releases
from tests.app.console import browsing
from tests.app.console.browsing import (
    ANALYST,
    ask,
    button,
    choose,
    field,
    follow,
    press,
    rows,
    settle,
    upload,
)
from tests.app.harness import DATASET, distinct


@pytest.mark.slow
def test_from_a_file_through_a_failure_to_an_answer_and_deletion(visit, empty_server, monkeypatch):
    server, seen = empty_server, threading.Event()

    def fail_once_seen(*arguments):
        seen.wait(120)
        raise MemoryError

    monkeypatch.setattr(releases, "add_checkpoint", fail_once_seen)
    page = visit(server)
    follow(page, "New dataset")
    choose(page, browsing.hostile_csv())
    expect(page.locator(".tiles")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)
    assert server.admin.ok("GET", "/v1/datasets")["items"] == []
    page.get_by_role("radio", name="Relaxed").check()
    expect(page.get_by_text("at most 89% sure")).to_be_visible()
    upload(page, consent=False)
    press(page.get_by_role("dialog"), "Cancel")
    assert server.admin.ok("GET", "/v1/datasets")["items"] == []
    upload(page)
    expect(page.get_by_role("progressbar", name="Preparation")).to_be_visible()
    seen.set()
    expect(page.get_by_text("The preparation failed")).to_be_visible()
    monkeypatch.undo()
    press(page, "Prepare again")
    expect(page.get_by_role("heading", name="No queries yet")).to_be_visible()
    dataset = server.admin.view()
    drafted = server.admin.ok("POST", "/v1/drafts", content=browsing.hostile_csv())
    assert dataset["schema"] == drafted["schema"]
    request = {"rows": drafted["rows"], "schema": drafted["schema"], "policy": {"epsilon": 2}}
    recommended = server.admin.ok("POST", "/v1/plans", request)["recommended_policy"]
    assert dataset["policy"] == recommended | {"delta": 1e-6}

    follow(page, "Invite an analyst")
    expect(field(page, "Share (%)")).to_have_value("10")
    field(page, "Analyst").fill("ana")
    press(page, "Give access")
    analyst = server.client(take_token(page))
    asking = visit(server, analyst.token, "#/datasets/people")
    press(asking, "A rate")
    press(asking, "Ask")
    expect(rows(asking, "Result").first).to_contain_text("± ")
    cost = analyst.ask("age = 3", tolerance=100)["cost"]
    follow(page, "Budget")
    expect(rows(page, "Spenders")).to_have_text(
        [re.compile("Opening survey"), f"ana {100 * cost:.2g}%purchases10%2"]
    )
    lines = len(server.admin.lines("ledger"))
    follow(page, "Ledger")
    expect(rows(page, "Ledger")).to_have_count(lines)
    expect(rows(page, "Ledger").first).to_contain_text(re.compile("Purchase.*age = 3"))

    follow(page, "Details")
    press(page, "Delete dataset…")
    expect(button(page, "Delete for ever")).to_be_disabled()
    page.keyboard.type("people")
    page.keyboard.press("Escape")
    expect(page.locator("dialog")).to_have_count(0)
    expect(button(page, "Delete dataset…")).to_be_focused()
    assert server.admin.view()["status"] == "ready"
    page.keyboard.press("Enter")
    page.get_by_label("to confirm").fill("people")
    press(page, "Delete for ever")
    expect(page.get_by_text("No datasets yet")).to_be_visible()
    assert server.admin.get(DATASET).status_code == 404
    follow(page, "people")
    expect(rows(page, "Ledger")).to_have_count(lines)


def take_token(page):
    token = field(page, "Token").input_value()
    assert field(page, "Sign-in link").input_value().endswith(f"/#token={token}")
    press(page, "Done")
    expect(page.locator("dialog")).to_have_count(0)
    settle(page)
    assert token not in page.content()
    return token


def test_tokens_are_shown_once_and_grants_follow_the_form(visit, empty_server):
    server = empty_server
    server.declare()
    page = visit(server, at="#/analysts")
    field(page, "Name").fill(ANALYST)
    press(page, "Add analyst")
    first = server.client(take_token(page))
    assert first.ok("GET", "/v1/me")["name"] == ANALYST
    expect(rows(page, "Analysts")).to_contain_text([ANALYST])

    page.goto(f"{server.url}/#/datasets/people/access")
    field(page, "Analyst").fill(ANALYST)
    field(page, "Share (%)").fill("7")
    press(page, "Give access")
    expect(rows(page, "Grants")).to_contain_text([f"{ANALYST} 7%"])
    assert first.view()["share"]["budget_share"] == 0.07
    press(page, "Remove")
    press(page, "Remove access")
    expect(page.get_by_text("Only the admin has access")).to_be_visible()
    assert first.get(DATASET).status_code == 404

    follow(page, "Analysts")
    press(page, "New token")
    press(page, "Replace token")
    second = server.client(take_token(page))
    assert [each.get("/v1/me").status_code for each in (first, second)] == [401, 200]
    press(page, "Revoke")
    press(page, "Revoke token")
    expect(rows(page, "Analysts")).to_contain_text(["Revoked"])
    assert second.get("/v1/me").status_code == 401


def test_a_revoked_analyst_is_marked_and_gets_access_back_only_if_asked(visit, hostile_server):
    admin, page = hostile_server.admin, visit(hostile_server)
    hostile_server.analyst("Zelda").ask("age = 5")
    for restore in (True, False):
        admin.ok("DELETE", "/v1/analysts/Zelda")
        page.goto(f"{hostile_server.url}/#/datasets/people/budget")
        expect(rows(page, "Spenders").filter(has_text="Zelda")).to_contain_text("Revoked")
        follow(page, "Analysts")
        press(rows(page, "Analysts").filter(has_text="Zelda"), "New token")
        box = field(page, "Also give back their access to people")
        expect(box).not_to_be_checked()
        box.set_checked(restore)
        press(page, "Let back in")
        assert hostile_server.client(take_token(page)).get(DATASET).is_success == restore

    page.goto(f"{hostile_server.url}/#/datasets/people/access")
    field(page, "Analyst").fill("ZELDA")
    press(page, "Give access")
    expect(rows(page, "Grants").get_by_text("Zelda", exact=True)).to_be_visible()
    assert page.get_by_role("dialog").count() == 0


def test_a_double_click_removes_nobody(visit, empty_server):
    path = empty_server.declare()
    for name in ("ana", "bo"):
        empty_server.analyst(name)
    page = visit(empty_server, at="#/datasets/people/access")
    button(page, "Remove").first.dblclick(delay=100)
    # Wherever the dialog opens, its button may lie under the second click.
    button(page, "Remove access").dispatch_event("click", {"detail": 2})
    expect(page.get_by_role("dialog")).to_contain_text("ana")
    assert len(empty_server.admin.ok("GET", f"{path}/grants")["items"]) == 2
    button(page, "Remove access").dblclick(delay=100)
    expect(rows(page, "Grants")).to_contain_text(["bo"])
    assert [g["analyst"] for g in empty_server.admin.ok("GET", f"{path}/grants")["items"]] == ["bo"]


def test_an_exhausted_dataset_says_so_and_its_ledger_comes_in_pages(visit, empty_server):
    server = empty_server
    server.load(mechanism="laplace", accuracy=0.007)
    server.admin.batch(distinct(160))
    lines = server.admin.lines("ledger")
    assert 50 < len(lines) <= 100

    page = visit(server, at="#/datasets/people/ledger")
    expect(page.get_by_text("This dataset can check no new query")).to_be_visible()
    expect(rows(page, "Ledger")).to_have_count(50)
    press(page, "Show older lines")
    expect(rows(page, "Ledger")).to_have_count(len(lines))

    follow(page, "Ask")
    ask(page, "age = 3")
    expect(page.get_by_role("alert")).to_be_visible()
    expect(button(page, "Download rows")).to_have_count(0)
