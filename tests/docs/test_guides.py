"""Runs the guides' `sh` and `python` blocks against a real server, and checks their figures."""

import json
import math
import os
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

from halfspace import Estimate
from mechanism.planning.planner import compare
from mechanism.policy import Policy
from tests.app.harness import ADMIN_TOKEN, Server
from tests.noise import SeededNoise

DOCS = Path(__file__).parents[2] / "docs"
# The odds ratios of the tutorial's regression, fitted to the real rows.
ODDS = {"origin=Naturalised": 0.958, "origin=Not a citizen": 0.524, "sex=Male": 4.225}


def read(page):
    """Without the recipe for linked tables, which is run with the tests of sources."""
    return (DOCS / page).read_text("utf-8").partition("## Linked tables")[0]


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
    """The noise is seeded and the fit is not, so each bound is five standard errors: by Student's t
    on 11 degrees of freedom, one fails by chance once in 2,500 runs."""
    cells = (
        "baseline[2, 'pct_high'], *(r[k, 'estimate'] for r in (free, bought) for k in (1, 2, 3))"
    )
    printed, found = python("tutorial.md", f"[{cells}]", tmp_path, server, analyst.token)
    rate, *terms = (Estimate(*cell) for cell in found)
    free, bought = terms[:3], terms[3:]

    rows = pd.read_csv(files("app.demo") / "census.csv.gz")
    rows = rows.query("25 <= age <= 64 and weeks_worked == 52")
    high = rows["income"][rows["citizenship"].str.contains("Not a citizen")] == "50K+"
    assert rate.value == pytest.approx(100 * high.mean(), abs=5 * rate.stderr)
    for (name, odds), term in zip(ODDS.items(), bought, strict=True):
        assert name in printed and term.value == pytest.approx(math.log(odds), abs=5 * term.stderr)
    assert bought[1].likely[1] < 0
    assert sum(term.stderr for term in bought) < 0.8 * sum(term.stderr for term in free)
    assert "(direct)" in printed and "(unchecked)" in printed and "epsilon = 1," in printed
    assert (tmp_path / "odds.png").read_bytes().startswith(b"\x89PNG")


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
    everyday, thrifty, _ = shell("analyst.md", tmp_path, server, analyst.token)
    assert re.search("age +likely +rate +likely", everyday) and "likely_low" in everyday
    (curl,) = shell("api.md", tmp_path, server, analyst.token)
    assert len(json.loads(curl)["likely"]) == 2
    assert thrifty.count("unchecked") == 91
    assert re.search(r"It costs .* narrow .*\nsex +weeks +likely\nFemale .*\nMale ", thrifty)
    assert "weight_32" in pd.read_csv(tmp_path / "replicates.csv", nrows=1)


def test_the_python_examples(server, analyst, tmp_path):
    where = tmp_path, server, analyst.token
    found = "[weeks['term'], races.shape, len(census.columns), price.min_cost > 0]"
    assert python("python.md", found, *where)[1] == [["Female", "Male"], [5, 3], 11, True]


def test_the_example_of_a_model(analyst):
    (sql,) = blocks("models.md", "sql")
    rows = analyst.post("/v1/statements", json={"sql": sql}).json()["rows"]
    assert [row[0] for row in rows][:3] == ["(intercept)", "decade", "sex=Male"]


def test_the_table_of_policies_is_the_planners():
    lines = re.findall(r"^\| ([\d,]+) \| `(\w+)` \| ±(\d+) \| (\w+) \|", read("admin.md"), re.M)
    assert len(lines) == 4
    for rows, recommended, error, too_small in lines:
        planned = compare(int(rows.replace(",", "")), Policy(1, mechanism="gaussian"))
        offer = planned["mechanisms"][planned["recommended"]]
        assert (planned["recommended"], offer["too_small"]) == (recommended, too_small == "yes")
        assert offer["likely_error"] == pytest.approx(int(error), rel=0.15)
