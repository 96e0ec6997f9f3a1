"""A purchase is shown together with what the model knew, and its quote says what it will gain."""

from concurrent.futures import Future

import numpy as np
import pytest

from app.api import replies
from app.language import Part
from app.service.answering import combining
from app.storage import purchases
from app.worker.modeller import Modeller
from halfspace import Quote
from tests.app.conftest import only_sqlite
from tests.app.harness import ROWS

pytestmark = only_sqlite

CELLS = "SELECT town, sex, COUNT(*) AS n FROM people WHERE age >= 15 GROUP BY 1, 2 ORDER BY 1, 2"
CELL_ROWS = sum(age >= 15 for age, _, _ in ROWS) // 8
RATES = "SELECT town, AVG(age < 5) AS rate FROM people GROUP BY 1 ORDER BY 1"
RATE = sum(age < 5 for age, _, _ in ROWS) / len(ROWS)
MEANS = "SELECT town, AVG(age) FROM people GROUP BY town"
MEAN = sum(age for age, _, _ in ROWS) / len(ROWS)


def last(reply, name):
    return np.array([row[-1] for row in reply[name]])


def width(ranges):
    return np.diff(ranges).mean()


def rig_noise(server, monkeypatch, sigmas):
    """Each cell's noise is so many standard deviations, up and down in turn."""

    def gaussian(counts, sigma):
        return [int(n) + round((-1) ** k * sigmas * sigma) for k, n in enumerate(counts)]

    monkeypatch.setattr(server.noise, "gaussian", gaussian)


def drawn(server):
    with server.service.database.read() as connection:
        return purchases.following(connection, 1, 0)[-1]


def leave_uncombined(monkeypatch):
    monkeypatch.setattr(combining, "cells", lambda _plan, bought, _model: bought.estimates())


@pytest.mark.parametrize("combines", [True, False])
def test_a_loose_purchase_leaves_a_rate_as_good_as_it_was(server, monkeypatch, combines):
    free = server.admin.run(RATES)
    rig_noise(server, monkeypatch, 1.5)
    if not combines:
        leave_uncombined(monkeypatch)
    bought = server.admin.run(RATES, tolerance=600)
    assert bought["kind"] == "direct" and not bought["warnings"]
    margin = width(last(free, "likely")) / 2
    assert (width(last(bought, "likely")) <= 2.1 * margin) == combines
    assert (abs(last(bought, "rows") - last(free, "rows")).max() < margin / 2) == combines
    for figure, (low, high) in zip(last(bought, "rows"), last(bought, "intervals"), strict=True):
        assert low <= min(figure, RATE) <= max(figure, RATE) <= high


def test_a_tight_purchase_narrows_the_answer_as_its_quote_said(server, monkeypatch):
    admin, fields = server.admin, {"tolerance": 8, "max_cost": 1}
    quote, free = admin.run(CELLS, "/quotes", **fields), admin.run(CELLS)
    margins = replies.StatementQuote.model_validate(quote, extra="forbid").margins
    assert margins.narrows and "offer" not in quote and margins.now[0][:2] == [None, None]
    assert last(quote["margins"], "now") == pytest.approx(
        np.diff(last(free, "likely")).T[0] / 2, abs=1
    )
    rig_noise(server, monkeypatch, 1)
    bought = admin.run(CELLS, **fields)
    assert width(last(bought, "likely")) / 2 == pytest.approx(margins.best.after, rel=0.3)
    assert abs(last(bought, "rows") - CELL_ROWS).max() <= 8
    assert sorted(last(bought, "intervals").tolist()) == sorted(
        [n - 8, n + 8] for n in drawn(server).counts
    )
    again = admin.run(CELLS, "/quotes", **fields)
    assert (again["max_cost"], again["margins"]["narrows"]) == (0, False)


def test_a_quote_that_gains_nothing_says_so_and_offers_what_would(server):
    quote = server.admin.run(CELLS, "/quotes", tolerance=1000)
    margins, offer = quote["margins"], quote["offer"]
    assert not margins["narrows"] and margins["best"]["after"] <= margins["best"]["now"]
    better = server.admin.run(CELLS, "/quotes", tolerance=offer["tolerance"], max_cost=1)
    assert better["margins"]["narrows"] and better["min_cost"] == offer["cost"]
    assert f"A tolerance of {offer['tolerance']} would" in repr(Quote.of(quote))
    assert "It should narrow n from about ±" in repr(Quote.of(better))
    poor = server.analyst(budget_share=0.9 * offer["cost"])
    assert "offer" not in poor.run(CELLS, "/quotes", tolerance=1000)
    assert (server.ledger(), server.noise.flips) == ([], 0)


def test_an_interval_that_noise_took_clear_of_the_estimate_is_stretched(server, monkeypatch):
    free = server.admin.run(CELLS)
    rig_noise(server, monkeypatch, 2.3)
    bought = server.admin.run(CELLS, tolerance=400)
    assert abs(last(bought, "rows") - last(free, "rows")).max() < width(last(free, "likely")) / 2
    assert width(last(bought, "likely")) == pytest.approx(width(last(free, "likely")), rel=0.2)
    ends = np.sort(last(bought, "intervals"), axis=0)
    noisy = np.sort(drawn(server).counts)
    assert (ends[:, 0] <= noisy - 400).all() and (noisy + 400 <= ends[:, 1]).all()
    low, high = last(bought, "intervals").T
    assert ((low < last(bought, "rows")) & (last(bought, "rows") < high)).all()


def test_cells_that_the_model_did_not_take_in_are_given_as_they_were_bought(server, monkeypatch):
    stale = server.service.cache.get(1).modeller.current(0)
    rig_noise(server, monkeypatch, 20)

    async def stale_model(*_given, **_options):
        return stale

    monkeypatch.setattr(server.service, "model", stale_model)
    bought = server.admin.run(CELLS, tolerance=8, max_cost=1)
    assert sorted(last(bought, "rows")) == sorted(drawn(server).counts)


@pytest.mark.parametrize("fault", ["slow", "failed"])
@pytest.mark.parametrize("route", ["statement", "query"])
def test_a_purchase_outlives_a_model_that_is_slow_or_fails(server, monkeypatch, fault, route):
    def ask():
        send = server.admin.run if route == "statement" else server.admin.ask
        return send(sql=MEANS, tolerance=200)

    never, draw = Future(), server.noise.gaussian
    never.set_running_or_notify_cancel()
    if fault == "failed":
        never.set_exception(MemoryError())
    with monkeypatch.context() as patch:
        patch.setattr(Modeller, "reach", lambda *_: never)
        patch.setattr(server.noise, "gaussian", lambda *a: server.wait_at_most(0.1) or draw(*a))
        alone = ask()
    server.wait_at_most(120)
    assert alone["cost"] > 0 and combining.NOT_COMBINED in alone["warnings"]
    assert [line["reply"] for line in server.admin.lines("history")] == [alone]
    server.service.cache.get(1).modeller.reach(0, 1).result(120)
    again = ask()
    assert again["cost"] == 0 and combining.NOT_COMBINED not in again.get("warnings", ())
    assert server.ledger() == ["direct"]


@pytest.mark.parametrize("combines", [True, False])
def test_a_querys_aggregate_is_combined_and_repeats_unchanged(server, monkeypatch, combines):
    admin = server.admin
    free = admin.ask(sql=MEANS, unchecked=True)["groups"]
    if not combines:
        leave_uncombined(monkeypatch)
    bought = admin.ask(sql=MEANS, tolerance=200)
    groups = bought["groups"]
    assert bought["cost"] > 0 and {group["kind"] for group in groups} == {"direct"}
    widths = [width([group["likely"] for group in each]) for each in (free, groups)]
    assert (widths[1] <= 1.1 * widths[0]) == combines
    for group in groups:
        low, high = group["interval"]
        assert low <= min(group["value"], MEAN) <= max(group["value"], MEAN) <= high
    assert [line["reply"] for line in admin.lines("history")][-1] == bought
    admin.ask("age < 7", group_by=["town"], tolerance=10, max_cost=1)
    again = admin.ask(sql=MEANS, tolerance=200)
    assert again["groups"] == [group | {"kind": "repeat"} for group in groups] and not again["cost"]


def test_a_querys_count_stays_the_one_that_is_promised_within_the_tolerance(server):
    reply = server.admin.ask("age >= 15", tolerance=400)
    assert [reply["count"]] == [reply["unclipped"]] == drawn(server).counts


def test_cells_that_a_statement_cannot_tell_apart_are_bought_as_one(server, monkeypatch):
    rate = "SELECT AVG(age < 5 OR sex = 'F' OR town = 'Ely') FROM people WHERE age < {}"
    with monkeypatch.context() as patch:
        patch.setattr(Part, "merged", lambda _: None)
        server.admin.run(rate.format(18), tolerance=50)
    assert drawn(server).tabulation.size == 12
    assert server.admin.run(rate.format(18), tolerance=50)["cost"] == 0
    assert server.admin.run(rate.format(19), tolerance=50)["cost"] > 0
    assert drawn(server).tabulation.size == 4
