"""Statements answered from the true counts of raw rows, with or without noise."""

import datetime as dt
import random
from bisect import bisect_right

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from app.language import Checked, QueryError, Stages, compile_statement, parse_statement
from mechanism.estimates import Estimates, signs
from mechanism.kernels.bitsets import BitIndex
from tests.app.language.support import bins, category, dates, integers, schema_of

GRADES = ["low", "medium", "high"]
SCHEMA = schema_of(
    sex=category("Female", "Male"),
    town=category("Oslo", "Åre", "O'Hare", "50%_off", nullable=True),
    kids=integers(0, 4),
    debt=integers(-3, 3, nullable=True),
    ill={"type": "boolean", "nullable": True},
    born=dates("2019-12-20", "2020-02-10", "day", nullable=True),
    grade=category(*GRADES, ordered=True),
    age=bins(0, 5, 20, 40, 100, nullable=True),
    pay=bins(0, 10, 20, 50, type="number"),
    seen=dates("2019-11-01", "2020-03-31", "month"),
    arrived={"type": "time", "minutes": 60},
)
_DRAWS = {
    "sex": ["Female", "Male"],
    "town": ["Oslo", "Oslo", "Åre", "O'Hare", None],
    "kids": [0, 0, 1, 2, 4],
    "debt": [*range(-3, 4), None],
    "ill": [False, False, True, None],
    "born": [*(dt.date(2019, 12, 20) + dt.timedelta(n) for n in range(0, 53, 4)), None],
    "grade": GRADES,
    "age": [*range(100), None],
    "pay": [0.0] * 100 + [n / 10 for n in range(500)],
    "seen": [dt.date(2019, 11, 1) + dt.timedelta(n) for n in range(152)],
    "arrived": [dt.time(*divmod(minute, 60)) for minute in range(420, 1000, 7)],
}


def _cell(column, value):
    if value is None:
        return len(column.labels)
    if column.type in ("category", "boolean"):
        return int(value) if column.type == "boolean" else column.labels.index(value)
    value = 60 * value.hour + value.minute if column.type == "time" else value
    return bisect_right(column.cuts, value) - 1


def as_purchase(statement):
    return statement.among([part.as_purchase() for part in statement.parts], 0)


class Table:
    """Random raw rows: as cells, and in DuckDB as `people`."""

    def __init__(self, rows, seed=0, dialect=None):
        rng, self.dialect = random.Random(seed), dialect
        self.schema, self.rows = SCHEMA, rows
        raw = {name: rng.choices(values, k=rows) for name, values in _DRAWS.items()}
        cells = [[_cell(column, value) for value in raw[column.name]] for column in SCHEMA.columns]
        self.codes = np.array(cells, np.uint16)
        self.db = duckdb.connect(config={"threads": 1})
        self.db.from_arrow(pa.table(raw)).create("people")

    def truth(self, sql):
        rows = self.db.execute(sql).fetchall()
        return [[_as_json(value) for value in row] for row in rows]

    def compile(self, sql, params=None):
        return compile_statement(
            parse_statement(sql, params, self.dialect), {"people": self.schema}, self.rows
        )

    def counts(self, tabulation):
        cells = tabulation.cells(self.codes, BitIndex(self.schema.domain, self.codes))
        return np.bincount(cells, minlength=tabulation.size + 1)[:-1]

    def ask(self, sql, params=None, *, bought=False, sigma=0, stated=1, radius=0, rng=None):
        """With noise on each cell, if `sigma`. Each interval holds the truth, within `radius`."""
        stages = Stages(parse_statement(sql, params, self.dialect))
        while True:
            statement = compile_statement(stages.current, {"people": self.schema}, self.rows)
            reply = self._answer(statement, bought, sigma, stated, radius, rng)
            if stages.is_last:
                return reply
            stages.bind(reply)

    def _answer(self, statement, bought, sigma, stated, radius, rng):
        statement = as_purchase(statement) if bought else statement
        rng, cells = rng or np.random.default_rng(0), {}
        for table in statement.tabulations:
            spread = sigma * table.possible
            values = self.counts(table) + np.rint(spread * rng.standard_normal(table.size))
            cells[table] = Estimates(values, stated * spread[:, None] * signs(table.size, rng))
        checked = []
        for checklist in statement.checklists:
            true = checklist.sums(self.counts(checklist.tabulation))
            shown = np.maximum(checklist.sums(cells[checklist.tabulation].values), 0).astype(int)
            low = np.minimum(true - rng.integers(radius + 1, size=len(true)), shown)
            high = np.maximum(true + rng.integers(radius + 1, size=len(true)), shown)
            if sigma:
                low, high = shown - 10**4, shown + 10**4
            checked.append(Checked(shown, np.maximum(low, 0), high))
        return statement.finish(list(cells.values()), checked)

    def refusal(self, sql, params=None):
        with pytest.raises(QueryError) as caught:
            self.ask(sql, params)
        return caught.value


def _as_json(value):
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, dt.date | dt.time):
        return str(value) if isinstance(value, dt.date) else f"{value:%H:%M}"
    if value is None or isinstance(value, bool | int | str):
        return value
    return float(value) if np.isfinite(float(value)) else None


TABLE = Table(400)
