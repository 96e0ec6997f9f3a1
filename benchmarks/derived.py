"""How often the likely ranges of statements' columns hold, on the study workload.

Each cross-tab is asked as SQL with rates, shares, moments and contrasts. The truth is the same SQL
in DuckDB on the raw rows, so a binned column is judged on its real values.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from app.language import compile_statement, parse_statement
from app.language.cells.subcells import is_binned
from app.language.conditions.catalog import catalog_of
from app.language.conditions.ordered import OrderedAxis
from app.language.parse.text import spell_text
from app.schema import Schema
from benchmarks import markdown, study_workload
from benchmarks.datasets import csv_path, load
from benchmarks.tables import households
from mechanism.domain import Codes
from mechanism.marginals import Axis
from mechanism.policy import Policy
from mechanism.predicates import And, In, Predicate
from mechanism.privacy.table import PrivateTable
from mechanism.session import Session
from mechanism.tabulation import Tabulation

_SMALL_TABLE = 5_000
_YES = "SUM(CASE WHEN {yes} THEN 1 ELSE 0 END)"
_COLUMNS = {
    "share of a row": "ROUND(100.0 * COUNT(*) / SUM(COUNT(*)) OVER ({row}), 1)",
    "running total": "SUM(COUNT(*)) OVER (ORDER BY {keys})",
    "rate": f"{_YES} / COUNT(*)",
    "log odds": f"LN(({_YES} + 0.5) / (COUNT(*) - {_YES} + 0.5))",
    "mean": "AVG({x})",
    "mean less the overall mean": "AVG({x}) - SUM(SUM({x})) OVER () / SUM(COUNT({x})) OVER ()",
    "standard deviation": "STDDEV({x})",
    "median": "MEDIAN({x})",
    "interquartile range": "QUANTILE_CONT({x}, 0.75) - QUANTILE_CONT({x}, 0.25)",
    "correlation": "CORR({x}, CAST({yes} AS INT))",
}


def run(data: Path, quick: bool) -> dict[str, Any]:
    runs, statements = (1, 15) if quick else (3, 100)
    result = {}
    for name, schema, codes, raw in islice(_tables(data), 2 if quick else None):
        each = [measure(schema, codes, raw, seed, statements) for seed in range(runs)]
        result[name] = {
            key: [float(np.median(part)) for part in zip(*(run[key] for run in each), strict=True)]
            for key in each[0]
            if all(key in run for run in each)
        }
    return result


def measure(
    schema: Schema, codes: Codes, raw: pa.Table, seed: int, statements: int
) -> dict[str, tuple[float, int]]:
    """For each kind of column, in large groups and small: the share that hold, and of how many."""
    session = Session(PrivateTable(schema.domain, codes), Policy(epsilon=1))
    engine, rng = duckdb.connect(), np.random.default_rng(seed)
    engine.from_arrow(raw).create("t")
    held: dict[str, list[bool]] = defaultdict(list)
    for table in islice(study_workload.cross_tabs(schema.domain, seed), statements):
        sql, keys = _statement(schema, table, rng), len(table.axes)
        statement = compile_statement(parse_statement(sql), {"t": schema}, session.plan.rows)
        reply = statement.finish(list(map(session.estimate, statement.tabulations)), None)
        found = zip(reply["rows"], reply["likely"], strict=True)
        ranges = {tuple(row[:keys]): likely[keys + 1 :] for row, likely in found}
        for row in engine.execute(sql).fetchall():
            size = "large" if row[keys] >= study_workload.LEAST_GROUP else "small"
            for name, truth, ends in zip(
                _COLUMNS, row[keys + 1 :], ranges[row[:keys]], strict=True
            ):
                # NULL claims nothing about a small group, but fails a large one.
                if truth is not None and np.isfinite(truth) and (ends or size == "large"):
                    holds = ends is not None and ends[0] - 1e-9 <= truth <= ends[1] + 1e-9
                    held[f"{name}, {size}"].append(holds)
                    held[f"all, {size}"].append(holds)
    return {key: (float(np.mean(flags)), len(flags)) for key, flags in held.items()}


def report(result: dict[str, Any]) -> str:
    def shares(name: str) -> list[str]:
        pairs = (
            [found.get(f"{name}, {size}") for size in ("large", "small")]
            for found in result.values()
        )
        return [" / ".join(f"{found[0]:.0%}" if found else "–" for found in pair) for pair in pairs]

    rows = [[name, *shares(name)] for name in (*_COLUMNS, "all")]
    return (
        f"How often the likely range holds, in groups of {study_workload.LEAST_GROUP} rows or more "
        "/ in smaller ones. Epsilon 1, the default policy.\n\n"
        + markdown.table(["column", *result], rows)
    )


def _tables(data: Path) -> Iterator[tuple[str, Schema, Codes, pa.Table]]:
    for name in ("adult", "census", "flights"):
        if not csv_path(data, name).exists():
            continue
        schema, codes = load(data, name)
        file = duckdb.read_csv(str(csv_path(data, name)), na_values=["", *schema.missing])
        raw = _raw(schema, codes, file.to_arrow_table())
        if name == "adult":
            some = np.random.default_rng(0).choice(len(raw), _SMALL_TABLE, replace=False)
            yield f"adult, {_SMALL_TABLE:,} rows", schema, codes[:, some], raw.take(some)
        yield name, schema, codes, raw
        if name == "census":
            schema, codes = households(schema, codes)
            yield "households", schema, codes, _raw(schema, codes, raw)


def _raw(schema: Schema, codes: Codes, file: pa.Table) -> pa.Table:
    """A binned column comes from the file, and the cells tell the values of any other."""
    columns = {}
    for axis, cells in zip(catalog_of(schema).axes, codes, strict=True):
        values = pa.array(list(map(axis.key, range(axis.size))))
        columns[axis.name] = file[axis.name] if is_binned(axis) else values.take(cells)
    return pa.table(columns)


def _statement(schema: Schema, table: Tabulation, rng: np.random.Generator) -> str:
    axes = catalog_of(schema).axes
    free = [axis for axis in axes if axis.position not in table.columns]
    ordered = [a for a in free if isinstance(a, OrderedAxis) and a.values > 2]
    x = (ordered or [a for a in axes if isinstance(a, OrderedAxis)])[
        rng.integers(len(ordered) or 1)
    ]
    other = [axis for axis in free if axis is not x][rng.integers(len(free) - 1)]
    cut = int(rng.integers(1, other.values))
    mask = (1 << cut) - 1 if isinstance(other, OrderedAxis) else 1 << cut
    keys = [_key(schema, axis) for axis in table.axes]
    parts = {
        "yes": _condition(schema, other.among(mask)),
        "x": x.sql,
        "keys": ", ".join(keys),
        "row": f"PARTITION BY {', '.join(keys[:-1])}" if keys[1:] else "",
    }
    columns = ", ".join(column.format(**parts) for column in _COLUMNS.values())
    where = _condition(schema, table.where)
    return (
        f"SELECT {parts['keys']}, COUNT(*), {columns} FROM t WHERE {where} GROUP BY {parts['keys']}"
    )


def _key(schema: Schema, divider: Axis) -> str:
    axis = catalog_of(schema).axes[divider.column]
    if not isinstance(axis, OrderedAxis):
        return axis.sql
    ends = [*np.flatnonzero(np.diff(divider.bins[: axis.values])) + 1, axis.values]
    bands = (f"WHEN {axis.sql} < {axis.cuts[end]} THEN {band}" for band, end in enumerate(ends))
    return f"CASE {' '.join(bands)} END"


def _condition(schema: Schema, predicate: Predicate) -> str:
    """Of the workload's filters: ranges and single categories, joined by AND."""
    if isinstance(predicate, And):
        return " AND ".join(_condition(schema, term) for term in predicate.terms) or "TRUE"
    assert isinstance(predicate, In)
    axis, mask = catalog_of(schema).axes[predicate.column], predicate.mask
    first, end = (mask & -mask).bit_length() - 1, mask.bit_length()
    if not isinstance(axis, OrderedAxis):
        return f"{axis.sql} = {spell_text(axis.labels[first])}"
    return f"({axis.sql} >= {axis.cuts[first]} AND {axis.sql} < {axis.cuts[end]})"
