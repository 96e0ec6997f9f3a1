"""A made-up trial, as raw rows and as a model whose records are exactly those rows."""

import numpy as np
import pandas as pd
import pytest

from app.language import Checked, QueryError, compile_statement, parse_statement
from app.schema import Schema
from mechanism.estimates import signs
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.weighted import WeightedModel
from tests.app.language.answering import as_purchase
from tests.app.language.support import bins, category, dates, integers

ROWS, ARMS = 2000, ["placebo", "low", "high", "unused"]
COLUMNS = {
    "arm": category(*ARMS),
    "age": integers(40, 79),
    "male": {"type": "boolean"},
    "smoker": integers(0, 1, nullable=True),
    "bmi": bins(15, 20, 25, 30, 45, type="number"),
    "days": bins(*range(0, 361, 30)),
    "died": integers(0, 1),
    "visits": integers(0, 30),
    "years": integers(0, 3),
    "w": integers(1, 9),
    "seen": dates("2020-01-01", "2020-01-02", "day"),
}


def schema(**more):
    columns = [{"name": name, **column} for name, column in COLUMNS.items()]
    return Schema.model_validate({"columns": columns, **more})


def _draw():
    rng = np.random.default_rng(0)
    arm, age, male = (rng.integers(size, size=ROWS) for size in (3, 40, 2))
    smoker, bmi, years = rng.choice(3, ROWS, p=[0.6, 0.3, 0.1]), *rng.integers(4, size=(2, ROWS))
    risk = np.exp(0.03 * age + 0.4 * male - 0.3 * arm + 0.2 * bmi - 1)
    lives, followed = rng.exponential(10 / risk) // 1, rng.integers(12, size=ROWS)
    visits, w = np.minimum(rng.poisson(risk * years), 30), rng.integers(4, size=ROWS) + 5 * male
    days, died = np.minimum(lives, followed), lives <= followed
    return np.array([arm, age, male, smoker, bmi, days, died, visits, years, w, 0 * w], np.uint16)


CODES = _draw()
_cells = pd.DataFrame(dict(zip(COLUMNS, CODES.astype(int), strict=True)))
RAW = _cells.assign(
    arm=pd.Categorical.from_codes(_cells.arm, ARMS[:3]),
    age=_cells.age + 40,
    smoker=_cells.smoker.where(_cells.smoker < 2),
    bmi=np.array([17.5, 22.5, 27.5, 37.5])[_cells.bmi],
    days=30 * _cells.days + 29,
    w=_cells.w + 1,
)
"""With the middle of each bin of `bmi`, and the end of each of `days`."""


def ask(sql, *, sigma=0.0, sampling=False, bought=False, declared=None, changes=0):
    """Each record has noise of `sigma` in the replicates. Every checked count is exact."""
    declared = declared or schema(weight="w")
    codes = np.vstack([CODES, np.ones((int(bool(declared.person)), ROWS), np.uint16)])
    noise = sigma * signs(ROWS, np.random.default_rng(0))
    model = WeightedModel(codes, BitIndex(declared.domain, codes), np.ones(ROWS), noise)
    rows = None if declared.person else ROWS
    statement = compile_statement(parse_statement(sql), {"trial": declared}, rows)
    statement = statement.among([statement.part.allowing_for(changes)], 0)
    statement = statement.on(model, sampling=sampling)
    statement = as_purchase(statement) if bought else statement
    cells = {table: model.estimate(table) for table in statement.tabulations}
    counts = (np.rint(c.sums(cells[c.tabulation].values)).astype(int) for c in statement.checklists)
    return statement.finish(list(cells.values()), [Checked(n, n, n) for n in counts])


def frame(reply, part="rows"):
    return pd.DataFrame(reply[part], columns=[column["name"] for column in reply["columns"]])


def refusal(sql, **options):
    with pytest.raises(QueryError) as caught:
        ask(sql, **options)
    return caught.value
