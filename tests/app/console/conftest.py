"""The console speaks only HTTP, so one kind of database is enough."""

from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.console import browsing
from tests.app.harness import ADMIN_TOKEN, Server


@pytest.fixture
def database_url(migrated, tmp_path):
    with migrated.scratch("sqlite", tmp_path) as url:
        yield url


# Playwright keeps an event loop running in this thread, which other modules must not inherit.
@pytest.fixture(scope="module")
def browser():
    path = browsing.find_chromium()
    expect.set_options(timeout=browsing.PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=path, args=browsing.FLAGS)) as launched,
    ):
        yield launched


@pytest.fixture(scope="package")
def hostile_server(tmp_path_factory):
    """Shared by the tests, with the hostile table ready as `people`."""
    browsing.find_chromium()
    server = Server(f"sqlite:///{tmp_path_factory.mktemp('console') / 'halfspace.db'}")
    try:
        server.load(content=browsing.hostile_csv(), schema=browsing.SCHEMA)
        yield server
    finally:
        server.stop()


@pytest.fixture(scope="module")
def evaluate(browser, hostile_server):
    """Runs a script that may import the console's modules, on one page for all that only do so."""
    with closing(browser.new_page()) as page:
        page.goto(hostile_server.url)
        yield page.evaluate


@pytest.fixture
def visit(browser):
    """Opens a page by a sign-in link. Afterwards no page may have done anything forbidden."""
    pages = []

    def open_page(server, token=ADMIN_TOKEN, at=None, **options):
        options["reduced_motion"] = "reduce"  # or a spinner is drawn sixty times a second
        context = contexts.enter_context(closing(browser.new_context(**options)))
        context.set_default_timeout(browsing.PATIENCE_MS)
        page = context.new_page()
        page.faults = browsing.watch(page, server.url)
        pages.append(page)
        page.goto(f"{server.url}/#token={token}" if token else server.url)
        expect(page.locator("h1")).to_be_visible()
        if at:
            page.goto(f"{server.url}/{at}")
        return page

    with ExitStack() as contexts:
        yield open_page
        for page in pages:
            assert browsing.injected(page).count() == 0
            assert page.faults == []
