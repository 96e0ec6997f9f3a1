"""The console's files and their headers, which need no browser."""

import re
from pathlib import Path

import pytest

import app.console
from tests.app.console.browsing import find_chromium
from tests.app.harness import code

STATIC = Path(app.console.__file__).parent / "static"
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


def test_every_file_is_served_under_the_strict_policy(empty_server):
    anyone = empty_server.client(None)
    files = {
        f"/console/{file.relative_to(STATIC).as_posix()}": file for file in STATIC.rglob("*.*")
    }
    for path, file in {"/": STATIC / "index.html", "/docs": STATIC / "docs.html", **files}.items():
        response = anyone.get(path)
        assert response.content == file.read_bytes()
        assert response.headers["content-type"].startswith(MEDIA_TYPES.get(file.suffix, "image/"))
        policy = dict(
            p.split(" ", 1) for p in response.headers["content-security-policy"].split("; ")
        )
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert set(policy.values()) == {"'none'", "'self'", "'self' blob:", "'script'"}
        assert policy["script-src"] == "'self'"


def test_nothing_else_is_served(empty_server):
    anyone = empty_server.client(None)
    for path in ("/console/js/", "/console/missing.js", "/console/%2e%2e/__init__.py"):
        assert code(anyone.get(path)) == (404, "not_found")


def test_no_source_makes_html_from_text_or_names_another_host():
    forbidden = re.compile(
        r"innerHTML|outerHTML|insertAdjacentHTML|\bstyle=|https?://(?!www\.w3\.)"
    )
    sources = {file.name: file.read_text(encoding="utf-8") for file in STATIC.rglob("*.*")}
    assert "main.js" in sources
    assert [name for name, text in sources.items() if forbidden.search(text)] == []


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_missing_browser_is_a_skip_but_in_ci_a_failure(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises(BaseException, match="need a browser") as raised:
        find_chromium()
    assert raised.type is outcome.Exception
