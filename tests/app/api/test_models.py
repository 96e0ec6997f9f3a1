"""Models, survey weights and sampling error through the API."""

import pytest

from app.api import replies
from tests.app.conftest import only_sqlite
from tests.app.harness import code

MODEL = "SELECT * FROM logistic_regression((SELECT sex = 'F', age, town FROM people))"
WOMEN = "SELECT AVG(sex = 'F') FROM people"


def refused(client, sql, **fields):
    return code(client.post("/v1/statements", json={"sql": sql, **fields}))


@only_sqlite
def test_a_model_is_free_and_the_same_after_a_restart(server):
    ana = server.analyst()
    first = ana.run(MODEL, sampling=True)
    replies.Result.model_validate(first, extra="forbid")
    assert (first["kind"], first["cost"], len(first["rows"])) == ("unchecked", 0, 4)
    assert first["models"][0]["left_out"] == pytest.approx(4000, rel=0.05)
    assert ana.lines("history")[0]["query"] == {"sql": MODEL, "sampling": True}
    server.service.cache.drop(1)
    assert ana.run(MODEL, sampling=True) == first
    assert ana.run(MODEL, "/quotes")["max_cost"] == 0

    collinear = f"{MODEL.replace('town', 'age + 1')}, ({WOMEN} WHERE age > 3)"
    assert refused(ana, collinear) == (422, "model_failed")
    assert refused(ana, MODEL, tolerance=10) == (422, "invalid_query")
    assert server.noise.flips == 0 and server.ledger() == []

    plain, sampled = ana.run(WOMEN), ana.run(WOMEN, sampling=True)
    assert (plain["rows"], plain["intervals"]) == (sampled["rows"], sampled["intervals"])
    assert plain["stderr"] < sampled["stderr"]


@only_sqlite
def test_a_mechanism_with_no_model_has_sampling_error_and_no_regression(empty_server):
    empty_server.load(mechanism="gaussian")
    admin = empty_server.admin
    assert refused(admin, MODEL) == (422, "unsupported")
    plain, sampled = (admin.run(WOMEN, tolerance=30, sampling=flag) for flag in (False, True))
    assert plain["stderr"] < sampled["stderr"]
