"""Generated conditions pick the same raw rows as SQLite does."""

import random

import numpy as np
import pytest

from app.language import QueryError
from tests.app.language.support import RAW, Table, where
from tests.tables import matches

TABLE = Table(1500)
LITERALS = {
    "age": ["20", "25", "30", "35", "40", "29", "34", "24", "29.5", "31", "-3", "99", "3e1"],
    "kids": ["0", "1", "2", "3", "4", "1.5", "-1", "+2", "2.0", ".5"],
    "debt": ["-2", "-1", "0", "1", "2", "-.5", "- 1", "1e999"],
    "pay": ["-1.5", "0", "0.1", "2", "0.05", "-7", "1e-1", "5"],
    "sex": ["'Female'", "'Male'"],
    "town": ["'Åre'", "'Male'", "'O''Hare'", "'50%_off'", "'malmo'"],
    "ill": ["TRUE", "FALSE", "1", "0"],
    "seen": ["'2020-01-01'", "'2020-02-01'", "'2020-02-29'", "'2020-01-15'", "'2021-01-01'"],
    "left": ["'2020-01-31'", "'2020-02-01'", "'2020-02-02'", "'1999-01-01'"],
}
PEERS = [("age", "kids", "debt", "pay"), ("sex", "town"), ("seen", "left"), ("ill",)]
PATTERNS = ["'%al%'", "'M_le'", "'%'", "'_re'", "'%!%!_%' ESCAPE '!'", "'%a%e'", "'m%'", "NULL"]
OPERATORS = [
    "=",
    "==",
    "<>",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "IS DISTINCT FROM",
    "IS NOT DISTINCT FROM",
]


class Generator:
    def __init__(self, seed, columns):
        self.rng = random.Random(seed)
        self.columns = columns

    def name(self, column):
        return self.rng.choice([f'"{column}"', f'"{column.upper()}"', f"`{column}`"])

    def operand(self, column):
        luck = self.rng.random()
        if luck < 0.07:
            return "NULL"
        if luck < 0.2 and len(self.columns) > 1:
            return self.name(self.rng.choice(next(peers for peers in PEERS if column in peers)))
        return self.rng.choice(LITERALS[column])

    def leaf(self):
        rng = self.rng
        column, other = rng.choice(self.columns), rng.choice(self.columns)
        name, no = self.name(column), rng.choice(["", "NOT "])
        some = range(rng.randint(1, 5))
        pairs = ", ".join(f"({self.operand(column)}, {self.operand(other)})" for _ in some)
        forms = [
            f"{name} {rng.choice(OPERATORS)} {self.operand(column)}",
            f"{self.operand(column)} {rng.choice(OPERATORS)} {name}",
            f"{name} {no}BETWEEN {self.operand(column)} AND {self.operand(column)}",
            f"{name} {no}IN ({', '.join(self.operand(column) for _ in some)})",
            f"({name}, {self.name(other)}) {no}IN (VALUES {pairs})",
            f"({name}, {self.name(other)}) {rng.choice(['=', '<>'])} "
            f"({self.operand(column)}, {self.operand(other)})",
            f"{name} IS {no}NULL",
            rng.choice(
                ["TRUE", "FALSE", "NULL", "1 = 1", "2 < 1.5", "'a' <= 'b'", f"{name} IN ()"]
            ),
        ]
        if column == "town":
            forms += [f"town {no}LIKE {rng.choice(PATTERNS)}"] * 3
        if column == "ill":
            forms += ["ill", f"ill IS {no}TRUE", f"ill IS {no}FALSE"]
        return rng.choice(forms)

    def condition(self, depth):
        rng = self.rng
        if depth == 0 or rng.random() < 0.2:
            return self.leaf()
        a, b = self.condition(depth - 1), self.condition(depth - 1)
        test = rng.choice(["", "NOT "]) + rng.choice(["TRUE", "FALSE", "NULL"])
        forms = [f"{a} AND {b}", f"{a} OR {b}", f"({a} OR {b})", f"NOT {a}", f"NOT ({a} AND {b})"]
        return rng.choice([*forms, f"({a}) IS {test}"])


def compiled(text):
    try:
        return where(text)
    except QueryError as error:
        assert error.code == "cuts_bin", (text, str(error))
        return None


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_accepted_conditions_agree_with_sqlite(depth):
    generator = Generator(depth, list(RAW))
    telling = 0
    for _ in range(1000):
        text = generator.condition(depth)
        if (predicate := compiled(text)) is not None:
            expected = TABLE.by_sqlite(text)
            assert np.array_equal(matches(predicate, TABLE.codes), expected), text
            telling += 0 < expected.mean() < 1
    assert telling > 300


@pytest.mark.parametrize("column", ["age", "pay", "seen"])
def test_a_condition_on_one_column_is_refused_only_if_it_splits_a_bin(column):
    generator = Generator(7, [column])
    cells = TABLE.codes[list(RAW).index(column)]
    refused = 0
    for _ in range(400):
        text = generator.condition(2)
        expected = TABLE.by_sqlite(text)
        splits = bool(set(cells[expected]) & set(cells[~expected]))
        assert (compiled(text) is None) == splits, text
        refused += splits
    assert 40 < refused < 360
