"""Signing in and out, the content security policy, failures to load, and the API reference."""

from playwright.sync_api import expect

from tests.app.console.browsing import button, field, follow, press, when
from tests.app.harness import ADMIN_TOKEN

STORED = "[Object.values(sessionStorage), localStorage.length, document.cookie]"


def test_a_link_signs_in_and_the_token_stays_in_the_tab_alone(visit, start_server):
    token = "a+token/with=signs-that-is-long-enough"
    server = start_server(admin_token=token)
    page = visit(server, token)
    expect(page.get_by_text("No datasets yet")).to_be_visible()
    assert page.url == f"{server.url}/#/"
    assert page.evaluate(STORED) == [[token], 0, ""]

    page.reload()
    press(page, "Sign out")
    expect(page.locator("h1")).to_have_text("Sign in")
    assert page.evaluate(STORED) == [[], 0, ""]


def test_the_form_refuses_a_wrong_token_and_keeps_the_address(visit, empty_server):
    page = visit(empty_server, None, "#/analysts")
    field(page, "Token").fill("wröng 😀")
    press(page, "Sign in")
    expect(page.get_by_role("alert")).to_contain_text("refused this token")
    assert page.evaluate(STORED)[0] == []
    field(page, "Token").fill(f" {ADMIN_TOKEN} ")
    press(page, "Sign in")
    expect(page.locator("h1")).to_have_text("Analysts")

    page.goto(f"{empty_server.url}/#token={empty_server.analyst(path=None).token}")
    expect(page.get_by_text("has not given you access")).to_be_visible()
    page.goto(f"{empty_server.url}/#/analysts")
    expect(page.locator("h1")).to_have_text("No such page")


def test_a_page_says_that_it_is_loading_and_recovers_from_a_failure(visit, empty_server):
    page, held = visit(empty_server), []
    page.route("**/v1/analysts", lambda route: held.append(route), times=1)
    follow(page, "Analysts")
    expect(page.get_by_role("status")).to_have_text("Loading…")
    when(page, lambda: held)[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("The server did not answer")
    press(page, "Try again")
    expect(page.get_by_text("No analysts yet")).to_be_visible()

    page.goto(f"{empty_server.url}/#/datasets/absent")
    expect(page.get_by_role("alert")).to_contain_text("absent")


def test_the_policy_is_enforced_and_these_tests_would_notice_a_violation(visit, empty_server):
    page = visit(empty_server)
    attempt = """() => {
        document.body.setAttribute("style", "color: red");
        try { document.body.innerHTML = "<b>markup</b>"; } catch (error) { return error.name; }
    }"""
    assert page.evaluate(attempt) == "TypeError"
    when(page, lambda: len(page.faults) == 2)
    assert sorted(page.faults) == ["CSP require-trusted-types-for", "CSP style-src-attr"]
    page.faults.clear()
    expect(button(page, "Sign out")).to_be_visible()


def test_the_reference_shows_every_route_and_its_links_lead_somewhere(visit, empty_server):
    page = visit(empty_server, None)
    follow(page, "API")
    paths = empty_server.admin.ok("GET", "/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    expect(page.locator("#ask")).to_contain_text("tolerance")
    expect(page.locator("#upload_data")).to_contain_text("allow_duplicate")
    assert routes <= set(page.locator("article h3").all_text_contents())
    targets = page.locator("a[href^='#']").evaluate_all(
        "(links) => links.map((link) => Boolean(document.getElementById(link.hash.slice(1))))"
    )
    assert len(targets) > len(routes) and all(targets)
