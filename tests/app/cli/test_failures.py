"""Mistakes, bad connections and interruptions end in a message and an exit code."""

import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from halfspace.transport import Transport

COMMAND = [sys.executable, "-c", "from app.cli.main import main; main()"]
UPLOAD = "upload people people.csv --epsilon 1"


@pytest.fixture
def other_server(monkeypatch):
    """Gives the replies that the test appends to its list, and keeps the bodies that it gets."""
    replies, bodies = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            bodies.append(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            status, headers, body = replies.pop(0)
            self.send_response_only(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_PUT = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("HALFSPACE_URL", f"http://127.0.0.1:{server.server_port}")
        yield replies, bodies
        server.shutdown()


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("status", 5, "Cannot reach a server"),
        ("grant people ana", 5, "halfspace serve"),
        (f"{UPLOAD} --schema schema.json", 5, "HALFSPACE_URL"),
        (f"{UPLOAD} --schema absent", 1, "Cannot read"),
        (f"{UPLOAD} --schema people.csv", 1, "not JSON"),
        (f"{UPLOAD} --schema schema.json --decimal x", 2, "--decimal"),
        ("upload people absent --schema schema.json --epsilon 1", 1, "Cannot read absent"),
        ("plan --rows 9 --epsilon nan", 2, "not a number"),
        ("plan --rows 9 --epsilon 1 --accuracy 5", 2, "share"),
        ("ask 'SELECT COUNT(*) FROM people'", 2, "comes first"),
        ("ask .. 'age > 1'", 2, "comes first"),
        ("ask people", 2, "Give a query"),
        ("ask people x --json --csv", 2, "Choose one"),
        ("ask people x --unchecked --tolerance 5", 2, "Choose one"),
        ("ask people x --spend 5% --tolerance 5", 2, "Choose one"),
        ("ask people 'age > 1' --sampling", 1, "a whole SELECT"),
        ("ask people x -f q", 2, "not both"),
        ("ask people -g sex,", 2, "--group-by"),
        ("ask people 'select count(*) from people' -g sex", 2, "GROUP BY"),
        ("ask people '{\"where'", 1, "JSON"),
        ("ask people sex=\udcff", 1, "locale"),
        ("plan --rows 0 --epsilon 1", 2, "whole number"),
        ("ask people -f absent", 1, "Cannot read absent"),
        ("ask people -f .", 1, "Cannot read"),
        ("ask people -f empty", 1, "no query"),
        ("ask people -f latin", 1, "UTF-8"),
        ("grant people ana --revoke --share 1", 2, "--revoke"),
        ("status --wait", 2, "name"),
    ],
)
def test_mistakes(run, line, code, said):
    Path("empty").write_text("# nothing\n")
    Path("latin").write_bytes(b"town = 'Z\xfcrich'")
    result = run(line)
    assert (result.code, result.out) == (code, "") and said in result.err


@pytest.mark.parametrize("token", ["", "wrong", "two words", "tökén"])
def test_a_bad_token_is_named_and_never_shown(run, empty_server, token):
    code, _, err = run("status", token=token)
    assert code == 4 and "HALFSPACE_TOKEN" in err and (not token or token not in err)


@pytest.mark.parametrize("form", ["127.0.0.1:{}", "ftp://127.0.0.1:{}", "http://127.0.0.1:{}x"])
def test_a_bad_address(run, no_server, monkeypatch, form):
    monkeypatch.setenv("HALFSPACE_URL", form.format(no_server.rpartition(":")[2]))
    code, _, err = run("status")
    assert code == 2 and "HALFSPACE_URL" in err


def test_addresses_that_are_nearly_right(run, empty_server, no_server, monkeypatch):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, no_server)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("HALFSPACE_URL", f"{empty_server.url}/#token=secret")
    code, out, _ = run("status")
    assert code == 0 and "secret" not in out
    monkeypatch.setenv("HALFSPACE_URL", f"{empty_server.url}/v1")
    assert "before /v1" in run("status").err


def test_a_dataset_that_is_not_ready(run, empty_server):
    empty_server.declare()
    assert run("ask people 'age = 1'").code == 5


@pytest.mark.parametrize(
    "reply",
    [(200, {}, b"<html>"), (502, {}, b""), (404, {}, b"{}"), (302, {"Location": "/login"}, b"")],
)
def test_a_reply_that_is_not_halfspaces(run, other_server, reply):
    other_server[0].append(reply)
    code, _, err = run("status")
    assert code == 5 and f"HTTP {reply[0]}" in err


def test_a_real_rate_limit_is_waited_out(run, start_server):
    start_server(requests_per_second=1)
    code, out, _ = run("status")  # two requests in a row
    assert code == 0 and "as the admin" in out


def test_a_429_sends_the_file_again_and_a_503_is_not_retried(run, other_server):
    replies, bodies = other_server
    replies += [(429, {"Retry-After": "0"}, b""), (202, {}, b"{}")]
    with closing(Transport()) as transport:
        transport.send_file("PUT", "/data", lambda: iter([b"a", b"b"]), 2, {})
    assert bodies == [b"ab", b"ab"]
    replies += [(503, {"Retry-After": "0"}, b'{"code": "unavailable", "detail": "later"}')] * 2
    assert run("ask people 'age = 1'").code == 5 and len(replies) == 1


def test_a_failed_preparation(run, other_server):
    other_server[0].append((200, {}, b'{"status": "failed"}'))
    code, _, err = run("status people --wait")
    assert code == 1 and "/retry" in err


@pytest.mark.parametrize(("ending", "code"), [("interrupt", 130), ("hang up", 5)])
def test_a_wait_that_is_cut_short(monkeypatch, ending, code):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(120)
        monkeypatch.setenv("HALFSPACE_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        # A test run in the background inherits an ignored SIGINT.
        heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        command = [*COMMAND[:2], heed + COMMAND[2], "status"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            with silent.accept()[0] as connection:
                connection.recv(4096)
                if ending == "interrupt":
                    process.send_signal(signal.SIGINT)
                    # Python sleeps through a signal that lands just before it starts to wait.
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(10)
                    process.send_signal(signal.SIGINT)
                    process.wait(120)
            assert b"Traceback" not in process.stderr.read()
    assert process.returncode == code


@pytest.mark.parametrize("line", ["status --json", "status people"])
def test_a_closed_pipe_is_quiet(noisy_server, monkeypatch, line):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = subprocess.run([*COMMAND, *line.split()], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_closed_stdin(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    code, _, err = run("ask people -f -")
    assert code == 1 and "no query" in err


@pytest.mark.parametrize("line", ["--help", "--version", "upload --help"])
def test_help_imports_nothing_heavy(line):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip().split(".")[0] for row in done.stderr.splitlines()}
    heavy = "fastapi httpx mechanism numba numpy opendp pyarrow scipy sqlalchemy sqlglot uvicorn"
    assert "halfspace" in done.stdout and "typer" in imported
    assert not imported & set(heavy.split())
