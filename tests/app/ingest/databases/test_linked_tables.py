"""The recipe in the admin's guide, run as it is printed."""

import gzip
import json
import re
import shlex
from collections import Counter
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from app.cli import files
from tests.app.ingest.helpers import table

GUIDE = (Path(__file__).parents[4] / "docs" / "admin.md").read_text("utf-8")
QUERY, COMMANDS = re.findall(r"```\w+\n(.*?)```", GUIDE.partition("## Linked tables")[2], re.S)[:2]
PEOPLE = range(1, 241)


@pytest.fixture
def linked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = {
        "patients": (
            "id age male bmi futime status",
            [
                (
                    who,
                    40 + who % 30,
                    who % 2,
                    20.5 + who % 9 if who % 5 else "",
                    who % 7 * 100,
                    who % 2,
                )
                for who in PEOPLE
            ],
        ),
        "diagnoses": (
            "id days event",
            [
                *((who, days, "nafld") for who in PEOPLE[::4] for days in (0, -30)),
                *((who, -9 if who % 2 else 9, "diabetes") for who in PEOPLE[::3]),
            ],
        ),
        "measurements": (
            "id days test value",
            [
                (who, -1, *each)
                for who in PEOPLE[:200]
                for each in (("hdl", 40 + who % 2), ("hdl", 50 + who % 2), ("chol", 200))
            ],
        ),
    }
    for name, (header, rows) in tables.items():
        text = table(**dict(zip(header.split(), zip(*rows, strict=True), strict=True)))
        Path(f"{name}.csv.gz").write_bytes(gzip.compress(text.encode()))


def run(command, query=QUERY):
    app = typer.Typer()
    app.command()(files.schema)
    app.command()(files.check)
    words = shlex.split(command.partition(">")[0])[1:]
    return CliRunner().invoke(app, [query if "$(cat" in word else word for word in words])


def test_three_files_become_one_row_a_person(linked):
    draft, check = COMMANDS.splitlines()
    Path("cohort.json").write_text(run(draft).stdout)
    checked = json.loads(run(f"{check} --json").stdout)
    counts = {name: +Counter(cells) for name, cells in checked["columns"].items()}
    assert (checked["rows"], "patient_id" in counts) == (240, False)
    assert counts["nafld"] == {"true": 60, "false": 180}
    assert counts["diabetes"] == {"true": 40, "false": 200}
    assert counts["hdl"] == {"45": 100, "46": 100, "NULL": 40}
    assert counts["measurements"] == {"3": 200, "0": 40}
    repeating = run(check, QUERY.replace("<= 0 GROUP BY id", "<= 0 GROUP BY id, days"))
    assert "someone has several rows" in str(repeating.exception)
