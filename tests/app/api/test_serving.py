"""The real commands, in processes of their own."""

import os
import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.app.harness import Client, eventually

SMOKE = Path(__file__).parents[2] / "smoke.sh"
HALFSPACE = [sys.executable, "-c", "from app.cli.main import main; main()"]
CLEAN = {name: value for name, value in os.environ.items() if not name.startswith("HALFSPACE_")}


@contextmanager
def running(folder, *arguments, until, **environment):
    """Yields what the command printed up to a line with `until`. SIGTERM must end it cleanly."""
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            [*HALFSPACE, *arguments, "--port", "0"],
            env=CLEAN | environment,
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            printed = ""
            while until not in printed:
                line = process.stdout.readline()
                assert line, (folder / "log").read_text()
                printed += line
            yield printed
        finally:
            process.terminate()
        assert "token" not in process.stdout.read() and process.wait(60) == 0


@pytest.mark.slow
@pytest.mark.unmigrated
def test_two_workers_pass_the_smoke_test_with_a_token_shown_once(tmp_path, database_url):
    options = {"until": "http://", "HALFSPACE_DATABASE_URL": database_url}
    with running(tmp_path, "serve", "--workers", "2", **options) as printed:
        (token,), (url,) = re.findall(r"hs_\S+", printed), re.findall(r"http://127\S+", printed)
        environment = CLEAN | {"HALFSPACE_URL": url, "HALFSPACE_ADMIN_TOKEN": token}
        subprocess.run(["sh", SMOKE], env=environment, check=True, timeout=600)
        with Client(url, token) as admin:
            assert 'halfspace_answers_total{kind="repeat"} 1.0' in admin.get("/metrics").text
        eventually(lambda: (tmp_path / "log").read_text().count('"event": "started"') == 2)
    log = (tmp_path / "log").read_text()
    assert log.count('"event": "stopped"') == 2 and "hs_" not in log

    with running(tmp_path, "serve", **options) as printed:
        assert "hs_" not in printed
        with Client(re.search(r"http://\S+", printed)[0], token) as admin:
            assert admin.ok("GET", "/v1/me")["role"] == "admin"


@pytest.mark.slow
def test_the_demo_prints_a_curl_line_that_works_and_leaves_nothing(tmp_path):
    with running(tmp_path, "demo", until="Serving.", TMPDIR=str(tmp_path)) as printed:
        assert all(text in printed for text in ("(repeat)", "(direct)", "CC BY 4.0", "/#token=hs_"))
        assert re.search(r"odds ratio +95% CI.*\n.*\nsex=Male +[2-6]\.", printed)
        (curl,) = re.findall(r"^curl .*", printed, re.MULTILINE)
        assert b'"interval":[' in subprocess.check_output(curl, shell=True, timeout=120)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_a_port_in_use_is_explained_before_anything_is_made(tmp_path, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = [*HALFSPACE, command, "--port", str(taken.getsockname()[1])]
        done = subprocess.run(arguments, env=CLEAN, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "--port" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
