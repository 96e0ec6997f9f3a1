"""The package as a library user meets it."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import mechanism

ROOT = Path(__file__).parents[2]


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
        "import sys; from mechanism import Domain, Policy\n"
        "assert not {'numba', 'opendp'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
