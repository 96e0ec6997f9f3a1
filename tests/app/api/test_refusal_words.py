"""Refusals about the budget are read in every interface, so they name no field or route."""

import re

TOWNS = "SELECT town, COUNT(*) FROM people GROUP BY town"


def test_a_refusal_gives_percentages_and_a_way_out(server):
    admin, ana = server.admin, server.analyst(budget_share=0)
    for response, way_out in [
        (admin.statement(TOWNS, tolerance=1, max_cost=1), "to spend; widen the tolerance$"),
        (admin.statement(TOWNS, tolerance=50, max_cost=0), "0% allowed; .* raise the cost limit"),
        (admin.statement(TOWNS, max_cost=0), "unchecked it is free"),
        (admin.statement(TOWNS, stop_at=0), "allow more"),
        (admin.query(group_by=["town"], max_cost=0), "fewer groups"),
        (admin.query("age = 1", stop_at=0), "allow more"),
        (ana.statement(TOWNS), "has 0% left; the admin can raise it"),
    ]:
        detail = response.json()["detail"]
        assert re.search(rf"costs? [\d.]+% of the budget.*{way_out}", detail), detail
        assert "_" not in detail
    assert "/v1" not in ana.get("/v1/datasets/absent").json()["detail"]
