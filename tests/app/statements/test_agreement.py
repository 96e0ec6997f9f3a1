"""Statements answered from exact counts agree with DuckDB on the raw rows."""

import pytest

from tests.app.statements.generator import Generator
from tests.app.statements.support import TABLE


def require_agreement(sql, bought=False):
    found, expected = TABLE.ask(sql, bought=bought, radius=5), TABLE.truth(sql)
    assert len(found["rows"]) == len(expected), sql
    for row, intervals, truths in zip(found["rows"], found["intervals"], expected, strict=True):
        assert row == pytest.approx(truths, abs=1e-6), sql
        for interval, truth in zip(intervals, truths, strict=True):
            assert interval is None or truth is None or interval[0] <= truth <= interval[1], sql


@pytest.mark.parametrize("seed", range(3))
def test_generated_statements(seed):
    generator = Generator(seed)
    for number in range(40):
        require_agreement(generator.statement(), bought=number % 2)
