"""Chromium, a watch on what its pages do, and a table whose every name is hostile."""

import csv
import io
import os
import shutil

import pytest
from playwright.sync_api import expect

from tests.app.harness import ROWS, eventually

PATIENCE_MS = 90_000
"""Nothing waits this long unless it fails, so a loaded machine has all the time that it needs."""

FLAGS = [
    "--disable-gpu",
    "--in-process-gpu",
    "--enable-features=NetworkServiceInProcess2",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

MARKUP = "<img src=x onerror=alert(1)>"
COLUMN = '<b>"town"</b>'
TOWNS = {"Ayr": MARKUP, "Ely": "O'Hare 😀", "Rye": "=1</td><script>alert(2)</script>", "": ""}
ANALYST = f"{MARKUP} ?#%41"
SCHEMA = {
    "columns": [
        {"name": "age", "type": "integer", "min": 0, "max": 19},
        {"name": "sex", "type": "category", "values": ["F", "M"]},
        {"name": COLUMN, "type": "category", "values": [*TOWNS.values()][:3], "nullable": True},
    ]
}


def hostile_csv():
    text = io.StringIO()
    rows = [(age, sex, TOWNS[town]) for age, sex, town in ROWS]
    csv.writer(text).writerows([("age", "sex", COLUMN), *rows])
    return text.getvalue().encode()


def find_chromium():
    """The headless shell is the same engine without the browser's own windows, for half the CPU."""
    if path := shutil.which("chromium-headless-shell") or shutil.which("chromium"):
        return path
    reason = "the console's tests need a browser, and there is no `chromium` on PATH"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def watch(page, origin):
    """A list that gains whatever the page must never do."""
    faults = []

    def on_request(request):
        if not request.url.removeprefix("blob:").startswith(f"{origin}/"):
            faults.append(f"request to {request.url}")

    def on_dialog(dialog):
        faults.append(f"alert {dialog.message}")
        dialog.dismiss()

    page.expose_function("reportViolation", lambda directive: faults.append(f"CSP {directive}"))
    page.add_init_script(
        "addEventListener('securitypolicyviolation', (e) => reportViolation(e.effectiveDirective))"
    )
    page.on("request", on_request)
    page.on("dialog", on_dialog)
    page.on("pageerror", lambda error: faults.append(f"exception {error}"))
    return faults


def when(page, check):
    """Playwright delivers a page's events only while it is being called."""
    return eventually(lambda: page.wait_for_timeout(10) or check())


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def press(scope, name):
    button(scope, name).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def field(scope, label):
    return scope.get_by_label(label, exact=True)


def rows(page, table):
    return page.get_by_role("table", name=table, exact=True).locator("tbody tr")


def choose(page, content, name="people.csv", label="Data file"):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    field(page, label).set_input_files(file)


def settle(page):
    """Waits until no part of the page is about to be drawn again."""
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def upload(page, consent=True):
    """By keyboard, because the button moves as the planner's figures come in."""
    if not field(page, "Population").input_value():
        field(page, "Population").fill("default")
    settle(page)
    page.locator(".finish [type=submit]").press("Enter")
    if consent:
        page.get_by_role("dialog").get_by_role("button", name="Upload").click()


def answer(page):
    return page.get_by_role("region", name="Answer")


def ask(page, text):
    field(page, "Query").fill(text)
    press(page, "Ask")


def saved(page, label):
    """The name and content of the file that a button gives."""
    with page.expect_download() as started:
        press(page, label)
    return started.value.suggested_filename, started.value.path().read_bytes()


def injected(page):
    """The elements that the hostile names would make if they were taken for HTML."""
    return page.locator("body").locator("img[src=x], b, script")
