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
from tests.app.console.browsing import FLAGS, field, find_chromium, follow, press
from tests.app.harness import ADMIN_TOKEN, Server

ROOT = Path(__file__).parents[3]
DEMO, IMAGES = ROOT / "app" / "demo", ROOT / "docs" / "images"
QUERIES, BATCH = 100_000, 1_000


def work(server):
    declared = json.loads((DEMO / "census.schema.json").read_bytes())
    content = (DEMO / "census.csv.gz").read_bytes()
    path = server.load("census", content, declared, epsilon=1, delta=1e-6, accuracy=0.01)
    queries, worst = workload(*load(DEMO, "census"), seed=1), 0
    for _ in range(QUERIES // BATCH):
        batch = list(islice(queries, BATCH))
        replies = server.admin.batch([{"where": query.where} for query in batch], path)
        for query, reply in zip(batch, replies, strict=True):
            worst = max(worst, abs(reply["count"] - query.truth))
    dataset = server.admin.view(path)
    print({name: dataset[name] for name in ("rows", "answered", "hard_queries", "budget")})
    print(f"The largest error was {worst:,} rows.")
    return server.analyst("labour-market", path, budget_share=0.25).token


def photograph(browser, url, analyst_token):
    def census(token):
        page = browser.new_page(viewport={"width": 1180, "height": 800}, device_scale_factor=1.5)
        page.goto(f"{url}/#token={token}")
        follow(page, "census")
        return page

    page = census(ADMIN_TOKEN)
    page.wait_for_selector("circle.mine")
    page.screenshot(path=IMAGES / "console-budget.png", full_page=True)

    page = census(analyst_token)
    field(page, "Query").fill("weeks_worked = 52 AND age BETWEEN 25 AND 54")
    field(page, "Group by").select_option("sex")
    field(page, "Then by").select_option("income")
    press(page, "Ask")
    page.wait_for_selector(".groups")
    page.get_by_role("button", name="Values of race").click()
    page.get_by_text("it has been answered before").wait_for()
    page.screenshot(path=IMAGES / "console-ask.png", full_page=True)


def main():
    chromium = find_chromium()
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        server = Server(f"sqlite:///{Path(folder, 'pictures.db')}", SecureNoise())
        try:
            analyst_token = work(server)
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
                photograph(browser, server.url, analyst_token)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
