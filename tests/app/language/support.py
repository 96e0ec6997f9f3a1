"""A schema with every kind of column, and raw rows for it in SQLite."""

import datetime as dt
import random
import sqlite3
from bisect import bisect_right

import numpy as np
import pytest

from app.language import QueryError, compile_question, parse_where
from app.schema import Schema
from mechanism.records import Answer
from tests.tables import matches


def schema_of(**columns):
    return Schema.model_validate({"columns": [{"name": k, **v} for k, v in columns.items()]})


def category(*values, **more):
    return {"type": "category", "values": list(values), **more}


def integers(low, high, **more):
    return {"type": "integer", "min": low, "max": high, **more}


def bins(*edges, type="integer", **more):
    return {"type": type, "edges": list(edges), **more}


def dates(low, high, unit, **more):
    return {"type": "date", "min": low, "max": high, "unit": unit, **more}


SCHEMA = schema_of(
    age=bins(20, 25, 30, 35, 40, nullable=True),
    kids=integers(0, 3),
    debt=integers(-2, 2, nullable=True),
    pay=bins(-1.5, 0, 0.1, 2, type="number", nullable=True),
    sex=category("Female", "Male"),
    town=category("Åre", "Male", "O'Hare", "50%_off", "malmo", nullable=True),
    ill={"type": "boolean", "nullable": True},
    seen=dates("2019-12-01", "2020-03-31", "month", nullable=True),
    left=dates("2020-01-30", "2020-02-02", "day"),
)

RAW = {
    "age": [*range(20, 40), None],
    "kids": [0, 1, 2, 3],
    "debt": [-2, -1, 0, 1, 2, None],
    "pay": [-1.5, -1.2, -1.0, -0.5, 0.0, 0.02, 0.05, 0.07, 0.1, 0.5, 1.0, 1.99, None],
    "sex": ["Female", "Male"],
    "town": ["Åre", "Male", "O'Hare", "50%_off", "malmo", None],
    "ill": [False, True, None],
    "seen": [*(str(dt.date(2019, 12, 1) + dt.timedelta(days)) for days in range(122)), None],
    "left": ["2020-01-30", "2020-01-31", "2020-02-01", "2020-02-02"],
}


def encode(column, value):
    if value is None:
        return len(column.labels)
    if column.type == "category":
        return column.labels.index(value)
    if column.type == "boolean":
        return int(value)
    value = dt.date.fromisoformat(value) if column.type == "date" else value
    return bisect_right(column.cuts, value) - 1


class Table:
    """Random raw rows: in SQLite as `people`, and as cells."""

    def __init__(self, rows, seed=0):
        rng = random.Random(seed)
        self.rows = [[rng.choice(values) for values in RAW.values()] for _ in range(rows)]
        self.codes = np.array([list(map(encode, SCHEMA.columns, row)) for row in self.rows]).T
        self.db = sqlite3.connect(":memory:")
        self.db.execute("PRAGMA case_sensitive_like = ON")
        self.db.execute(f"CREATE TABLE people ({', '.join(RAW)})")
        self.db.executemany(f"INSERT INTO people VALUES ({', '.join('?' * len(RAW))})", self.rows)

    def by_sqlite(self, where):
        rows = self.db.execute(f"SELECT ({where}) IS TRUE FROM people ORDER BY rowid")
        return np.array([holds for (holds,) in rows], bool)

    def answers(self, question, radius=0, rng=None):
        """Answers that are off by up to `radius`, and whose intervals hold the truth."""
        results = []
        for predicate in question.counts:
            count = int(matches(predicate, self.codes).sum())
            count += rng.choice([-radius, radius, rng.randint(-radius, radius)]) if rng else 0
            count = min(max(count, 0), len(self.rows))
            interval = max(count - radius, 0), min(count + radius, len(self.rows))
            results.append(Answer("easy", count, interval))
        return results

    def ask(self, sql, radius=0, rng=None):
        question = compile_question(SCHEMA, "people", sql=sql)
        return question.assemble(self.answers(question, radius, rng), len(self.rows))


def where(text, schema=SCHEMA):
    return parse_where(text, schema)


def refusal(text=None, schema=SCHEMA, **fields):
    with pytest.raises(QueryError) as caught:
        compile_question(schema, "people", where=text, **fields)
    return caught.value


def marked(text, error):
    return text[error.position : error.position + error.length]
