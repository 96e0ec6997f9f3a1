"""Starts a real server, and uses it over HTTP as an admin and an analyst would."""

import json
import tempfile
import threading
import time
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import httpx
import uvicorn

from app import server
from app.service.tokens import new_token
from app.settings import Settings

_FILES = files("app.demo")
_DATASET = "/v1/datasets/census"
_POLICY = {"epsilon": 1, "delta": 1e-6, "accuracy": 0.01}
_QUERIES: list[dict[str, Any]] = [
    {"where": "age BETWEEN 30 AND 39 AND sex = 'Female'"},
    {"where": "sex = 'Female' AND age >= 30 AND age < 40"},
    {"where": "weeks_worked = 52 AND (race <> 'White' OR age > 60)"},
    {"where": "income = '50K+'", "group_by": ["sex"]},
    {"where": "age >= 85", "tolerance": 100},
    {"sql": "SELECT AVG(age) FROM census WHERE weeks_worked > 0"},
]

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
        settings = Settings(database_url=database, admin_token=token, log_level="warning")
        running = uvicorn.Server(server.configure(settings))

        def guide() -> None:
            try:
                with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                    _tour(client, token, once)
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


def _tour(client: httpx.Client, admin_token: str, once: bool) -> None:
    admin = partial(_call, client, admin_token)
    _say("Uploading the census table, at epsilon 1, delta 1e-6 and accuracy 1% ...")
    schema = json.loads(_FILES.joinpath("census.schema.json").read_bytes())
    admin("POST", "/v1/datasets", json={"name": "census", "schema": schema, "policy": _POLICY})
    upload = admin("PUT", f"{_DATASET}/data", content=_FILES.joinpath("census.csv.gz").read_bytes())
    token = admin("POST", "/v1/analysts", json={"name": "analyst"})["token"]
    admin("PUT", f"{_DATASET}/grants/analyst")

    _say(f"Surveying {upload['rows']:,} rows (the first run also compiles the kernels) ...")
    while (status := admin("GET", _DATASET)["status"]) == "preparing":
        time.sleep(0.2)
    if status != "ready":
        raise DemoError(f"the dataset's status is {status}")
    for query in _QUERIES:
        _show(query, _call(client, token, "POST", f"{_DATASET}/queries", json=query))

    url = str(client.base_url).rstrip("/")
    _say(f"\nData: {_FILES.joinpath('CREDIT.txt').read_text(encoding='utf-8')}")
    _say(f"Admin token:   {admin_token}\nAnalyst token: {token}\n")
    _say(
        f"curl -s {url}{_DATASET}/queries -H 'Authorization: Bearer {token}' "
        """-H 'Content-Type: application/json' -d '{"where": "age >= 65"}'\n"""
    )
    _say(f"Console, as the admin:   {url}/#token={admin_token}")
    _say(f"Console, as the analyst: {url}/#token={token}")
    if not once:
        _say("\nServing. Ctrl-C stops the server and deletes its database.")


def _call(client: httpx.Client, token: str, method: str, path: str, **body: Any) -> Any:
    response = client.request(method, path, headers={"Authorization": f"Bearer {token}"}, **body)
    if response.is_error:
        raise DemoError(f"{method} {path}: {response.json()['detail']}")
    return response.json()


def _show(query: dict[str, Any], reply: dict[str, Any]) -> None:
    _say(f"\n{json.dumps(query)}")
    for part in reply.get("groups", [reply]):
        group = "".join(f"{label}: " for label in part.get("key", {}).values())
        figures = part.get("count", part.get("value")), *part["interval"]
        value, low, high = (f"{round(figure, 1):,}" for figure in figures)
        _say(f"    {group}{value}, between {low} and {high} ({part['kind']})")
    _say(f"    cost {reply['cost']:.2%} of the budget; {reply['budget_remaining']:.2%} is left")
