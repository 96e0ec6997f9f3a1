"""Series, and statements on several datasets, through the API."""

import pytest
import sqlalchemy as sa

from app.api import replies
from app.service.budget import queue
from tests.app.api.test_populations import upload
from tests.app.conftest import only_sqlite
from tests.app.harness import POLICY, ROWS, SCHEMA, code, csv

PARTS = "y1", "y2"
PATHS = [f"/v1/datasets/{name}" for name in PARTS]
GRANT = "/v1/datasets/years/grants/ana"
BY_SEX = "SELECT sex, COUNT(*) AS n FROM years WHERE age >= 10 GROUP BY 1"
TRUE = 2 * sum(age >= 10 and sex == "F" for age, sex, _ in ROWS)
CHANGE = (
    "SELECT b.n - a.n FROM (SELECT COUNT(*) AS n FROM y1 WHERE age < 9) a, "
    "(SELECT COUNT(*) AS n FROM y2 WHERE age < 9) b"
)


def add_part(server, name, series="years", **fields):
    server.admin.ok("POST", "/v1/datasets", {"name": name, "series": series, **fields})
    server.admin.ok("PUT", f"/v1/datasets/{name}/data?allow_duplicate=true", content=csv())
    assert server.prepared(f"/v1/datasets/{name}") == "ready"


def years(server, mechanism="median"):
    """Two parts with the same rows, and an analyst who may spend half of each."""
    add_part(server, "y1", schema=SCHEMA, policy=POLICY | {"mechanism": mechanism}, population="p")
    ana = server.analyst(path="/v1/datasets/years", budget_share=0.5)
    add_part(server, "y2")
    return ana


def run(client, sql, **fields):
    reply = client.run(sql, **fields)
    replies.Result.model_validate(reply, extra="forbid")
    return reply


def costs(reply):
    return [part["cost"] for part in reply["parts"]]


def test_each_part_is_checked_charged_and_recorded_apart(empty_server):
    server, ana = empty_server, years(empty_server)
    easy, bound = run(ana, BY_SEX), ana.view(PATHS[0])["plan"]["error_bound"]
    assert (easy["dataset"], easy["kind"], costs(easy)) == ("years", "easy", [0, 0])
    assert (server.noise.flips, easy["interval_confidence"]) == (2, 0.9)
    count = easy["rows"][0][1]
    assert easy["intervals"][0][1] == [count - 2 * bound, count + 2 * bound]
    assert abs(count - TRUE) < 5 * easy["stderr"][0][1]
    again = run(ana, BY_SEX)
    assert (again["kind"], again["rows"], server.noise.flips) == ("repeat", easy["rows"], 2)

    server.noise.verdicts = ["hard"]
    hard = run(ana, CHANGE)
    first, second = hard["parts"]
    assert (hard["kind"], first["kind"], second["kind"]) == ("hard", "hard", "easy")
    assert hard["cost"] == first["cost"] > second["cost"] == 0
    for path, part in zip(PATHS, hard["parts"], strict=True):
        line = ana.lines("history", path)[-1]["reply"]
        assert (line["rows"], line["cost"]) == (hard["rows"], part["cost"])
        assert ana.view(path)["budget"]["remaining"] == part["budget_remaining"]
    assert [server.ledger(path) for path in PATHS] == [["verdict", "count"], []]

    # With nothing left of one share, a statement that was answered still repeats.
    server.admin.ok("PUT", f"{PATHS[1]}/grants/ana", {"budget_share": 0})
    flips = server.noise.flips
    assert run(ana, BY_SEX)["rows"] == easy["rows"] and server.noise.flips == flips
    refused = ana.statement(BY_SEX.replace("10", "11"))
    assert code(refused) == (409, "quota_exhausted") and server.noise.flips == flips
    assert refused.json()["detail"].startswith("y2: ")
    only_first = run(ana, BY_SEX.replace("10", "11 AND part = 'y1'"))
    assert server.noise.flips == flips + 1 and costs(only_first) == [0, 0]


@only_sqlite
def test_spend_is_for_each_part_and_equal_tables_have_unrelated_errors(empty_server):
    ana = years(empty_server)
    model = "SELECT * FROM linear_regression((SELECT age, sex, part FROM years WHERE age > 3))"
    for sql in (BY_SEX, model):
        quote = ana.run(sql, "/quotes", spend=0.1)
        replies.StatementQuote.model_validate(quote, extra="forbid")
        bought = run(ana, sql, spend=0.1)
        assert costs(bought) == [part["min_cost"] for part in quote["parts"]]
        assert costs(bought) == pytest.approx([0.1, 0.1], rel=0.3)
        after = quote["margins"]["after"][-1][1]
        assert after == pytest.approx(2.2 * bought["stderr"][-1][1], rel=0.6)
        assert costs(run(ana, sql, spend=0.1)) == [0, 0]
    assert bought["rows"][-1][0] == "part=y2"
    alone = ana.run("SELECT COUNT(*) FROM y1 WHERE age < 9", unchecked=True)["stderr"][0][0]
    assert run(ana, CHANGE, unchecked=True)["stderr"][0][0] > 0.7 * alone
    plain, sampled = (run(ana, BY_SEX, unchecked=True, sampling=s) for s in (False, True))
    assert sampled["stderr"][0][1] > 2 * plain["stderr"][0][1]


@only_sqlite
def test_bought_noise_is_unrelated_and_a_later_refusal_keeps_the_charge(empty_server, monkeypatch):
    server, ana = empty_server, years(empty_server, "gaussian")
    alone = ana.run("SELECT COUNT(*) FROM y1 WHERE age < 9")["stderr"][0][0]
    assert run(ana, CHANGE)["stderr"][0][0] > 0.7 * alone

    submit = queue.submit

    async def after_a_lowered_share(service, dataset, request):
        if dataset.name == "y2":
            await service.quick(server.admin.ok, "PUT", GRANT, {"budget_share": 0})
        await submit(service, dataset, request)

    with monkeypatch.context() as patched:
        patched.setattr(queue, "submit", after_a_lowered_share)
        refused = ana.statement(BY_SEX)
    assert code(refused) == (409, "quota_exhausted") and "paid in y1" in refused.text
    assert ana.lines("history", PATHS[0])[-1]["reply"]["unfinished"]
    server.admin.ok("PUT", GRANT, {"budget_share": 0.5})
    first, second = costs(run(ana, BY_SEX))
    assert first == 0 < second

    server.admin.ok("PUT", f"{PATHS[0]}/revision?changes=10", content=csv(ROWS[1:]))
    revised = run(ana, BY_SEX)["parts"]
    assert [(part["revision"], part["cost"] > 0) for part in revised] == [(1, True), (0, False)]

    staged = run(ana, "SELECT COUNT(*) FROM y2 WHERE age > (SELECT AVG(age) FROM y1)")
    assert [part["dataset"] for part in staged["parts"]] == ["y1", "y2"] and all(costs(staged))


def test_a_series_has_defaults_grants_and_a_name_of_its_own(empty_server):
    server, ana = empty_server, years(empty_server, "gaussian")
    admin = server.admin
    first, second = map(admin.view, PATHS)
    assert all(first[field] == second[field] for field in ("schema", "policy", "population"))
    assert [ana.view(path)["share"]["budget_share"] for path in PATHS] == [0.5, 0.5]
    (listed,) = ana.ok("GET", "/v1/series")["items"]
    assert listed == ana.view("/v1/series/YEARS") and listed["rows"] == 2 * len(ROWS)
    assert listed["schema"]["columns"][-1]["values"] == listed["parts"] == list(PARTS)
    columns = "SELECT column_name FROM information_schema.columns WHERE table_name = 'years'"
    assert ana.run(columns)["rows"] == [["age"], ["sex"], ["town"], ["part"]]
    assert run(ana, "SELECT part, COUNT(*) FROM years GROUP BY 1")["rows"][1] == ["y2", len(ROWS)]

    declared = {"schema": SCHEMA, "policy": POLICY}
    with_part = {"columns": [{"name": "Part", "type": "boolean"}]}
    for body, refusal in [
        ({"name": "Years", **declared}, (409, "name_taken")),
        ({"name": "z", "series": "Y1", **declared}, (409, "name_taken")),
        ({"name": "z", "series": "z", **declared}, (409, "name_taken")),
        ({"name": "z", "series": "new"}, (422, "invalid_request")),
        ({"name": "z", "series": "years", "schema": with_part}, (422, "invalid_request")),
    ]:
        assert code(admin.post("/v1/datasets", json=body)) == refusal

    stranger = server.analyst("bob", None)
    assert code(stranger.statement(BY_SEX)) == (404, "not_found")
    assert "y1" not in stranger.statement(BY_SEX).text
    admin.ok("DELETE", f"{PATHS[1]}/grants/ana")
    assert ana.statement(BY_SEX).json()["suggestions"] == ["y1"] and server.noise.draws == 0
    assert ana.ok("GET", "/v1/series")["items"] == []

    assert admin.ok("PUT", GRANT)["budget_share"] == 0.5 and run(ana, BY_SEX)["cost"]
    admin.ok("DELETE", GRANT)
    add_part(server, "y3")
    assert ana.ok("GET", "/v1/datasets")["items"] == []

    # A series whose parts are all deleted takes its grants with it.
    admin.ok("PUT", GRANT)
    for name in (*PARTS, "y3"):
        admin.ok("DELETE", f"/v1/datasets/{name}")
    add_part(server, "y4", schema=SCHEMA, policy=POLICY | {"mechanism": "gaussian"})
    assert ana.ok("GET", "/v1/datasets")["items"] == []


@only_sqlite
def test_tools_see_a_series_as_a_table(empty_server):
    server, ana = empty_server, years(empty_server, "gaussian")
    address = f"ana:{ana.token}@127.0.0.1"
    for url in (
        f"halfspace://{address}:{ana.base_url.port}",
        f"postgresql+psycopg://{address}:{server.pg_port}/halfspace",
    ):
        engine = sa.create_engine(url, poolclass=sa.NullPool)
        assert sorted(sa.inspect(engine).get_table_names()) == [*PARTS, "years"]
        table = sa.Table("years", sa.MetaData(), autoload_with=engine)
        counts = sa.select(table.c.part, sa.func.count()).where(table.c.age > 3).group_by("part")
        with engine.connect() as connection:
            assert [part for part, _ in connection.execute(counts)] == list(PARTS)


@only_sqlite
def test_a_series_whose_only_part_is_defined_anew_leaves_no_grant_behind(empty_server):
    declared = {"name": "y1", "series": "years", "schema": SCHEMA, "policy": POLICY}
    empty_server.admin.ok("POST", "/v1/datasets", declared)
    ana = empty_server.analyst(path="/v1/datasets/years")
    assert upload(empty_server, "y1").status_code == 202
    assert upload(empty_server, "other", series="years").status_code == 202
    assert ana.ok("GET", "/v1/datasets")["items"] == []
