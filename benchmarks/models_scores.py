"""Models fitted on an upload, beside the same models on the raw rows."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np

from app.language import QueryError, compile_statement, parse_statement
from app.schema import IntegerColumn, NumberColumn, Schema
from benchmarks.datasets import csv_path
from benchmarks.models_workload import Formula
from mechanism import Policy, PrivateTable, Session
from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.estimator import Model
from mechanism.model.weighted import WeightedModel
from mechanism.statistics.cox import cox
from mechanism.statistics.regression import LINEAR, LOGISTIC, POISSON, regression
from mechanism.statistics.statistic import Coefficients, FitError

_ESTIMATORS: dict[str, Callable[..., Coefficients]] = {
    "linear": partial(regression, LINEAR),
    "logistic": partial(regression, LOGISTIC),
    "poisson": partial(regression, POISSON),
    "cox": cox,
}
_TYPES = {"category": "VARCHAR", "boolean": "BOOLEAN"}


class Score(NamedTuple):
    """Of one coefficient. `error` and `margin` are in units of a large effect."""

    kind: str
    error: float
    margin: float
    likely_holds: bool
    interval_holds: bool
    weak: bool


class RawRows:
    """The file's own values, not their bins. Those of a clamped column are clamped."""

    def __init__(self, data: Path, name: str, schema: Schema) -> None:
        items = []
        for column in schema.columns:
            value = f'TRY_CAST("{column.name}" AS {_TYPES.get(column.type, "DOUBLE")})'
            if isinstance(column, IntegerColumn | NumberColumn) and column.clamp:
                low, high = column.cuts[0], column.cuts[-1] - isinstance(column, IntegerColumn)
                value = f"IF({value} IS NULL, NULL, LEAST(GREATEST({value}, {low}), {high}))"
            items.append(f'{value} AS "{column.name}"')
        self._engine = duckdb.connect(config={"threads": 1})
        nulls = ["", *schema.missing]
        text = self._engine.read_csv(csv_path(data, name), all_varchar=True, na_values=nulls)
        text.create("file")
        self._engine.execute(f"CREATE TABLE t AS SELECT {', '.join(items)} FROM file")

    def arrays(self, formula: Formula, names: list[str]) -> tuple[Reals, list[Reals]]:
        """The terms that a reply names, and the responses, of the rows that a model keeps."""
        exposed = " AND exposure > 0" * ("exposure" in formula.responses)
        kept = f"SELECT * FROM ({formula.rows}) WHERE COLUMNS(*) IS NOT NULL{exposed}"
        columns = self._engine.sql(kept).fetchnumpy()
        parts = (name.partition("=") for name in names)
        terms = [columns[term] == level if level else columns[term] for term, _, level in parts]
        responses = list(columns.values())[: -len(formula.terms)]
        return np.array(terms, np.float64).T, [np.array(each, np.float64) for each in responses]

    def fit(self, formula: Formula, names: list[str]) -> Coefficients | None:
        """None if the raw rows have no such fit."""
        terms, responses = self.arrays(formula, names)
        try:
            return _ESTIMATORS[formula.kind](
                terms, *responses, weights=np.ones(len(terms)), names=names
            )
        except FitError:
            return None


def upload(schema: Schema, codes: Codes) -> Session:
    return Session(PrivateTable(schema.domain, codes), Policy(epsilon=1))


def noiseless(schema: Schema, codes: Codes) -> Model:
    """The binned rows themselves."""
    rows = codes.shape[1]
    index = BitIndex(schema.domain, codes)
    return WeightedModel(codes, index, np.ones(rows), np.zeros((rows, REPLICATES)))


def ask(schema: Schema, model: Model, sql: str) -> dict[str, Any] | None:
    """The reply to a statement on models, or None if one cannot be fitted."""
    statement = compile_statement(parse_statement(sql), {"t": schema})
    try:
        return statement.on(model).finish([], None)
    except QueryError as error:
        if error.code != "model_failed":
            raise
        return None


def slopes(reply: dict[str, Any]) -> list[str]:
    return [term for term, *_ in reply["rows"] if term != "(intercept)"]


def scores(formula: Formula, reply: dict[str, Any], raw: RawRows) -> Iterator[Score]:
    """Of each coefficient but the intercept."""
    if (truth := raw.fit(formula, slopes(reply))) is None:
        return
    for place in range(-len(slopes(reply)), 0):
        _, estimate, ci_low, ci_high, _ = reply["rows"][place]
        low, high = reply["likely"][place][1]
        true, unit = float(truth.values[place]), float(truth.units[place])
        yield Score(
            formula.kind,
            abs(estimate - true) / unit,
            (high - low) / 2 / unit,
            low <= true <= high,
            ci_low <= true <= ci_high,
            reply["weak"][place][1],
        )
