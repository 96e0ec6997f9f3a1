"""Holds the code to the list in docs/privacy.md of what may read the private table."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[3]
READS = {"count", "marginal", "moments", "tabulate"}
READERS = {
    "mechanism/privacy/survey.py",
    "mechanism/privacy/median.py",
    "mechanism/privacy/renyi_plan.py",
    "mechanism/privacy/probes.py",
    "mechanism/privacy/purchases.py",
    "mechanism/privacy/sums.py",
    "mechanism/privacy/lists.py",
    "mechanism/privacy/people.py",
    "mechanism/privacy/baselines.py",
    "mechanism/paper/plan.py",
}


def reads_the_table(source):
    """Whether it calls a read on, or reaches inside, anything whose name has `table` in it."""
    return any(
        isinstance(node, ast.Attribute)
        and (node.attr in READS or node.attr in ("_codes", "_counts", "_index", "_rows"))
        and "table" in ast.unparse(node.value).lower().rsplit(".", 1)[-1]
        for node in ast.walk(ast.parse(source))
    )


def test_the_check_sees_a_read():
    assert reads_the_table("dataset.table().count(query)")
    assert reads_the_table("self._table._codes")
    assert not reads_the_table("table.rows + answer.count")


def test_only_the_charged_steps_read_the_private_table():
    sources = [*ROOT.glob("app/**/*.py"), *ROOT.glob("mechanism/**/*.py")]
    found = {
        path.relative_to(ROOT).as_posix()
        for path in sources
        if "audit" not in path.parts and reads_the_table(path.read_text())
    }
    assert found == READERS
