"""The chart of the budget: where it draws, and that its words are true either way."""

import itertools
import math
import re

import pytest
from playwright.sync_api import expect

from tests.app.console.browsing import field, follow
from tests.app.harness import DATASET, distinct


def chart(visit, server, points, laplace, gaussian):
    """The chart of a made-up history, since real ones this long take too long to make."""
    page = visit(server)
    spending = {
        "points": [{"answered": answered, "spent": spent} for answered, spent in [(0, 0), *points]],
        "by": [],
        "baselines": {"laplace": laplace, "gaussian": gaussian},
    }
    page.route("**/spending", lambda route: route.fulfill(json=spending))
    follow(page, "people")
    expect(page.locator(".drawing")).to_be_attached()
    return page


def place(mark, attribute):
    return [float(figure) for figure in re.findall(r"[\d.]+", mark.get_attribute(attribute))[:2]]


def test_a_young_dataset_is_said_to_be_behind_independent_noise(visit, hostile_server):
    hostile_server.admin.batch(distinct(190))
    spending = hostile_server.admin.ok("GET", f"{DATASET}/spending")
    gaussian, last = spending["baselines"]["gaussian"], spending["points"][-1]
    page = visit(hostile_server, at="#/datasets/people")
    card = page.locator(".budget")
    expect(card).to_contain_text(f"{last['answered']:,} queries answered")
    expect(card).to_contain_text("So far Gaussian noise would have cost less")
    expect(card).to_contain_text(f"at query {math.ceil(last['spent'] * gaussian):,}")
    expect(card).to_contain_text("on the survey")
    expect(card.locator("svg")).not_to_contain_text("Break-even")


def test_marks_stand_at_their_figures_on_both_scales(visit, hostile_server):
    page = chart(visit, hostile_server, [(0, 0.5), (10, 0.6), (10**6, 0.75)], 100, 10**4)
    expect(page.locator(".budget")).to_contain_text("would have run out after 10,000 queries")
    expect(page.locator(".drawing")).to_contain_text("Break-even at query 6,000")
    floor = place(page.locator(".rule[opacity='0.6']"), "d")[1]
    for scale, warp in [("Logarithmic", math.log), ("Linear", float)]:
        field(page, scale).check()
        _, mine, gaussian, laplace, crossing = page.locator(".point").all()
        marks = [place(mark, "transform") for mark in (laplace, gaussian, crossing, mine)]
        along = [(x - marks[0][0]) / (marks[3][0] - marks[0][0]) for x, _ in marks]
        counts = [warp(count) - warp(100) for count in (100, 10**4, 6000, 10**6)]
        assert along == pytest.approx([count / counts[3] for count in counts])
        assert [(floor - y) / (floor - marks[0][1]) for _, y in marks] == pytest.approx(
            [1, 1, 0.6, 0.75]
        )

    page.locator(".spending").focus()
    for key, reading in [
        (
            "End",
            "After 1,000,000 queries: Median mechanism 75%, "
            "Gaussian noise ran out, Laplace noise ran out.",
        ),
        ("Home", "After 0 queries: Median mechanism 50%, Gaussian noise 0%, Laplace noise 0%."),
    ]:
        page.keyboard.press(key)
        expect(page.locator(".spending").get_by_role("status")).to_have_text(reading)


@pytest.mark.parametrize(
    ("points", "laplace", "gaussian"),
    [
        ([(0, 0.6)], 17, 18),
        ([(0, 0.6), (3, 0.61)], 10**9, 10**15),
        ([(0, 0.6), (2 * 10**8, 0.999)], 0, 45),
    ],
)
def test_labels_stay_apart_and_in_view(visit, hostile_server, points, laplace, gaussian):
    page = chart(visit, hostile_server, points, laplace, gaussian)
    for width, scale in itertools.product((1280, 375), ("Logarithmic", "Linear")):
        page.set_viewport_size({"width": width, "height": 900})
        room = page.locator(".chart").evaluate("(box) => box.clientWidth")
        expect(page.locator(".drawing")).to_have_attribute("viewBox", re.compile(f"^0 0 {room} "))
        field(page, scale).check()
        assert not any(word in page.locator(".budget").inner_html() for word in ("NaN", "Infinity"))
        boxes = page.locator(".drawing text").evaluate_all(
            "(texts) => texts.map((text) => text.getBoundingClientRect().toJSON())"
        )
        assert len(boxes) >= 12
        assert all(box["left"] >= 0 and box["right"] <= width for box in boxes)
        for a, b in itertools.combinations(boxes, 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
            assert min(across, down) <= 0
