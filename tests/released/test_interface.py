"""No route or flag of a release goes or changes its meaning unannounced. Additions pass."""

import copy
import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
import typer

from app.api.application import create_app
from app.cli.main import cli
from app.settings import Settings
from tests.released import flags, routes
from tests.released.releases import RELEASES, recorded

ROOT = Path(__file__).parents[2]

# Each change that was made on purpose, with words of its upgrade step in the changelog.
ANNOUNCED = {
    "POST /v1/plans 200.recommended may now be null": "`recommended` is null",
    "PUT /v1/datasets/{name}/grants/{analyst} body.budget_share has another default": (
        '`{"budget_share": 1}`'
    ),
}


def unannounced(faults):
    return [fault for fault in faults if fault not in ANNOUNCED]


def test_the_changelog_has_this_version_and_each_announced_change():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    for project in (ROOT, ROOT / "client"):
        version = tomllib.loads((project / "pyproject.toml").read_text())["project"]["version"]
        assert re.findall(r"(?m)^## (\S+)", changelog)[0] == version
    assert [step for step in ANNOUNCED.values() if step not in changelog] == []


@pytest.mark.parametrize("release", RELEASES)
def test_flags(release):
    faults = flags.broken(recorded(release, "flags.json"), flags.describe(cli))
    assert unannounced(faults) == []


@pytest.mark.parametrize("release", RELEASES)
def test_routes(release):
    faults = routes.broken(recorded(release, "openapi.json"), create_app(Settings()).openapi())
    assert unannounced(faults) == []


def command_line(command):
    made = typer.Typer(add_completion=False)
    made.callback()(lambda: None)
    made.command("serve")(command)
    return flags.describe(made)


def test_the_check_of_flags_can_fail():
    def released(name: str, port: Annotated[int, typer.Option("--port", "-p", max=9)] = 8): ...
    def wider(title: str = "", port: Annotated[int, typer.Option("--port", "-p")] = 8, new=""): ...
    def narrower(name: str, other: str, port: Annotated[int, typer.Option(max=5)] = 1): ...

    def optional(
        name: Annotated[str, typer.Argument()] = "",
        port: Annotated[int, typer.Option("--port", "-p")] = 8,
        workers: int = 1,
    ): ...

    was = command_line(released)
    assert flags.broken(was, command_line(optional)) == []
    assert flags.broken(was, command_line(wider)) == ["serve #1 is gone"]
    assert flags.broken(was, {"": {}}) == ["serve is gone"]
    assert flags.broken(was, command_line(narrower)) == [
        "serve --port has another default: 1",
        "serve --port has a tighter max",
        "serve -p is gone",
        "serve #2 is now required",
    ]


def _operation(document, path="/v1/datasets/{name}/history", method="get"):
    return document["paths"][path][method]


def _model(document, name):
    return document["components"]["schemas"][name]


def _fields(document, name):
    return _model(document, name)["properties"]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda d: _fields(d, "QueryRequest").update(new={"type": "string"}), None),
        (lambda d: _fields(d, "Problem").update(new={"type": "string"}), None),
        (lambda d: d["paths"].update({"/new": {}}), None),
        (lambda d: d["paths"].pop("/v1/me"), "GET /v1/me is gone"),
        (lambda d: _operation(d)["parameters"].pop(), "is gone"),
        (lambda d: _operation(d)["parameters"][-1].update(required=True), "is now required"),
        (lambda d: _operation(d)["responses"].pop("200"), "200 is gone"),
        (lambda d: _operation(d).pop("security"), "another security"),
        (lambda d: _fields(d, "QueryRequest").pop("where"), "body.queries[].where is gone"),
        (lambda d: _fields(d, "QueryRequest")["unchecked"].update(default=True), "another default"),
        (lambda d: _fields(d, "QueryRequest")["sql"]["anyOf"][0].update(maxLength=9), "tighter"),
        (lambda d: _model(d, "QueryRequest").update(required=["sql"]), "sql is now required"),
        (lambda d: _model(d, "Problem")["required"].remove("code"), "code is now optional"),
        (lambda d: _fields(d, "Problem")["status"].update(type="number"), "may now be number"),
        (lambda d: _fields(d, "DateColumn")["unit"]["enum"].pop(), "fewer values"),
    ],
)
def test_the_check_of_routes_can_fail(change, fault):
    released = recorded(RELEASES[0], "openapi.json")
    change(changed := copy.deepcopy(released))
    faults = routes.broken(released, changed)
    assert fault in "\n".join(faults) if fault else not faults
