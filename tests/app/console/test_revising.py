"""Revising a dataset from a file, and the revision that each answer describes."""

from playwright.sync_api import expect

from tests.app.console.browsing import MARKUP, answer, ask, choose, field, follow, press, rows
from tests.app.harness import DATASET, ROWS, csv

REVISE = "#/datasets/people/revise"


def revise(page, lines):
    choose(page, csv(lines), label="Revised file")
    press(page, "Revise")
    press(page, "Replace the rows")


def test_a_file_is_refused_then_taken_and_answers_name_their_revision(visit, server):
    server.admin.run("SELECT COUNT(*) FROM people WHERE age = 3")
    spent = server.admin.view()["budget"]["spent"]
    page = visit(server, at=REVISE)
    expect(page.get_by_role("radio")).to_have_count(2)  # 1,000 is over half the error bound
    revise(page, [(3, MARKUP, "Ayr"), *ROWS[1:]])
    expect(rows(page, "Problems")).to_contain_text(MARKUP)
    revise(page, ROWS[11:])
    expect(page.get_by_role("alert")).to_contain_text("More than 10")
    assert server.admin.view()["revision"] == 0

    field(page, "At most 100").check()
    revise(page, ROWS[11:])
    expect(rows(page, "Revisions").locator("td:last-child")).to_have_text(["100"])
    expect(page.get_by_text("Revision 1 is in place")).to_be_visible()
    expect(page.locator(".dataset-header")).to_contain_text("Revision 1")
    expect(page.locator(".summary")).to_contain_text("Rows16,000at upload")
    assert server.admin.view()["budget"]["spent"] == spent

    follow(page, "Ask")
    ask(page, "age = 3")
    expect(answer(page)).to_contain_text("DescribesRevision 1")
    follow(page, "History")
    expect(rows(page, "History").locator("[data-title=Revision]")).to_have_text(["1", "0"])
    press(rows(page, "History").last, "Open")
    expect(page.get_by_role("dialog")).to_contain_text("DescribesAs uploaded")


def test_a_lost_reply_makes_no_second_revision(visit, empty_server):
    def lose_reply(route):
        empty_server.admin.ok("PUT", f"{DATASET}/revision?changes=10", content=csv(ROWS[1:]))
        route.abort()

    empty_server.load(mechanism="gaussian")
    page = visit(empty_server, at=REVISE)
    page.route("**/revision?*", lose_reply)
    revise(page, ROWS[1:])
    expect(page.get_by_text("The server took the file, but its reply was lost")).to_be_visible()
    expect(rows(page, "Revisions")).to_have_count(1)
