"""Models fitted on an upload, beside the same models on the raw rows."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np

from app.language import QueryError, compile_statement, parse_statement
from app.schema import IntegerColumn, NumberColumn, Schema
from benchmarks.datasets import csv_path
from benchmarks.models_workload import CURVE, Formula
from mechanism import Policy, PrivateTable, Session
from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.estimator import Model
from mechanism.model.weighted import WeightedModel
from mechanism.statistics.cox import cox
from mechanism.statistics.regression import LINEAR, LOGISTIC, POISSON, regression
from mechanism.statistics.statistic import Coefficients, FitError
from mechanism.statistics.survival import kaplan_meier

_ESTIMATORS: dict[str, Callable[..., Coefficients]] = {
    "linear": partial(regression, LINEAR),
    "logistic": partial(regression, LOGISTIC),
    "poisson": partial(regression, POISSON),
    "cox": cox,
}
_TYPES = {"category": "VARCHAR", "boolean": "BOOLEAN"}


class Score(NamedTuple):
    """Of one estimate. A coefficient's `error` and `margin` are in units of a large effect."""

    kind: str
    error: float
    margin: float
    likely_holds: bool
    interval_holds: bool
    weak: bool


class RawRows:
    """The file's own values, not their bins. Those of a clamped column are clamped."""

    def __init__(self, data: Path, name: str, schema: Schema) -> None:
        items, self._weight = [], f'"{schema.weight}"' if schema.weight else "1"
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

    def arrays(self, formula: Formula) -> tuple[Reals, list[Reals], dict[str, Any]]:
        """The weights, the responses and the terms, of the rows that a model keeps."""
        exposed = " AND exposure > 0" * ("exposure" in formula.responses)
        rows = f"SELECT {self._weight}, {formula.columns} FROM t"
        columns = self._engine.sql(
            f"FROM ({rows}) WHERE COLUMNS(*) IS NOT NULL{exposed}"
        ).fetchnumpy()
        terms = {f"x{n}": np.asarray(columns.pop(f"x{n}")) for n in range(len(formula.terms))}
        weights, *responses = (np.array(each, np.float64) for each in columns.values())
        return weights / weights.mean(), responses, terms

    def fit(self, formula: Formula, names: list[str]) -> Coefficients | None:
        """None if the raw rows have no such fit."""
        weights, responses, terms = self.arrays(formula)
        try:
            estimator = _ESTIMATORS[formula.kind]
            return estimator(design(terms, names), *responses, weights=weights, names=names)
        except FitError:
            return None

    def survival(self, formula: Formula, group: object, times: Reals) -> Reals:
        weights, responses, terms = self.arrays(formula)
        return kaplan_meier(*responses, weights=weights * (terms["x0"] == group), at=times).values


def design(terms: dict[str, Any], names: list[str]) -> Reals:
    """The columns that a reply names."""
    parts = (name.partition("=") for name in names)
    columns = [terms[term] == level if level else terms[term] for term, _, level in parts]
    return np.array(columns, np.float64).T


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
    """Of each coefficient but the intercept, or of each point of a curve."""
    if formula.kind == CURVE:
        at = [(row[0], row[1]) for row in reply["rows"]]
        curves = ((group, [time for _, time in own]) for group, own in groupby(at, itemgetter(0)))
        truths = np.concatenate([raw.survival(formula, g, np.array(times)) for g, times in curves])
        units, column = np.ones(len(truths)), 2
    elif truth := raw.fit(formula, names := slopes(reply)):
        truths, units, column = truth.values[-len(names) :], truth.units[-len(names) :], 1
    else:
        return
    for place in range(-len(truths), 0):
        estimate, ci_low, ci_high = reply["rows"][place][column : column + 3]
        low, high = reply["likely"][place][column] or (estimate, estimate)
        true, unit = float(truths[place]), float(units[place])
        yield Score(
            formula.kind,
            abs(estimate - true) / unit,
            (high - low) / 2 / unit,
            low <= true <= high,
            ci_low is not None and ci_low <= true <= ci_high,
            reply["weak"][place][column],
        )
