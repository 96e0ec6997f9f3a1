"""What `Dataset.count` may spend without its asker's word."""

import pytest

import halfspace
from tests.app.harness import ADMIN_TOKEN
from tests.client.test_uploads import own_server  # noqa: F401


def test_it_stops_at_the_limit_and_goes_on_when_asked_again(own_server, monkeypatch):  # noqa: F811
    own_server.load()
    with halfspace.connect(own_server.url, ADMIN_TOKEN) as db:
        people = db.dataset("people")
        limit = 2.5 * people.info()["plan"]["hard_query_cost"]
        monkeypatch.setattr("halfspace.dataset.ASK_ABOVE", limit)
        own_server.noise.verdicts = ["hard"] * 1000
        stopped = people.count("age < 5", "age")
        assert 0 < stopped.cost <= limit and None in stopped["count"]
        assert "no answer" in stopped.warnings[-1]
        own_server.noise.verdicts = []
        assert None not in people.count("age < 5", "age")["count"]
        with pytest.raises(halfspace.CostError, match="pass max_cost="):
            people.count("age = 7", tolerance=10)
