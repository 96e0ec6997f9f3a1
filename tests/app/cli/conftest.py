"""The command, run in this process against a real server. No test uses the default address."""

import json
import shlex
import socket
import sys
from typing import NamedTuple

import pytest

from app.cli.main import main
from tests.app.harness import ADMIN_TOKEN, SCHEMA, csv


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def database_url(migrated, tmp_path):
    """A client cannot tell the kinds of database apart, so one is enough."""
    with migrated.scratch("sqlite", tmp_path) as url:
        yield url


@pytest.fixture(autouse=True)
def no_server(monkeypatch, tmp_path):
    """A port that is ours, and on which nothing listens."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "people.csv").write_bytes(csv())
    (tmp_path / "schema.json").write_text(json.dumps(SCHEMA))
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}"
        monkeypatch.setenv("HALFSPACE_URL", url)
        monkeypatch.setenv("HALFSPACE_TOKEN", ADMIN_TOKEN)
        yield url


@pytest.fixture
def start_server(start_server, monkeypatch):
    def start(**options):
        server = start_server(**options)
        monkeypatch.setenv("HALFSPACE_URL", server.url)
        return server

    return start


@pytest.fixture
def noisy_server(empty_server):
    """With `people` under independent noise, which needs no preparation."""
    empty_server.load(mechanism="gaussian")
    return empty_server


@pytest.fixture
def run(monkeypatch, capsys):
    def invoke(line, *more, token=None):
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
            patch.setattr(sys, "argv", ["halfspace", *shlex.split(line), *more])
            patch.setattr(sys, "excepthook", sys.excepthook)
            if token is not None:
                patch.setenv("HALFSPACE_TOKEN", token)
            main()
        return Result(stopped.value.code, *capsys.readouterr())

    return invoke
