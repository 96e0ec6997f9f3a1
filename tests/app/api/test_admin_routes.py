"""Drafts, and what load balancers send."""

from app.storage import tables
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, ROWS, code, csv


@only_sqlite
def test_a_draft_reads_its_file_and_stores_nothing(empty_server):
    admin, content = empty_server.admin, csv().replace(b",", b"|")
    draft = admin.ok("POST", "/v1/drafts?delimiter=|", content=content)
    assert [column["name"] for column in draft["schema"]["columns"]] == ["age", "sex", "town"]
    assert draft["rows"] == len(ROWS) and any("Review" in text for text in draft["warnings"])
    assert empty_server.count(tables.datasets) == empty_server.count(tables.fingerprints) == 0
    empty_server.load(content=content, schema=draft["schema"], mechanism="gaussian")

    refused = admin.post("/v1/drafts", content=b"a,b\n")
    assert code(refused) == (422, "invalid_file") and refused.json()["problems"]
    assert code(admin.post("/v1/drafts?delimeter=|", content=content)) == (422, "invalid_request")


@only_sqlite
def test_head_works_on_health_and_allow_lists_every_method(empty_server):
    anyone = empty_server.client(None)
    for path in ("/healthz", "/readyz"):
        assert (anyone.head(path).status_code, anyone.head(path).content) == (200, b"")
    allowed = {
        "/healthz": "GET, HEAD",
        "/console/icon.svg": "GET, HEAD",
        "/v1/datasets": "GET, POST",
        DATASET: "DELETE, GET, PATCH",
        f"{DATASET}/queries": "POST",
    }
    for path, methods in allowed.items():
        response = anyone.options(path)
        assert (code(response)[0], response.headers["allow"]) == (405, methods)
