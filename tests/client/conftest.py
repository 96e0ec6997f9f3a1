"""One real server for all of these tests. None of them uses the default address."""

import itertools

import pandas as pd
import pytest

import halfspace
from tests.app.harness import ADMIN_TOKEN, Server

VISITS = {
    "description": "Stays in <i>2020</i>",
    "columns": [
        {"name": "=ward", "type": "category", "values": ["=A", "NA", "<b>$1 to $2\x1b", "7"]},
        {"name": "day", "type": "date", "min": "2020-01-01", "max": "2020-03-31", "unit": "month"},
        {"name": "order", "type": "category", "values": ["low", "high"], "ordered": True},
        {"name": "ill", "type": "boolean", "nullable": True},
        {
            "name": "weight",
            "type": "number",
            "edges": [0, 50.5, 100],
            "description": "Kg, 'dry'\x1b",
        },
    ],
}


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """With the harness's `people`, and `visits`, which has awkward names and every type."""
    server = Server(f"sqlite:///{tmp_path_factory.mktemp('client') / 'db'}")
    server.load()
    wards, days = VISITS["columns"][0]["values"], ["2020-01-05", "2020-02-05", "2020-03-05"]
    cells = itertools.product(wards, days, ["low", "high"], ["true", "false", ""], [20, 70])
    frame = pd.DataFrame([*cells] * 100, columns=[column["name"] for column in VISITS["columns"]])
    server.load("visits", frame.to_csv(index=False).encode(), VISITS)
    yield server
    server.stop()


@pytest.fixture
def db(served, monkeypatch):
    monkeypatch.setenv("HALFSPACE_URL", served.url)
    monkeypatch.setenv("HALFSPACE_TOKEN", ADMIN_TOKEN)
    with halfspace.connect() as connection:
        yield connection
