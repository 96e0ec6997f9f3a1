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

from app.cli.failure import Exit
from app.cli.main import cli
from mechanism.planning.planner import compare
from mechanism.policy import Policy
from tests.app.harness import ADMIN_TOKEN, Server
from tests.noise import SeededNoise

DOCS = Path(__file__).parents[2] / "docs"
GUIDES = ["admin.md", "analyst.md", "cli.md"]
# The census table without the columns that the examples leave alone, which is quicker to prepare.
COLUMNS = ["age", "sex", "race", "weeks_worked", "income"]


def read(page):
    return (DOCS / page).read_text("utf-8")


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", read(page), re.S | re.M)
    assert found
    return found


def run(command, script, folder, server, token):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = {"PATH": path, "HALFSPACE_URL": server.url, "HALFSPACE_TOKEN": token}
    environment = os.environ | settings | {"no_proxy": "*", "NO_PROXY": "*"}
    done = subprocess.run(
        [*command, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, f"{script}\n{done.stderr}"
    return done.stdout


def shell(page, *where):
    return [run(["bash", "-euc"], script, *where) for script in blocks(page, "sh")]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    running = Server(f"sqlite:///{tmp_path_factory.mktemp('guides') / 'db'}", SeededNoise())
    yield running
    running.stop()


@pytest.fixture(scope="module")
def analyst(server):
    demo = files("app.demo")
    columns = json.loads((demo / "census.schema.json").read_bytes())["columns"]
    schema = {"columns": [column for column in columns if column["name"] in COLUMNS]}
    content = (demo / "census.csv.gz").read_bytes()
    path = server.load("census", content, schema, epsilon=1, accuracy=0.01)
    return server.analyst("reader", path, budget_share=0.1)


def test_the_admin_gets_from_a_file_to_an_answer(server, tmp_path):
    people = pd.read_csv(files("app.demo") / "census.csv.gz", nrows=60_000)
    people[["age", "sex", "income"]].to_csv(tmp_path / "people.csv", index=False)
    printed = "".join(shell("admin.md", tmp_path, server, ADMIN_TOKEN))

    assert "60,000 rows" in printed and "by the median mechanism" in printed
    answer = re.search(r"% +([\d,]+) +([\d,]+) +(easy|hard)", printed)
    low, high = (int(figure.replace(",", "")) for figure in answer.group(1, 2))
    assert low <= (people["age"] >= 65).sum() <= high and high - low == 2 * 1200
    first_token = (tmp_path / "ana.token").read_text().strip()
    assert server.client(first_token).get("/v1/me").status_code == 401
    assert server.admin.get("/v1/datasets/people").status_code == 404


def test_the_analysts_shell_examples(server, analyst, tmp_path):
    plain, grouped, everyday, thrifty = shell("analyst.md", tmp_path, server, analyst.token)
    assert json.loads(plain).keys() == json.loads(blocks("analyst.md", "json")[0]).keys()
    assert len(json.loads(grouped)["groups"]) == 2
    assert "AVG(age)" in everyday and '{"line": 2, "count"' in everyday
    assert thrifty.count("direct") == 3 and thrifty.count("unchecked") == 91


def test_the_analysts_python_examples(server, analyst, tmp_path):
    script = "\n".join(blocks("analyst.md", "python"))
    script += "print(groups.shape[0], sum('count' in each for each in results), len(synthetic))"
    printed = run([sys.executable, "-c"], script, tmp_path, server, analyst.token)
    assert printed.splitlines()[-1] == "4 5 10000"


def test_the_table_of_policies_is_the_planners():
    pattern = r"^\| ([\d,]+) \| (\d+)% \| ([\d,]+) \| ([\d,]+) \| `(\w+)` \|"
    lines = re.findall(pattern, read("admin.md"), re.M)
    assert len(lines) == 5
    for *figures, recommended in lines:
        rows, accuracy, bound, queries = (int(figure.replace(",", "")) for figure in figures)
        planned = compare(rows, Policy(1, accuracy=accuracy / 100, mechanism="gaussian"))
        offer = planned["mechanisms"]["gaussian"]
        assert (offer["error_bound"], offer["queries"]) == (bound, queries)
        assert planned["recommended"] == recommended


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
    for target, anchor in re.findall(r"\]\((\w+\.md)#?([\w-]*)\)", read(page)):
        headings = re.findall(r"^#+ (.*)", read(target), re.M)
        anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
        assert not anchor or anchor in anchors
