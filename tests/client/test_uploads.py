"""What an upload leaves behind, and what it says when its reply does not come."""

import httpx
import pytest

import halfspace
from app.storage import tables
from halfspace import uploads
from tests.app.harness import ADMIN_TOKEN, ROWS, SCHEMA, Server, csv

POLICY = {"epsilon": 1, "mechanism": "gaussian"}
VISITS = csv([(n // 60, *ROWS[n]) for n in range(9000)], "id,age,sex,town")
PEOPLE = SCHEMA | {"person": {"column": "id", "max_rows": 5}}


@pytest.fixture
def own_server(tmp_path):
    server = Server(f"sqlite:///{tmp_path / 'halfspace.db'}")
    yield server
    server.stop()


@pytest.fixture
def admin(own_server, monkeypatch):
    monkeypatch.setattr(uploads, "_POLL_SECONDS", 0)
    with halfspace.connect(own_server.url, ADMIN_TOKEN) as connection:
        yield connection.admin


@pytest.fixture
def network(monkeypatch):
    """Sets what happens to an upload in place of `send(request)`."""
    usual = httpx.Client.send

    def disturb(fate):
        def send(client, request, **options):
            if request.url.path != "/v1/uploads":
                return usual(client, request, **options)
            return fate(lambda: usual(client, request, **options), request)

        monkeypatch.setattr(httpx.Client, "send", send)

    return disturb


def test_a_refused_upload_leaves_no_dataset(admin, own_server):
    with pytest.raises(halfspace.DataError):
        admin.upload("people", csv([(1, "X", "Ayr")]), SCHEMA, POLICY)
    with pytest.raises(halfspace.PolicyError):
        admin.upload("people", csv(), SCHEMA, POLICY | {"accuracy": 1e-6})
    assert own_server.count(tables.datasets) == 0


@pytest.mark.parametrize("gateway", [False, True])
def test_a_lost_reply_to_an_accepted_upload_is_a_success(admin, network, gateway):
    def lose_reply(send, request):
        send()
        if gateway:
            return httpx.Response(504, text="<html>", request=request)
        raise httpx.ReadError("reset")

    network(lose_reply)
    with pytest.warns(halfspace.Warning, match="reply was lost"):
        assert admin.upload("people", csv(), SCHEMA, POLICY).info()["status"] == "ready"
    with pytest.raises(halfspace.IntegrityError):  # and never a success, for the earlier data
        admin.upload("people", csv(ROWS[:900]), SCHEMA, POLICY)


@pytest.mark.parametrize(("whole", "words"), [(False, "nothing was stored"), (True, "not known")])
def test_an_upload_that_did_not_arrive_says_what_is_known(admin, network, whole, words):
    def lose_request(_send, request):
        if whole:
            request.read()
        raise httpx.WriteError("broken pipe")

    network(lose_request)
    with pytest.raises(halfspace.UnavailableError, match=words):
        admin.upload("people", csv(), SCHEMA, POLICY)


def test_people_are_checked_first_and_planned_from_a_noisy_count(admin):
    checked = admin.check(VISITS, PEOPLE)
    assert (checked["rows"], checked["dropped_rows"]) == (750, 8250)
    policy = admin.plan(checked["rows"], PEOPLE, epsilon=1, accuracy=0.01)["recommended_policy"]
    assert policy == {"epsilon": 1, "delta": 1e-7, "accuracy": 0.01, "confidence": 0.95}
    with pytest.warns(halfspace.Warning) as told:
        dataset = admin.upload("visits", VISITS, PEOPLE, policy)
    assert dataset.info()["status"] == "ready" and "buys nothing" in str(told[-1].message)


def test_a_repeated_identifier_needs_the_admins_word(admin, own_server):
    with pytest.raises(halfspace.DataError) as refused:
        admin.upload("visits", VISITS, SCHEMA, POLICY)
    assert refused.value.code == "repeated_identifier" and own_server.count(tables.datasets) == 0
    column = refused.value.problem["problems"][0]["column"]
    assert admin.draft(VISITS, person=column)["schema"]["person"]["column"] == "id"
    schema = admin.draft(VISITS, protect="rows")["schema"]
    with pytest.warns(halfspace.Warning):
        assert admin.upload("visits", VISITS, schema, POLICY).info()["rows"] == 9000
