"""Every route against every role."""

import pytest

from app.service.people.tokens import first_admin_token
from tests.app.harness import ADMIN_TOKEN, DATASET, POLICY, SCHEMA, code

ANYONE, TOKEN, GRANTED, ADMIN = "anyone", "any token", "granted", "admin"
QUERY = {"where": "age > 3"}
STATEMENT = {"sql": "SELECT COUNT(*) FROM people WHERE age > 3"}
ONE = "/v1/datasets/{name}"

# Method, path, who may, a body, and the status for those who may. The admin goes last, in order.
ROUTES = [
    ("GET", "/healthz", ANYONE, None, 200),
    ("GET", "/readyz", ANYONE, None, 200),
    ("GET", "/metrics", ADMIN, None, 200),
    ("GET", "/v1/me", TOKEN, None, 200),
    ("POST", "/v1/plans", TOKEN, {"rows": 16_000, "policy": POLICY}, 200),
    ("POST", "/v1/drafts", ADMIN, None, 422),
    ("POST", "/v1/checks", ADMIN, None, 422),
    ("POST", "/v1/uploads", ADMIN, None, 422),
    ("GET", "/v1/datasets", TOKEN, None, 200),
    ("GET", "/v1/series", TOKEN, None, 200),
    ("GET", "/v1/series/{name}", GRANTED, None, 404),
    ("POST", "/v1/datasets", ADMIN, {"name": "new", "schema": SCHEMA, "policy": POLICY}, 201),
    ("GET", ONE, GRANTED, None, 200),
    ("PATCH", ONE, ADMIN, {}, 409),
    ("PUT", f"{ONE}/data", ADMIN, {}, 409),
    ("PUT", f"{ONE}/revision", ADMIN, None, 422),
    ("POST", f"{ONE}/retry", ADMIN, None, 409),
    ("POST", f"{ONE}/queries", GRANTED, QUERY, 200),
    ("POST", f"{ONE}/batches", GRANTED, {"queries": [QUERY]}, 200),
    ("POST", f"{ONE}/quotes", GRANTED, QUERY, 200),
    ("POST", "/v1/statements", GRANTED, STATEMENT, 200),
    ("POST", "/v1/statements/quotes", GRANTED, STATEMENT, 200),
    ("GET", f"{ONE}/history", GRANTED, None, 200),
    ("GET", f"{ONE}/synthetic.csv", GRANTED, None, 200),
    ("GET", f"{ONE}/ledger", ADMIN, None, 200),
    ("GET", f"{ONE}/halfspaces", ADMIN, None, 200),
    ("GET", f"{ONE}/spending", ADMIN, None, 200),
    ("GET", f"{ONE}/grants", ADMIN, None, 200),
    ("PUT", f"{ONE}/grants/{{analyst}}", ADMIN, {}, 200),
    ("DELETE", f"{ONE}/grants/{{analyst}}", ADMIN, None, 204),
    ("POST", "/v1/analysts", ADMIN, {"name": "new"}, 201),
    ("GET", "/v1/analysts", ADMIN, None, 200),
    ("POST", "/v1/analysts/{analyst}/rotate", ADMIN, None, 200),
    ("DELETE", "/v1/analysts/{analyst}", ADMIN, None, 204),
    ("GET", "/v1/populations", ADMIN, None, 200),
    ("PUT", "/v1/populations/{name}", ADMIN, {}, 200),
    ("GET", "/v1/populations/{name}", ADMIN, None, 200),
    ("POST", "/v1/populations/{name}/quotes", ADMIN, {"epsilon": 1}, 200),
    ("GET", "/v1/populations/{name}/report", ADMIN, None, 200),
    ("DELETE", ONE, ADMIN, None, 204),
]


def test_every_route_against_every_role(server):
    admin = server.admin
    paths = admin.ok("GET", "/openapi.json")["paths"]
    served = {(method.upper(), path) for path in paths for method in paths[path]}
    assert served == {route[:2] for route in ROUTES}

    granted, revoked, rotated, dropped = map(server.analyst, ["ana", "rex", "rob", "dot"])
    stranger = server.analyst("sue", path=server.declare("elsewhere"))
    for client in (revoked, rotated, dropped):
        client.ask(**QUERY)
    admin.ok("DELETE", "/v1/analysts/rex")
    admin.ok("DELETE", f"{DATASET}/grants/dot")
    renewed = server.client(admin.ok("POST", "/v1/analysts/rob/rotate")["token"])

    unknown = dict.fromkeys([TOKEN, GRANTED, ADMIN], (401, "unauthorized"))
    analyst = {ADMIN: (403, "forbidden")}
    ungranted = analyst | {GRANTED: (404, "not_found")}
    roles = [
        *((server.client(token), unknown) for token in (None, "wrong", ADMIN_TOKEN[:-1])),
        (revoked, unknown),
        (rotated, unknown),
        (stranger, ungranted),
        (dropped, ungranted),
        (granted, analyst),
        (renewed, analyst),
        (admin, {}),
    ]
    for number, (client, refusals) in enumerate(roles):
        for method, path, who, body, status in ROUTES:
            response = client.request(method, path.format(name="people", analyst="ana"), json=body)
            if who in refusals:
                assert code(response) == refusals[who], (number, method, path)
            else:
                assert response.status_code == status, (number, method, path, response.text)
            assert str(response.status_code) in paths[path][method.lower()]["responses"]


def test_a_dataset_without_a_grant_looks_like_none(empty_server):
    ana = empty_server.analyst(path=None)

    def seen():
        return [
            ana.request(method, path.format(name="people", analyst="ana"), json=body).text
            for method, path, _, body, _ in ROUTES
            if path.startswith(("/v1/datasets", "/v1/statements"))
        ]

    before = seen()
    empty_server.declare()
    assert seen() == before
    assert code(ana.get("/v1/datasets?deleted=true")) == (403, "forbidden")


def test_a_share_caps_spending_and_remembers_it(server):
    cost = server.admin.view()["plan"]["hard_query_cost"]
    ana, grant = server.analyst(budget_share=1.5 * cost), f"{DATASET}/grants/ana"
    server.noise.verdicts = ["hard"]
    assert ana.ask("age = 1")["cost"] == cost
    assert code(ana.query("age = 2")) == (409, "quota_exhausted") and server.noise.flips == 1
    assert ana.ask("age = 1")["kind"] == "repeat"
    assert ana.view()["status"] == "ready" and server.admin.ask("age = 3")["kind"] == "easy"

    server.admin.ok("DELETE", grant)
    assert server.admin.ok("GET", f"{DATASET}/grants")["items"] == []
    share = server.admin.ok("PUT", grant, {"budget_share": 1.5 * cost})
    assert share["spent"] == cost and share["remaining"] == pytest.approx(cost / 2)
    server.admin.ok("DELETE", "/v1/analysts/ana")
    renewed = server.admin.ok("POST", "/v1/analysts/ana/rotate?restore_grants=true")
    ana = server.client(renewed["token"])
    assert ana.view()["share"] == share
    assert code(ana.query("age = 2")) == (409, "quota_exhausted")

    server.admin.ok("PUT", grant, {"budget_share": 1})
    assert ana.ask("age = 2")["kind"] == "easy"


def test_a_new_token_gives_a_revoked_analyst_no_grant_unasked(server):
    admin, _ = server.admin, server.analyst("Ana").ask(**QUERY)
    admin.ok("DELETE", "/v1/analysts/ana")
    assert [each["revoked"] for each in admin.ok("GET", f"{DATASET}/grants")["items"]] == [True]
    spenders = admin.ok("GET", f"{DATASET}/spending")["by"]
    assert {each["analyst"]: each["revoked"] for each in spenders} == {None: False, "Ana": True}
    assert admin.ok("GET", "/v1/analysts")["items"][0]["grants"] == ["people"]

    renewed = admin.ok("POST", "/v1/analysts/ANA/rotate")
    ana = server.client(renewed["token"])
    assert renewed["name"] == "Ana" and code(ana.query(**QUERY)) == (404, "not_found")
    assert admin.ok("PUT", f"{DATASET}/grants/ana")["analyst"] == "Ana"
    assert ana.ask(**QUERY)["kind"] == "repeat"


def test_analysts_have_distinct_names_and_only_hashes_are_stored(empty_server):
    admin, name = empty_server.admin, "Zoë O'Neil <zoe@example.org>"
    zoe = empty_server.analyst(name, path=empty_server.declare())
    assert zoe.ok("GET", "/v1/me") == {"role": "analyst", "name": name}
    for taken in (name, name.upper(), "Admin"):
        assert code(admin.post("/v1/analysts", json={"name": taken})) == (409, "name_taken")
    assert code(admin.put(f"{DATASET}/grants/nobody")) == (404, "not_found")
    with empty_server.service.database.read() as connection:
        assert zoe.token not in str(connection.exec_driver_sql("SELECT * FROM analysts").all())
    admin.ok("DELETE", f"/v1/analysts/{name}")
    assert [line["revoked"] for line in admin.ok("GET", "/v1/analysts")["items"]] == [True]


def test_the_first_admin_token_is_made_once_and_a_configured_one_replaces_it(start_server):
    plain, configured = start_server(admin_token=None), start_server()
    assert code(plain.admin.get("/v1/me")) == (401, "unauthorized")
    token = first_admin_token(plain.service.database)
    assert first_admin_token(configured.service.database) is None
    assert plain.client(token).ok("GET", "/v1/me")["role"] == "admin"
    assert code(configured.client(token).get("/v1/me")) == (401, "unauthorized")
