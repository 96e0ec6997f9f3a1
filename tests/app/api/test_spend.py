"""`spend` through the API: what it buys, what it costs, and what a failure leaves."""

import numpy as np
import pytest

from app.api import replies
from app.service.answering.work.spend import Spend
from app.service.budget import restoring
from app.storage import datasets, ledger, purchases
from mechanism.privacy.budget import WHOLE, allowance
from mechanism.records import Charge
from mechanism.sums import NoisySum
from tests.app.api.test_people import HEADER, LINES, VISITS
from tests.app.conftest import only_sqlite
from tests.app.harness import code, csv, eventually
from tests.app.service.budget.test_verdicts import disk_full

MODEL = "SELECT * FROM logistic_regression((SELECT sex = 'F', age, town = 'Ayr' FROM people))"
COUNTS = "SELECT town, sex, COUNT(*) FROM people WHERE age >= 15 GROUP BY 1, 2"


def bought(server):
    with server.service.database.read() as connection:
        return purchases.following(connection, 1, 0)


def price_of(server, released):
    """From its noise alone, as a share of the budget."""
    budget = server.service.cache.get(1).plan.budget
    return 2 * (budget.shift * released.question.bound / released.sigma) ** 2 / float(budget.total)


def margins(reply):
    return np.array([np.diff(row[1])[0] / 2 for row in reply["likely"]])


def test_a_model_buys_two_sums_once_and_keeps_its_figures(server, start_server):
    ana = server.analyst(budget_share=0.2)
    free, quote = ana.run(MODEL), ana.run(MODEL, "/quotes", spend=0.2)
    replies.StatementQuote.model_validate(quote, extra="forbid")
    now, after = (np.array(quote["margins"][side])[:, 1] for side in ("now", "after"))
    assert quote["min_cost"] == quote["max_cost"] == 0.2 and quote["margins"]["narrows"]
    assert now == pytest.approx(margins(free)) and server.noise.draws == 0

    first = ana.run(MODEL, spend=0.2)
    replies.Result.model_validate(first, extra="forbid")
    assert (first["kind"], first["cost"], server.noise.flips) == ("direct", 0.2, 0)
    assert [price_of(server, each) for each in bought(server)] == pytest.approx([0.06, 0.14])
    assert server.ledger() == ["direct"]
    assert [line["reply"] for line in ana.lines("history")] == [free, first]
    assert margins(first) == pytest.approx(after, rel=0.3) and (margins(first) < now).all()
    assert ana.run(MODEL)["rows"] == first["rows"] != free["rows"]

    restarted = start_server()
    again = restarted.client(ana.token).run(MODEL.replace("SELECT", "select  "), spend=0.2)
    assert (again["kind"], again["cost"]) == ("repeat", 0)
    assert (again["rows"], again["likely"]) == (first["rows"], first["likely"])
    assert restarted.admin.run(MODEL, "/quotes", spend=0.2)["max_cost"] == 0
    assert restarted.admin.run(MODEL, spend=0.2, sampling=True)["cost"] == 0
    assert code(ana.statement(MODEL, spend=0.01)) == (409, "quota_exhausted")
    assert restarted.noise.draws == 0


@only_sqlite
def test_counts_buy_their_own_table_with_its_guarantee(server):
    first, again = (server.admin.run(COUNTS, spend=0.05) for _ in range(2))
    assert 0.04 < first["cost"] <= 0.05 and (again["kind"], again["cost"]) == ("repeat", 0)
    assert [len(each.counts) for each in bought(server)] == [8]
    assert all(low <= 875 <= high for *_, (low, high) in first["intervals"])


@only_sqlite
def test_a_subquery_that_chooses_rows_spends_nothing_and_cannot_spoil_the_repeat(server):
    sql = "SELECT sex, COUNT(*) FROM people WHERE age > (SELECT AVG(age) FROM people) GROUP BY 1"
    first, again = (server.admin.run(sql, spend=0.05) for _ in range(2))
    assert 0.04 < first["cost"] <= 0.05 and again["cost"] == 0
    assert server.ledger() == ["direct"] and server.noise.flips == 0


@only_sqlite
def test_a_quote_advises_against_a_small_purchase_and_names_a_useful_one(server):
    test = "SELECT * FROM chi_square((SELECT sex, town FROM people))"
    for sql in (MODEL, COUNTS, test):
        quote = server.admin.run(sql, "/quotes", spend=1e-5)
        replies.StatementQuote.model_validate(quote, extra="forbid")
        assert not quote["margins"]["narrows"]
        assert server.admin.run(sql, "/quotes", spend=quote["offer"]["spend"])["margins"]["narrows"]


@only_sqlite
def test_what_is_refused_costs_nothing(server):
    for sql, fields, wanted in [
        (MODEL.replace("town = 'Ayr'", "age + 1"), {}, (422, "model_failed")),
        (f"SELECT CAST(term AS INT) FROM ({MODEL})", {}, (422, "invalid_query")),
        (MODEL, {"max_cost": 0.09}, (422, "cost_too_high")),
        (COUNTS, {"max_cost": 0.01}, (422, "cost_too_high")),
        (MODEL, {"stop_at": 0.09}, (422, "cost_too_high")),
        (MODEL, {"spend": 0.9}, (409, "budget_exhausted")),
        (MODEL, {"tolerance": 10}, (422, "invalid_query")),
        (MODEL, {"unchecked": True}, (422, "invalid_query")),
    ]:
        assert code(server.admin.statement(sql, **{"spend": 0.1} | fields)) == wanted, fields
    assert server.admin.statement(MODEL, spend=0).status_code == 422
    assert server.admin.run("SELECT COUNT(*) FROM people", spend=0.1)["cost"] == 0
    assert server.ledger() == [] and server.noise.draws == 0


def cut_short(client):
    """After the first of its two sums."""
    prepare = Spend._prepare
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Spend, "_prepare", lambda work: 1 / 0 if work._prepaid else prepare(work))
        assert code(client.statement(MODEL, spend=0.1)) == (500, "internal_error")


@only_sqlite
def test_a_purchase_that_is_cut_short_is_finished_for_nothing(server):
    cut_short(ana := server.analyst(budget_share=0.1))
    assert ana.lines("history")[0]["reply"]["cost"] == 0.1 and len(bought(server)) == 1
    assert ana.run(MODEL, spend=0.1)["cost"] == 0
    assert sum(price_of(server, each) for each in bought(server)) == pytest.approx(0.1)
    assert server.ledger() == ["direct"]


@only_sqlite
def test_a_prepayment_in_a_restored_backup_is_written_off_too(server):
    """Its sum may have been drawn after the backup."""
    cut_short(server.admin)
    restoring.recover(server.service.database, server.service.high_water, keep=())
    again = server.admin.run(MODEL, spend=0.1)
    assert (again["kind"], again["cost"], server.noise.draws) == ("repeat", 0, 1)


@only_sqlite
def test_the_last_of_the_budget_buys_both_sums(server):
    with server.service.database.write() as connection:
        state = datasets.get(connection, 1)
        ledger.settle(connection, state, [Charge("direct", WHOLE - state.spent - allowance(0.1))])
    assert server.admin.run(MODEL, spend=0.1)["cost"] == pytest.approx(0.1)
    assert [price_of(server, each) for each in bought(server)] == pytest.approx([0.03, 0.07])


@pytest.mark.parametrize("lost", [1, 2])
def test_a_sum_that_is_lost_stays_spent_and_is_never_drawn_again(server, monkeypatch, lost):
    add = purchases.add
    with monkeypatch.context() as patch:
        patch.setattr(purchases, "add", lambda *a: disk_full() if a[2] == lost else add(*a))
        assert code(server.admin.statement(MODEL, spend=0.1)) == (503, "unavailable")
    eventually(lambda: server.ledger() == ["forfeit" if lost == 1 else "direct"])
    assert server.admin.lines("ledger")[-1]["amount"] == allowance(0.1)
    assert server.noise.draws == lost
    again = server.admin.run(MODEL, spend=0.1)
    assert (again["cost"], server.noise.draws) == ((0.1, 3) if lost == 1 else (0, 2))


@only_sqlite
def test_people_pay_for_all_their_rows(empty_server):
    empty_server.load(content=csv(LINES, HEADER), schema=VISITS, accuracy=0.1)
    reply = empty_server.admin.run(MODEL, spend=0.1)
    assert reply["cost"] == 0.1 and all(isinstance(each, NoisySum) for each in bought(empty_server))
    assert sum(price_of(empty_server, each) for each in bought(empty_server)) == pytest.approx(0.1)


@only_sqlite
@pytest.mark.parametrize("mechanism", ["gaussian", "laplace"])
def test_with_no_model_it_buys_the_partition(empty_server, mechanism):
    empty_server.load(mechanism=mechanism)
    admin, means = empty_server.admin, "SELECT sex, AVG(age) FROM people GROUP BY sex"
    price = admin.run(means, "/quotes", spend=0.02)["max_cost"]
    first, again = (admin.run(means, spend=0.02) for _ in range(2))
    assert 0.018 < first["cost"] == price <= 0.02 and again["cost"] == 0
    assert again["rows"] == first["rows"] and len(bought(empty_server)[0].counts) == 40
    assert code(admin.statement(MODEL, spend=0.02)) == (422, "unsupported")
