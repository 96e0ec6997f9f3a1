"""Standard errors and likely ranges on the routes, and the purchases that narrow them."""

import io

import numpy as np
import pytest

from app.api import replies
from app.storage import tables
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code

MEAN = "SELECT sex, AVG(age) FROM people GROUP BY sex"
CELL = "age = 12 AND sex = 'F' AND town = 'Ely'"
ALL = ["age", "sex", "town"]


def parts(reply):
    return reply.get("groups", [reply])


def as_repeat(reply):
    return [part | {"kind": "repeat", "cost": 0, "budget_remaining": 0} for part in parts(reply)]


def assert_ranged(reply):
    for part in parts(reply):
        value, (low, high) = part.get("count", part.get("value")), part["likely"]
        least, most = part["interval"] or (low, high)
        assert least <= low <= value <= high <= most and low < high, part
        assert part["stderr"] > 0 and part["weak"] in (True, False)


def test_every_kind_has_ranges_and_keeps_them_after_a_purchase_and_a_restart(server, start_server):
    server.noise.verdicts = ["hard"]
    queries = [
        {"where": "age < 7 AND sex = 'M'"},
        {"where": CELL},
        {"group_by": ["town"], "tolerance": 90},
        {"sql": MEAN},
        {"sql": "SELECT SUM(age) FROM people WHERE town = 'Ayr'", "tolerance": 90},
        {"sql": MEAN, "unchecked": True},
        {"where": CELL, "unchecked": True},
    ]
    first = server.admin.batch(queries)
    replies.Batch.model_validate({"results": first}, extra="forbid")
    kinds = ["hard", "easy", "direct", "easy", "direct", "unchecked", "unchecked"]
    assert [parts(reply)[0]["kind"] for reply in first] == kinds
    for reply in first:
        assert_ranged(reply)
    assert [line["reply"] for line in server.admin.lines("history")] == first

    second = start_server()
    before = second.admin.ask(CELL, unchecked=True)["count"]
    loose = server.admin.ask(group_by=ALL, tolerance=500)["groups"]
    assert min(group["unclipped"] for group in loose) < 0 == min(g["count"] for g in loose)
    server.noise.gaussian = lambda counts, _sigma: [counts[0] + 100]  # so that its effect shows
    server.admin.ask(CELL, tolerance=6, max_cost=1)
    for each in (server, second, restarted := start_server()):
        assert each.admin.ask(CELL, unchecked=True)["count"] > before + 25
        assert each.service.cache.get(1).modeller.fitted.tables == each.count(tables.noisy_tables)
    again = restarted.admin.batch(queries[:5])
    assert list(map(as_repeat, again)) == list(map(as_repeat, first[:5]))
    assert {part["kind"] for reply in again for part in parts(reply)} == {"repeat"}


@only_sqlite
def test_a_tolerance_is_free_only_where_bought_cells_are_that_tight(server):
    admin = server.admin
    cells = admin.ask(group_by=["sex", "town"], tolerance=50)["groups"]
    assert admin.quote("sex = 'F'", tolerance=99)["max_cost"] > 0  # four cells have twice the noise
    assert admin.quote("sex = 'F' AND age < 9", tolerance=500)["max_cost"] > 0
    assert admin.quote(group_by=["sex"], tolerance=110)["max_cost"] == 0
    women, _ = admin.ask(group_by=["sex"], tolerance=110)["groups"]
    assert women["kind"] == "repeat" and women["count"] == sum(c["unclipped"] for c in cells[:4])
    assert women["stderr"] == pytest.approx(2 * cells[0]["stderr"])
    assert 100 <= women["interval"][1] - women["count"] <= 110

    price, mean = admin.quote(sql=MEAN, tolerance=20), admin.ask(sql=MEAN, tolerance=20)
    assert mean["cost"] == price["max_cost"] > 0
    assert all(group["interval"][0] < 12.825 < group["interval"][1] for group in mean["groups"])
    median = admin.ask(sql="SELECT MEDIAN(age) FROM people WHERE sex = 'M'", tolerance=20)
    assert (median["kind"], median["cost"], median["value"]) == ("repeat", 0, 14)
    assert server.ledger() == ["direct"] * 2 and server.noise.flips == 0


@only_sqlite
@pytest.mark.parametrize("mechanism", ["median", "gaussian"])
def test_what_the_schema_proves_needs_no_budget(empty_server, mechanism):
    empty_server.load(mechanism=mechanism)
    draws, ana = empty_server.noise.draws, empty_server.analyst(budget_share=0)
    for fields in ({}, {"tolerance": 1}):
        whole, none = ana.ask(**fields), ana.ask("age > 19", group_by=["sex"], **fields)
        assert (whole["interval"], whole["likely"], whole["stderr"]) == ([16_000] * 2,) * 2 + (0,)
        assert [group["interval"] for group in none["groups"]] == [[0, 0]] * 2
    assert code(ana.query("sex = 'F'", group_by=["sex"])) == (409, "quota_exhausted")
    assert (empty_server.noise.flips, empty_server.noise.draws) == (0, draws)


@only_sqlite
@pytest.mark.parametrize("mechanism", ["gaussian", "laplace"])
def test_with_no_model_an_aggregate_is_one_partition_and_a_cross_tab_can_be(
    empty_server, mechanism
):
    server, admin = empty_server, empty_server.admin
    server.load(mechanism=mechanism, accuracy=0.005, epsilon=1)
    count = admin.view()["plan"]["hard_query_cost"]
    mean = admin.ask(sql=MEAN)
    assert_ranged(mean)
    assert mean["cost"] == pytest.approx(2 * count) and server.ledger() == ["direct"]
    assert as_repeat(admin.ask(sql=MEAN)) == as_repeat(mean)

    quote, refused = admin.quote(group_by=ALL), admin.query(group_by=ALL)
    assert quote["max_cost"] == pytest.approx(160 * count) and quote["max_cost"] > 1
    assert code(refused) == (409, "budget_exhausted") and refused.json()["offer"] == quote["offer"]
    assert f"tolerance {quote['offer']['tolerance']}" in refused.json()["detail"]
    table = admin.ask(group_by=ALL, tolerance=quote["offer"]["tolerance"], max_cost=1)
    assert table["cost"] == quote["offer"]["cost"] == pytest.approx(2 * count, rel=0.1)
    assert "offer" not in admin.quote(group_by=["sex"])
    assert admin.ask(group_by=["town"])["offer"] == quote["offer"]
    assert server.ledger() == ["direct"] * 2 + ["count"] * 4


@only_sqlite
def test_replicate_weights_give_the_servers_own_standard_error(server):
    response = server.admin.get(f"{DATASET}/synthetic.csv?replicates=true")
    header = response.text.partition("\r\n")[0].split(",")
    assert header[:5] == ['"age"', '"sex"', '"town"', "weight", "weight_1"]
    numbers = np.loadtxt(
        io.StringIO(response.text), delimiter=",", skiprows=1, usecols=[0, *range(3, len(header))]
    )
    assert numbers.min() >= 0 and numbers[:, 1].sum() == pytest.approx(16_000)
    estimate, *replicates = numbers[numbers[:, 0] < 10, 1:].sum(axis=0)
    spread = np.sqrt(np.mean(np.square(np.array(replicates) - estimate)))
    guess = server.admin.ask("age < 10", unchecked=True)
    assert estimate == pytest.approx(guess["count"], abs=guess["stderr"])
    scale = float(response.headers["x-replicate-scale"])
    assert scale * spread == pytest.approx(guess["stderr"], rel=0.3)
    both = server.admin.get(f"{DATASET}/synthetic.csv?replicates=true&rows=5")
    assert code(both) == (422, "invalid_request")
