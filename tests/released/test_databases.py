"""What a release stored opens whole under today's code, and goes on from where it stood."""

import copy
from types import SimpleNamespace

import pytest

from app.storage import releases
from mechanism.model import calibration
from tests.app.databases import KINDS, scratch_database
from tests.app.harness import Server, code, eventually
from tests.released import study
from tests.released.releases import RELEASES, recorded, restore

PEOPLE, RESERVED, HALFWAY = (f"/v1/datasets/{name}" for name in ("people", "reserved", "halfway"))
VISITS = "/v1/datasets/visits"
BOUND = int(study.POLICY["accuracy"] * study.ROWS)
DATABASES = [f"{release}/{kind}" for release in RELEASES for kind in KINDS]

with_statements = pytest.mark.parametrize("opened", DATABASES[len(KINDS) :], indirect=True)
"""The first release had neither statements nor tables of people."""


@pytest.fixture(scope="module", params=DATABASES)
def opened(request, tmp_path_factory):
    """A server on the captured database, with what it showed before any test asked a thing."""
    release, kind = request.param.split("/")
    record = recorded(release, f"{kind}.json.gz")
    with scratch_database(kind, tmp_path_factory.mktemp(kind)) as url:
        restore(release, url)
        server = Server(url, admin_token=None)
        try:
            clients = {who: server.client(token) for who, token in record["tokens"].items()}
            server.admin = clients["admin"]
            eventually(lambda: server.ledger(RESERVED) != ["reserved"])
            assert server.prepared(HALFWAY) == "ready"
            seen = [(then, clients[then["who"]].get(then["path"])) for then in record.pop("seen")]
            yield SimpleNamespace(server=server, seen=seen, **record, **clients)
        finally:
            server.stop()


def lost(then, now, where=""):
    """Where `now` lacks or alters a part of `then`. An object may have gained fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        parts = [(then[key], now.get(key, ...), f"{where}.{key}") for key in then]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        parts = [(old, new, f"{where}[]") for old, new in zip(then, now, strict=True)]
    else:
        return [] if then == now else [f"{where}: {then!r} became {now!r}"]
    return [fault for part in parts for fault in lost(*part)]


def test_the_comparison_can_fail():
    then = {"items": [{"spent": 0.5, "by": None}]}
    assert lost(then, {"items": [{"spent": 0.5, "by": None, "new": 1}], "new": 2}) == []
    for items in ([], [{"spent": 0.5}], [{"spent": 0.4, "by": None}], then["items"] * 2):
        assert lost(then, {"items": items})


def page(opened, path):
    """As the admin saw it under the release, and on opening."""
    then, now = next((t, n) for t, n in opened.seen if (t["who"], t["path"]) == ("admin", path))
    return copy.deepcopy(then["body"]), now.json()


def test_every_token_sees_what_it_saw(opened):
    settled = [pair for pair in opened.seen if not pair[0]["path"].startswith((RESERVED, HALFWAY))]
    assert {then["status"] for then, _ in settled} == {200, 401, 403, 404}
    for then, now in settled:
        where = f"{then['who']} {then['path']}"
        assert now.status_code == then["status"], where
        assert lost(then["body"], now.json(), where) == []


def test_stored_datasets_count_in_the_default_population(opened):
    lists = (opened.admin.ok("GET", f"/v1/datasets?deleted={flag}") for flag in (False, True))
    listed = [each for shown in lists for each in shown["items"]]
    policies = {each["id"]: each["policy"] for each in listed if each["name"] != "empty"}
    report = opened.admin.ok("GET", "/v1/populations/default/report")
    reported = {each["id"]: each for each in report["datasets"]}
    assert reported.keys() == policies.keys()
    for total in ("epsilon", "delta"):
        assert report[total] == pytest.approx(sum(each[total] for each in policies.values()))
    access = {each["analyst"]: each for each in reported[page(opened, PEOPLE)[1]["id"]]["access"]}
    assert (access["ana"]["since"], access["ana"]["ended"]) == (None, None)
    assert any(each["ended"] for each in access.values())


def test_every_answer_repeats_for_nothing(opened):
    def as_repeated(reply):
        same = {k: v for k, v in reply.items() if k not in ("budget_remaining", "warnings")}
        if "aggregate" in same:  # computed from its counts anew, in floating point
            same |= {k: pytest.approx(same[k], rel=1e-11) for k in ("value", "interval")}
        if "groups" in same:
            same["groups"] = [as_repeated(group) for group in same["groups"]]
        return same | {k: v for k, v in {"kind": "repeat", "cost": 0}.items() if k in same}

    assert {"easy", "hard", "direct"} <= {each["reply"].get("kind") for each in opened.asked}
    noise = opened.server.noise
    before = noise.flips, noise.draws
    for each in opened.asked:
        again = opened.admin.ok("POST", f"{each['path']}/queries", each["query"])
        assert lost(as_repeated(each["reply"]), again, str(each["query"])) == []
    assert (noise.flips, noise.draws) == before


def estimates(reply):
    return reply.get("groups", [reply])


def test_a_survey_with_no_moments_gives_no_calibration(opened):
    with opened.server.service.database.read() as connection:
        rounds = releases.rounds(connection, page(opened, PEOPLE)[1]["id"])
    assert rounds and calibration.scales(rounds) == calibration.UNCALIBRATED


def test_stored_answers_and_models_get_likely_ranges_for_nothing(opened):
    server = opened.server

    def spending():
        return opened.admin.lines("ledger"), server.noise.flips, server.noise.draws

    before = spending()
    for each in opened.asked:
        if not each["path"].startswith("/v1/datasets/paper"):
            for again in estimates(
                opened.admin.ok("POST", f"{each['path']}/queries", each["query"])
            ):
                (low, high), (lowest, highest) = again["likely"], again["interval"]
                assert lowest <= low <= again.get("count", again.get("value")) <= high <= highest
                assert "value" in again or (low < high and again["stderr"] > 0)

    groups = opened.bo.ask("town = 'Ayr'", group_by=["age", "seen"], unchecked=True)["groups"]

    def held(town):
        def truth(age):  # the table is the same in each month
            return study.truth(lambda row: (row["age"], row["town"]) == (age, town)) / 3

        return sum(g["likely"][0] <= truth(g["key"]["age"]) <= g["likely"][1] for g in groups)

    # Thirty ranges that each held nine times in ten would fail this once in 10,000 runs.
    assert len(groups) == 30 and held("Ayr") >= 20 > held("no such town")
    assert max(g["likely"][1] - g["likely"][0] for g in groups) < BOUND / 2
    assert spending() == before
    assert set(server.ledger()) <= {"verdict", "count", "direct"}


@with_statements
def test_what_statements_paid_for_is_not_bought_again(opened):
    server, paths = opened.server, (PEOPLE, VISITS, "/v1/datasets/gaussian")

    def spending():
        return [server.admin.lines("ledger", path) for path in paths], server.noise.draws

    before = spending()
    assert {"easy", "hard", "direct"} == {each["reply"]["kind"] for each in opened.statements}
    for each in opened.statements:
        then, now = each["reply"], opened.admin.run(**each["request"])
        assert lost(then["columns"], now["columns"]) == [] and len(now["rows"]) == len(then["rows"])
        if then["kind"] == "direct":
            assert now["kind"] == "repeat" and now["intervals"] == then["intervals"]
    assert spending() == before


@with_statements
def test_a_table_of_people_keeps_its_cap_and_its_noisy_number_of_rows(opened):
    then, now = page(opened, VISITS)
    kept = study.PATIENTS // 3 * (1 + 2 + 2)
    assert now["rows"] == then["rows"] != kept and now["rows_exact"] is False
    sql = "SELECT COUNT(*), COUNT(DISTINCT patient) FROM visits WHERE sex = 'F'"
    reply = opened.ana.run(sql, tolerance=300)
    # The noise is seeded, and each bound is twice the tolerance.
    assert reply["rows"] == [pytest.approx([kept / 2, study.PATIENTS / 2], abs=600)]
    opened.server.noise.verdicts = ["hard"]
    hard = opened.ana.ask("ward = 'C'", path=VISITS)
    assert (hard["kind"], hard["cost"]) == ("hard", then["plan"]["hard_query_cost"])
    assert hard["interval"][0] <= study.PATIENTS // 3 * 2 <= hard["interval"][1]


def test_the_open_reservation_stays_spent_against_its_asker(opened):
    then, now = page(opened, f"{RESERVED}/ledger")
    was = then["items"][-1]
    assert was["kind"] == "reserved"
    then["items"][-1] = {"kind": "forfeit", "amount": was["amount"], "analyst": "ana"}
    assert lost(then, now) == []
    then, now = page(opened, RESERVED)
    assert lost(then | {"hard_queries": then["hard_queries"] + 1}, now) == []
    assert page(opened, f"{RESERVED}/grants")[1]["items"][0]["spent"] == was["amount"] / 2**60
    assert opened.ana.ask("ill", path=RESERVED)["kind"] == "easy"


def test_the_half_done_survey_is_finished_within_its_plan(opened):
    then, now = (body["items"] for body in page(opened, f"{HALFWAY}/ledger"))
    if then[-1]["kind"] == "reserved":  # the first release reserved nothing for a round
        then[-1] = {"kind": "forfeit", "amount": then[-1]["amount"]}
    assert 0 < len(then) < len(now) and lost(then, now[: len(then)]) == []
    assert {line["kind"] for line in now[len(then) :]} == {"survey"}
    then, now = page(opened, HALFWAY)
    assert then["status"] == "preparing" and lost(then["plan"], now["plan"]) == []
    # Its later rounds are today's, which may leave a little of the share to the analysts.
    assert 0.85 < now["budget"]["spent"] / then["plan"]["survey_share"] < 1 + 1e-9
    answer = opened.admin.ask("town = 'Ayr' AND ill", path=HALFWAY)
    truth = study.truth(lambda line: (line["town"], line["ill"]) == ("Ayr", "true"))
    assert abs(answer["count"] - truth) < BOUND / 5


def test_new_queries_are_answered_at_the_stored_prices(opened):
    truth = study.truth(lambda line: line["age"] < 5 and line["town"] == "Rye")
    easy = opened.bo.ask("age < 5 AND town = 'elsewhere'", unchecked=True)
    assert abs(easy["count"] - truth) < BOUND / 5
    assert code(opened.bo.query("age < 5 AND town = 'elsewhere'")) == (409, "quota_exhausted")
    assert opened.ana.ask("age < 5 AND town = 'elsewhere'")["kind"] == "easy"

    ledger, plan = opened.server.ledger(PEOPLE), page(opened, PEOPLE)[0]["plan"]
    opened.server.noise.verdicts = ["hard"]
    hard = opened.ana.ask("age < 3 AND pay < 10.5 AND NOT ill")
    truth = study.truth(lambda row: row["age"] < 3 and row["pay"] == 5 and row["ill"] == "false")
    assert (hard["kind"], hard["cost"]) == ("hard", plan["hard_query_cost"])
    assert abs(hard["count"] - truth) <= BOUND
    direct = opened.ana.ask("seen = '2020-03' AND visits = 0", tolerance=200)
    assert direct["kind"] == "direct" and abs(direct["count"] - study.ROWS / 6) <= 400
    assert opened.server.ledger(PEOPLE) == [*ledger, "verdict", "count", "direct"]
    assert opened.ana.get(f"{PEOPLE}/synthetic.csv?rows=5").text.count("\n") == 6


@pytest.mark.parametrize("name", ["gaussian", "laplace", "paper", "paper-basic"])
def test_the_other_mechanisms_go_on(opened, name):
    path = f"/v1/datasets/{name}"
    answer = opened.admin.ask("ill IS NULL", path=path)
    truth = page(opened, path)[0]["rows"] // study.ROWS * study.truth(lambda row: row["ill"] == "?")
    assert answer["kind"] in ("easy", "hard")
    assert answer["interval"][0] <= truth <= answer["interval"][1]


def test_a_deleted_upload_is_still_recognised_and_an_empty_dataset_takes_its_rows(opened):
    admin, path = opened.admin, "/v1/datasets/empty"
    assert code(admin.put(f"{path}/data", content=study.content(2))) == (409, "duplicate_upload")
    reordered = b"".join(sorted(study.content().splitlines(keepends=True), reverse=True))
    assert code(admin.put(f"{path}/data", content=reordered)) == (409, "duplicate_upload")
    admin.ok("PATCH", path, {"policy": study.POLICY | {"mechanism": "gaussian"}})
    assert admin.ok("PUT", f"{path}/data", content=study.content(3))["rows"] == 3 * study.ROWS
