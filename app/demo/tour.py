"""Starts a real server, and uses it over HTTP as an admin and an analyst would."""

import json
import tempfile
import textwrap
import threading
from functools import partial
from importlib.resources import files
from pathlib import Path

import uvicorn

import halfspace
from app import server
from app.service.people.tokens import new_token
from app.settings import Settings
from halfspace.rounding import percent
from halfspace.summary import privacy
from halfspace.values import Json

_FILES = files("app.demo")
_RATES = """\
SELECT sex, COUNT(*) AS people, AVG(age) AS age, 100 * AVG(income = '50K+') AS percent_50k
FROM census WHERE age >= 18 GROUP BY sex"""
_REGRESSION = """\
SELECT * FROM logistic_regression((
    SELECT income = '50K+', sex, age / 10 AS decade FROM census WHERE weeks_worked = 52))"""
_SMALL_GROUP = """\
SELECT COUNT(*) AS people FROM census
WHERE occupation = 'Sales' AND sex = 'Male' AND age < 40 AND income = '50K+'"""
_TOLERANCE = 60

_say = partial(print, flush=True)


class DemoError(Exception):
    pass


def run_demo(port: int, once: bool) -> None:
    failures: list[Exception] = []
    with (
        server.listen("127.0.0.1", port) as listener,
        tempfile.TemporaryDirectory(prefix="halfspace-demo-") as folder,
        server.until_stopped(),
    ):
        token, url = new_token(), server.address(listener)
        database = f"sqlite:///{Path(folder, 'demo.db')}"
        settings = Settings(
            database_url=database, state_dir=Path(folder), admin_token=token, log_level="warning"
        )
        running = uvicorn.Server(server.configure(settings))

        def guide() -> None:
            try:
                _tour(url, token, once)
            except Exception as error:
                if not running.should_exit:
                    failures.append(error)
            if once or failures:
                running.should_exit = True

        threading.Thread(target=guide, name="demo", daemon=True).start()
        running.run([listener])
        if not running.started:
            raise DemoError("the demo's server could not start")
    if failures:
        raise DemoError(f"the demo failed: {failures[0]}")


def _tour(url: str, admin_token: str, once: bool) -> None:
    _say("Uploading and surveying the census table (the first run also compiles the kernels) ...")
    schema = json.loads(_FILES.joinpath("census.schema.json").read_bytes())
    content = _FILES.joinpath("census.csv.gz").read_bytes()
    with halfspace.connect(url, admin_token) as db:
        view = db.admin.upload("census", content, schema, {"epsilon": 1}).info()
        token = db.admin.add_analyst("analyst")
        db.admin.grant("census", "analyst", share=1)

    with halfspace.connect(url, token) as db:
        _say(f"\n{_RATES}\n\n{db.sql(_RATES)}\n\n{_basis(view)}")
        _say(f"\n{_REGRESSION}\n\n{db.sql(_REGRESSION)}")
        _say(f"\n{_SMALL_GROUP}\n\n{db.sql(_SMALL_GROUP).to_text(guaranteed=True)}")
        for heading in (f"The same, bought to within {_TOLERANCE} rows:", "And once more:"):
            _say(f"\n{heading}\n\n{db.sql(_SMALL_GROUP, tolerance=_TOLERANCE)}")

    _say(f"\nData: {_FILES.joinpath('CREDIT.txt').read_text(encoding='utf-8')}")
    _say(f"Admin token:   {admin_token}\nAnalyst token: {token}\n")
    _say("For `halfspace ask` and `halfspace.connect()`, in another terminal:")
    _say(f"export HALFSPACE_URL={url} HALFSPACE_TOKEN={token}\n")
    _say(
        f"curl -s {url}/v1/datasets/census/queries -H 'Authorization: Bearer {token}' "
        """-H 'Content-Type: application/json' -d '{"where": "age >= 65"}'\n"""
    )
    _say(f"Console, as the admin:   {url}/#token={admin_token}")
    _say(f"Console, as the analyst: {url}/#token={token}")
    if not once:
        _say("\nServing. Ctrl-C stops the server and deletes its database.")


def _basis(view: Json) -> str:
    """What the figures rest on."""
    policy, plan = view["policy"], view["plan"]
    return textwrap.fill(
        f"These rest on {view['rows']:,} rows and one budget of {privacy(policy)}, of which the "
        f"survey at upload spent {percent(view['budget']['spent'])}. A likely range is calibrated "
        f"to hold for {percent(policy['confidence'])} of ordinary questions, and is no guarantee. "
        f"The guarantee is wider: with that confidence, every checked count is within "
        f"{plan['error_bound']:,} rows, however many are asked. An answer is free unless the check "
        f"finds the model wrong, and the budget allows for {view['max_hard_queries']:,} of those.",
        width=96,
    )
