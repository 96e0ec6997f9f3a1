"""A statement that was answered repeats for one who cannot pay to have it checked again."""

import pytest
import sqlalchemy as sa

from app.service.budget.work import Snapshot
from app.storage import tables
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code

STUDY = "SELECT town, COUNT(*) AS n, AVG(age) AS age FROM people WHERE age > ? GROUP BY 1"
FREE = {"min_cost": 0, "max_cost": 0, "refusal": None}


def figures(reply):
    return {k: v for k, v in reply.items() if k not in ("kind", "cost", "budget_remaining")}


def move_the_model(server, tolerance=10):
    server.admin.ask("age > 3", group_by=["town"], tolerance=tolerance, max_cost=1)
    server.admin.ask("age > 3", unchecked=True)


def end_share(server, name):
    server.admin.ok("PUT", f"{DATASET}/grants/{name}", {"budget_share": 0})


@pytest.mark.parametrize("fields", [{}, {"tolerance": 100}])
def test_a_spent_share_gets_its_own_last_figures_from_any_server(server, start_server, fields):
    ana, bob, eve = server.analyst(), server.analyst("bob"), server.analyst("eve", budget_share=0)
    first = ana.run(STUDY, params=[3], **fields)
    move_the_model(server)
    later = bob.run(STUDY, params=[3], **fields)
    assert later["rows"] != first["rows"]
    end_share(server, "ana")

    other, ledger = start_server(), server.ledger()
    spaced = STUDY.replace(" FROM", " -- again\n from")
    for client, expected in ((ana, first), (ana, first), (eve, later)):
        again = other.client(client.token).run(spaced, params=[3], **fields)
        assert (again["kind"], again["cost"]) == ("repeat", 0)
        assert figures(again) == figures(expected)
        assert again["budget_remaining"] == later["budget_remaining"]
        assert client.lines("history")[-1]["reply"] == again
    assert ana.run(STUDY, "/quotes", params=[3], **fields).items() >= FREE.items()
    assert (other.noise.flips, other.noise.draws, server.ledger()) == (0, 0, ledger)


@only_sqlite
def test_only_that_very_statement_repeats(server, monkeypatch):
    ana = server.analyst()
    ana.run(STUDY, params=[3])
    ana.run(STUDY, params=[5], unchecked=True)
    move_the_model(server)
    end_share(server, "ana")
    for sql, fields in (
        (STUDY, {"params": [4]}),
        (STUDY, {"params": [5]}),
        (STUDY, {"params": [3], "tolerance": 100}),
        (STUDY.replace("AVG", "SUM"), {"params": [3]}),
        (STUDY.replace("AS n", "AS m"), {"params": [3]}),
        (STUDY + " ORDER BY 2 DESC", {"params": [3]}),
    ):
        assert code(ana.statement(sql, **fields)) == (409, "quota_exhausted")
    assert ana.run(STUDY, params=[3], unchecked=True)["kind"] == "unchecked"
    assert ana.run(STUDY, params=[3])["kind"] == "repeat"
    monkeypatch.setattr(Snapshot, "bookmarked", lambda *_: None)
    assert code(ana.statement(STUDY, params=[3])) == (409, "quota_exhausted")


@only_sqlite
def test_a_hard_statement_repeats_on_an_exhausted_dataset(server):
    server.noise.verdicts = ["hard", "hard"]
    first = server.admin.run(STUDY, params=[3])
    assert first["kind"] == "hard"
    move_the_model(server)
    server.spend_until(hard_queries_left=0)
    flips, again = server.noise.flips, server.admin.run(STUDY, params=[3])
    assert (server.admin.view()["status"], again["kind"], again["cost"]) == (
        "exhausted",
        "repeat",
        0,
    )
    assert figures(again) == figures(first) and server.noise.flips == flips


@only_sqlite
@pytest.mark.parametrize("limit", ["max_cost", "stop_at"])
def test_a_limit_on_the_cost_gives_the_last_figures_and_none_gives_the_best(server, limit):
    first = server.admin.run(STUDY, params=[3])
    move_the_model(server)
    assert server.admin.run(STUDY, "/quotes", params=[3], **{limit: 0}) == FREE
    assert figures(server.admin.run(STUDY, params=[3], **{limit: 0})) == figures(first)
    assert server.noise.flips == 1
    assert server.admin.run(STUDY, params=[3])["rows"] != first["rows"]


@only_sqlite
def test_a_repeat_never_lists_anothers_datasets(server):
    server.load("secret", mechanism="gaussian")
    sql = (
        "SELECT n, table_name FROM (SELECT AVG(age) AS n FROM people WHERE town = 'Ayr'),"
        " information_schema.tables ORDER BY 2"
    )
    assert [row[1] for row in server.admin.run(sql)["rows"]] == ["people", "secret"]
    move_the_model(server)
    assert code(server.analyst(budget_share=0).statement(sql)) == (409, "quota_exhausted")


def test_a_free_repeat_does_not_store_its_figures_again(server):
    def stored():
        with server.service.database.read() as connection:
            return connection.scalar(sa.select(tables.grants.c.stored))

    ana, cells = server.analyst(), "SELECT age, sex, town, COUNT(*) FROM people GROUP BY 1, 2, 3"
    asks = lambda: ana.ask(group_by=["age", "sex", "town"]), lambda: ana.run(cells)
    server.noise.verdicts = ["easy", "hard"]
    told, first = [ask() for ask in asks], stored()
    told += [ask() for ask in asks * 3]
    end_share(server, "ana")
    told += [ask() for ask in asks]
    assert server.count(tables.figures) == 2 and stored() - first < 8 * 600 < first / 5
    assert [line["reply"] for line in ana.lines("history")] == told
    server.admin.ok("DELETE", DATASET)
    assert server.count(tables.figures) == 0
