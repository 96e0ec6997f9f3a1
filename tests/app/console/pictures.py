"""Takes the pictures in docs/images, on the census table after real queries with real noise.

Run it as `python -m tests.app.console.pictures`.
"""

import json
import tempfile
from itertools import islice
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.datasets import load
from benchmarks.queries import workload
from mechanism.privacy.noise import SecureNoise
from tests.app.console.browsing import FLAGS, PATIENCE_MS, ask, field, find_chromium, follow, saved
from tests.app.harness import ADMIN_TOKEN, Server

ROOT = Path(__file__).parents[3]
DEMO, IMAGES = ROOT / "app" / "demo", ROOT / "docs" / "images"
QUERIES, BATCH = 100_000, 1_000
CENSUS = "/v1/datasets/census"
STATEMENT = """SELECT race, sex, AVG(income = '50K+') AS rate, COUNT(*) AS n
FROM census
WHERE weeks_worked = 52
GROUP BY race, sex"""


def work(server):
    declared = json.loads((DEMO / "census.schema.json").read_bytes())
    body = {"name": "census", "schema": declared, "policy": {"epsilon": 1}}
    server.admin.ok("POST", "/v1/datasets", body)
    server.admin.ok("PUT", f"{CENSUS}/data", content=(DEMO / "census.csv.gz").read_bytes())
    assert server.prepared(CENSUS) == "ready"
    tester = server.analyst("random-queries", CENSUS, budget_share=0.1)
    queries, worst = workload(*load(DEMO, "census"), seed=1), 0
    for _ in range(QUERIES // BATCH):
        batch = list(islice(queries, BATCH))
        replies = tester.batch([{"where": query.where} for query in batch], CENSUS)
        for query, reply in zip(batch, replies, strict=True):
            worst = max(worst, abs(reply["count"] - query.truth))
    dataset = server.admin.view(CENSUS)
    print({name: dataset[name] for name in ("policy", "answered", "hard_queries", "budget")})
    print(f"The largest error was {worst:,} rows.")
    analyst = server.analyst("labour-market", CENSUS, budget_share=0.1)
    analyst.run("SELECT citizenship, income, COUNT(*) FROM census GROUP BY ALL", tolerance=100)
    return analyst.token


def visit(browser, url, token, link):
    page = browser.new_page(viewport={"width": 1180, "height": 800}, device_scale_factor=1.5)
    page.set_default_timeout(PATIENCE_MS)
    page.goto(f"{url}/#token={token}")
    follow(page, link)
    return page


def photograph_budget(page):
    page.wait_for_selector(".drawing")
    page.screenshot(path=IMAGES / "console-budget.png", full_page=True)


def photograph_form(page):
    field(page, "Data file").set_input_files(DEMO / "census.csv.gz")
    field(page, "Population").fill("residents")
    page.get_by_text("This brings the new population").wait_for()
    page.screenshot(path=IMAGES / "console-new.png", full_page=True, scale="css")


def photograph_result(page):
    ask(page, STATEMENT)
    page.wait_for_selector(".result")
    field(page, "Show the guarantee").check()
    page.screenshot(path=IMAGES / "console-ask.png", full_page=True)
    field(page, "Show the guarantee").uncheck()
    field(page, "Chart").check()
    (IMAGES / "console-chart.svg").write_bytes(saved(page, "Save SVG")[1])


def main():
    chromium = find_chromium()
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(f"sqlite:///{Path(folder, 'pictures.db')}", SecureNoise())
        try:
            analyst_token = work(server)
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
                photograph_budget(visit(browser, server.url, ADMIN_TOKEN, "census"))
                photograph_form(visit(browser, server.url, ADMIN_TOKEN, "New dataset"))
                photograph_result(visit(browser, server.url, analyst_token, "census"))
        finally:
            server.stop()


if __name__ == "__main__":
    main()
