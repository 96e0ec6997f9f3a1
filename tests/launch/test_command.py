"""The command loads our code, in a project that has packages of the same names."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.app.harness import Client, eventually

ROOT = Path(__file__).parents[2]
THEIRS = "raise SystemExit('this is the code of another project')"


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    for name in ("app/__init__", "migrations/__init__", "migrations/env", "mechanism", "halfspace"):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / f"{name}.py").write_text(THEIRS)
    return folder


@pytest.fixture
def script(tmp_path):
    """As an installer writes it."""
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["halfspace"]
    module, function = entry.split(":")
    path = tmp_path / "command"
    path.write_text(f"from {module} import {function}\nif __name__ == '__main__': {function}()")
    return path


def start(project, *arguments, first=(".",)):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("HALFSPACE_")}
    path = os.pathsep.join([*first, str(ROOT), str(ROOT / "client" / "src")])
    with (project.parent / "log").open("w") as log:
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=project,
            env=kept | {"PYTHONPATH": path, "HALFSPACE_ADMIN_TOKEN": "the-admin-token-of-a-test"},
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        )


def outcome(project, *arguments, **options):
    with start(project, *arguments, **options) as process:
        return process.communicate(timeout=60)[0] + (project.parent / "log").read_text()


def test_the_installed_script_migrates_with_our_migrations(project, script):
    assert outcome(project, script, "restored").startswith("this database has no datasets")


def test_the_plain_function_is_at_the_mercy_of_the_path(project):
    assert "another project" in outcome(project, "-c", "from app.cli.main import main; main()")


def test_python_m_takes_no_library_from_the_working_folder(tmp_path):
    (folder := tmp_path / "project").mkdir()
    (folder / "typer.py").write_text(THEIRS)
    assert outcome(folder, "-m", "halfspace_server", "--version", first=()).startswith("halfspace ")


def test_workers_load_our_code_too(project):
    log = project.parent / "log"
    with start(project, "-m", "halfspace_server", "serve", "--port=0", "--workers=2") as server:
        try:
            url = re.search(r"http://\S+", server.stdout.readline())
            eventually(lambda: server.poll() is not None or log.read_text().count('"started"') == 2)
            assert server.poll() is None, log.read_text()
            with Client(url[0], None) as client:
                assert client.get("/readyz").status_code == 200
        finally:
            server.terminate()
        assert server.wait(60) == 0
