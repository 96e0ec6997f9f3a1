import ast
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import mechanism
from mechanism.moved import MOVED

ROOT = Path(__file__).parents[2]


def test_an_old_path_gives_the_very_module():
    for old, new in MOVED.items():
        module = import_module(old)
        assert module is import_module(new) and module.__spec__.name == new
        assert getattr(mechanism, old.rpartition(".")[2]) is module


def test_a_pickle_that_names_an_old_path_loads():
    assert pickle.loads(b"cmechanism.table\nPrivateTable\n.") is mechanism.PrivateTable


def old_paths(source):
    used = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            used |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return used & MOVED.keys()


def test_the_project_uses_no_old_path():
    for folder in ("app", "benchmarks", "mechanism", "migrations", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            assert not old_paths(path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize(
    "source",
    ["import mechanism.coin", "from mechanism import coin", "from mechanism.coin import x"],
)
def test_the_search_for_old_paths_finds_one(source):
    assert old_paths(source) == {"mechanism.coin"}


def test_the_package_alone_serves_a_library_user():
    from mechanism import Column, Domain, Policy, PrivateTable, Session, one_of

    domain = Domain((Column("ill", 2),))
    table = PrivateTable(domain, domain.every_cell(), np.array([9_000, 1_000]))
    session = Session(table, Policy(4, accuracy=0.05, confidence=1 - 1e-9, mechanism="gaussian"))
    assert abs(session.ask(one_of(domain, 0, [1])).count - 1_000) <= 500  # false alarms: 1e-9
    assert all(hasattr(mechanism, name) for name in mechanism.__all__)
    assert not hasattr(mechanism, "Nothing")


def test_the_package_loads_nothing_heavy_until_asked():
    program = (
        "import sys; from mechanism import Domain, budget; import mechanism.privacy.budget\n"
        "assert budget is mechanism.privacy.budget and not {'numba', 'opendp'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
