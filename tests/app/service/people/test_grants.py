"""What an analyst may spend when the admin names no share."""

import pytest

from tests.app.harness import DATASET

GRANT = f"{DATASET}/grants/ana"


@pytest.mark.parametrize("body", [None, {}, {"budget_share": None}])
def test_a_new_grant_gets_a_tenth_and_an_old_one_keeps_its_share(empty_server, body):
    admin = empty_server.admin
    empty_server.declare()
    empty_server.analyst(path=None)
    assert admin.ok("PUT", GRANT, body)["budget_share"] == 0.1
    for share in (0, 0.02, 1):
        admin.ok("PUT", GRANT, {"budget_share": share})
        assert admin.ok("PUT", GRANT, body)["budget_share"] == share
    admin.ok("DELETE", "/v1/analysts/ana")
    assert admin.ok("PUT", GRANT, body)["budget_share"] == 1
    admin.ok("DELETE", GRANT)
    assert admin.ok("PUT", GRANT, body)["budget_share"] == 0.1
