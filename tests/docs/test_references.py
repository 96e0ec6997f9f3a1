"""The commands, flags, links and paths that the manual names all exist."""

import re
from pathlib import Path

import pytest
import typer

from app.cli.errors import Exit
from app.cli.main import cli

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))]
COMMANDS = typer.main.get_command(cli).commands
OTHER_PROGRAMS_FLAGS = {"--build", "--detach", "--editable", "--rm"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_reference_has_every_command_and_exit_code():
    page = (DOCS / "cli.md").read_text("utf-8")
    assert [name for name in COMMANDS if f"| `{name}" not in page] == []
    assert [code for code in Exit if f"| {code.value} |" not in page] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "benchmarks.md"], ids=lambda page: page.name
)
def test_flags_exist(page):
    flags = {flag for each in COMMANDS.values() for option in each.params for flag in option.opts}
    named = set(re.findall(r"(?<=[ `])--[a-z][a-z-]*", page.read_text("utf-8")))
    assert named - {"--help"} - OTHER_PROGRAMS_FLAGS <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", ["architecture.md", "audit.md", "paper.md", "privacy.md"])
def test_paths_into_the_code_exist(name):
    page = (DOCS / name).read_text("utf-8")
    paths = re.findall(r"`((?:app|mechanism|tests)/[\w/.]*)`", page)
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []
    modules = {path.name for top in ("app", "mechanism") for path in (ROOT / top).rglob("*.py")}
    assert set(re.findall(r"`(\w+\.py)`", page)) <= modules
