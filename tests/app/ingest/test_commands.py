"""`halfspace schema` and `halfspace check`."""

import json
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from app.cli import files
from app.cli.errors import Failure
from app.ingest import ReadOptions
from app.schema import Schema


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(files.schema)
    app.command()(files.check)
    return lambda line: CliRunner().invoke(app, line, catch_exceptions=False)


def test_the_draft_on_stdout_is_a_schema_that_check_takes(run, tmp_path):
    (tmp_path / "t").write_text("city;n\nZürich\x9b;1\nOslo;2\nOslo;2\n", "utf-8")
    drafted = run("schema t")
    assert "private rows" in drafted.stderr
    assert "\x9b" not in drafted.stdout
    (tmp_path / "s").write_text(drafted.stdout, "utf-16")
    assert json.loads(run("check t --schema s --json").stdout) == {
        "rows": 3,
        "columns": {"city": {"Oslo": 2, "Zürich\x9b": 1}, "n": {"1": 1, "2": 2}},
    }
    assert "3 rows" in run("check t --schema s").stdout


def test_nulls_do_not_collide_with_a_category_and_counts_stay_exact(run, tmp_path):
    column = {"name": "x", "type": "category", "values": ["NULL", "b"], "nullable": True}
    (tmp_path / "s").write_text(json.dumps({"columns": [column], "count_column": "n"}))
    (tmp_path / "t").write_text(f"x,n\nNULL,{2**60}\nNULL,1\n,2\n")
    counts = json.loads(run("check t --schema s --json").stdout)["columns"]["x"]
    assert counts == {"NULL": 2**60 + 1, "b": 0, "(NULL)": 2}


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("schema absent", "Cannot read absent"),
        ("schema .", "folder"),
        ("schema t --decimal x", "--decimal"),
        ("check t --schema absent", "Cannot read the schema"),
        ("check t --schema t", "not JSON"),
        ("check t --schema bad", "columns"),
        ("check t --schema s", "line 2, column 'x'"),
    ],
)
def test_mistakes_are_failures(run, tmp_path, line, said):
    (tmp_path / "t").write_text("x\nmaybe\n")
    (tmp_path / "bad").write_text("{}")
    (tmp_path / "s").write_text('{"columns": [{"name": "x", "type": "boolean"}]}')
    with pytest.raises(Failure, match=said):
        run(line)


@pytest.mark.parametrize("command", [files.schema, files.check])
def test_every_option_is_a_flag(command):
    assert set(ReadOptions.model_fields) <= set(command.__annotations__)


def test_the_manual_has_a_valid_schema_and_every_option():
    manual = (Path(__file__).parents[3] / "docs" / "files.md").read_text("utf-8")
    assert Schema.model_validate_json(re.search(r"```json(.*?)```", manual, re.S)[1]).columns
    assert all(f"| `{name}` |" in manual for name in ReadOptions.model_fields)


def test_the_admin_names_the_person_or_vouches_for_rows(run, tmp_path):
    (tmp_path / "t").write_text("who,mrn,x\n" + "a,1,k\na,1,k\nb,2,k\nc,3,k\n")
    assert json.loads(run("schema t --person who").stdout)["person"]["column"] == "who"
    drafted = json.loads(run("schema t --protect rows").stdout)
    (tmp_path / "s").write_text(json.dumps(drafted))
    assert "4 rows" in run("check t --schema s").stdout
    (tmp_path / "s").write_text(json.dumps({"columns": drafted["columns"]}))
    with pytest.raises(Failure, match="'mrn': The column seems to say who"):
        run("check t --schema s")
    with pytest.raises(Failure, match="either person or protect"):
        run("schema t --person who --protect rows")
