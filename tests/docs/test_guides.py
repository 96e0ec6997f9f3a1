"""Runs the guides' `sh` and `python` blocks against a real server, and checks their figures."""

import json
import os
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest
import typer

from app.cli.errors import Exit
from app.cli.main import cli
from halfspace import Estimate
from mechanism.planning.planner import compare
from mechanism.policy import Policy
from tests.app.harness import ADMIN_TOKEN, Server
from tests.noise import SeededNoise

DOCS = Path(__file__).parents[2] / "docs"
GUIDES = ["admin.md", "analyst.md", "cli.md", "glossary.md", "python.md", "tutorial.md"]
# The odds ratio of the tutorial's regression, fitted to the real rows.
MENS_ODDS = 4.94


def read(page):
    return (DOCS / page).read_text("utf-8")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", read(page), re.S | re.M)
    assert found
    return found


def run(command, script, folder, server, token):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = {"PATH": path, "HALFSPACE_URL": server.url, "HALFSPACE_TOKEN": token}
    settings["MPLBACKEND"] = "agg"
    environment = os.environ | settings | {"no_proxy": "*", "NO_PROXY": "*"}
    done = subprocess.run(
        [*command, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def shell(page, *where):
    """`halfspace` is this checkout's, whatever is installed."""
    command = 'halfspace() { python -m halfspace_server "$@"; }\n'
    return [run(["bash", "-euc"], command + script, *where) for script in blocks(page, "sh")]


def python(page, result, *where):
    """What the page's code prints, and the value that `result` has at its end."""
    ending = f"import json; print(json.dumps({result}))"
    script = "\n".join(["import halfspace.dialect", *blocks(page, "python"), ending])
    printed, _, value = run([sys.executable, "-c"], script, *where).rstrip().rpartition("\n")
    return printed, json.loads(value)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    running = Server(f"sqlite:///{tmp_path_factory.mktemp('guides') / 'db'}", SeededNoise())
    yield running
    running.stop()


@pytest.fixture(scope="module")
def analyst(server):
    demo = files("app.demo")
    schema = json.loads((demo / "census.schema.json").read_bytes())
    content = (demo / "census.csv.gz").read_bytes()
    path = server.load("census", content, schema, epsilon=1, delta=None, accuracy=None)
    return server.analyst("reader", path)


@pytest.mark.slow
def test_the_tutorials_study_reaches_its_conclusions(server, analyst, tmp_path):
    """The noise is seeded and the fit is not, so the bounds are wide: five standard errors for the
    bought gap, and a fifth of the truth for the rest, which is over three of their margins."""
    cells = "people[1, 'pct_50k'], too_close[0, 0], before[0, 0], after[0, 0], odds[0, 1]"
    printed, found = python("tutorial.md", f"[{cells}]", tmp_path, server, analyst.token)
    men, too_close, before, after, odds = (Estimate(*cell) for cell in found)

    rows = pd.read_csv(files("app.demo") / "census.csv.gz").query("25 <= age <= 64")
    rows["high"] = 100 * (rows["income"] == "50K+")
    women = rows[rows["sex"] == "Female"].groupby(rows["education"].str[:4])["high"].mean()
    assert men.value == pytest.approx(rows["high"][rows["sex"] == "Male"].mean(), rel=0.2)
    assert odds.value == pytest.approx(MENS_ODDS, rel=0.2)
    assert after.value == pytest.approx(women["Doct"] - women["Mast"], abs=5 * after.stderr)
    assert too_close.stderr > abs(women["Prof"] - women["Doct"])
    assert after.likely[0] > 0 and after.stderr < 0.7 * before.stderr
    assert "(direct)" in printed and "(unchecked)" in printed and "epsilon = 1," in printed
    assert (tmp_path / "income.png").read_bytes().startswith(b"\x89PNG")


def test_the_admin_gets_from_a_file_to_an_answer(server, tmp_path):
    people = pd.read_csv(files("app.demo") / "census.csv.gz", nrows=60_000)
    people[["age", "sex", "income"]].to_csv(tmp_path / "people.csv", index=False)
    printed = "".join(shell("admin.md", tmp_path, server, ADMIN_TOKEN))

    assert "60,000 rows" in printed and "by the median mechanism" in printed
    answer = re.search(r"([\d,]+) to ([\d,]+) +(easy|hard)", printed)
    low, high = (int(figure.replace(",", "")) for figure in answer.group(1, 2))
    assert low <= (people["age"] >= 65).sum() <= high
    # The ends are printed to hundreds, and rounded outwards.
    assert high - low in (2 * 1200, 2 * 1200 + 100)
    first_token = (tmp_path / "ana.token").read_text().strip()
    assert server.client(first_token).get("/v1/me").status_code == 401
    assert server.admin.get("/v1/datasets/people").status_code == 404


def test_the_analysts_shell_examples(server, analyst, tmp_path):
    everyday, curl, thrifty, _ = shell("analyst.md", tmp_path, server, analyst.token)
    assert re.search("age +likely +rate +likely", everyday) and '{"line": 2, "count"' in everyday
    assert len(json.loads(curl)["likely"]) == 2
    assert thrifty.count("unchecked") == 91
    assert re.search(r"It costs .* narrow .*\nsex +weeks +likely\nFemale .*\nMale ", thrifty)
    assert "weight_32" in pd.read_csv(tmp_path / "replicates.csv", nrows=1)


def test_the_python_examples(server, analyst, tmp_path):
    where = tmp_path, server, analyst.token
    assert python("analyst.md", "list(frame)", *where)[1] == ["race", "n", "n_low", "n_high"]
    found = "[weeks['term'], races.shape, len(census.columns), price.min_cost > 0]"
    assert python("python.md", found, *where)[1] == [["Female", "Male"], [5, 3], 11, True]


def test_the_table_of_policies_is_the_planners():
    lines = re.findall(r"^\| ([\d,]+) \| `(\w+)` \| ±(\d+) \| (\w+) \|", read("admin.md"), re.M)
    assert len(lines) == 4
    for rows, recommended, error, too_small in lines:
        planned = compare(int(rows.replace(",", "")), Policy(1, mechanism="gaussian"))
        offer = planned["mechanisms"][planned["recommended"]]
        assert (planned["recommended"], offer["too_small"]) == (recommended, too_small == "yes")
        assert offer["likely_error"] == pytest.approx(int(error), rel=0.15)


def test_the_reference_has_every_command_and_exit_code():
    for name in typer.main.get_command(cli).commands:
        assert f"| `{name}" in read("cli.md")
    for code in Exit:
        assert f"| {code.value} |" in read("cli.md")


@pytest.mark.parametrize("page", GUIDES)
def test_flags_and_links_exist(page):
    commands = typer.main.get_command(cli).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    assert set(re.findall(r"(?<=[ `])--[a-z][a-z-]*", read(page))) <= flags | {"--help"}
    for target, anchor in re.findall(r"\]\((\w+\.md|(?=#))#?([\w-]*)\)", read(page)):
        headings = re.findall(r"^#+ (.*)", read(target or page), re.M)
        anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
        assert not anchor or anchor in anchors
