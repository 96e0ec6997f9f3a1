"""Statements on several datasets: their ranges on two years of the ACS, and their time."""

import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from app.schema import Schema
from benchmarks import markdown
from benchmarks.asking import percentiles
from benchmarks.datasets import csv_path, load
from benchmarks.server import Client, serving
from benchmarks.statements import SHAPES, statements

YEARS = {"y2018": "acs2018", "y2019": "acs"}
PARTS = 12

_KEYS = "SEX", "MSP", "HISP", "RAC1P", "OWN_RENT", "HOUSING_TYPE", "EDU", "INDP_CAT", "PUMA"
_MEASURES = {
    "COUNT(*)": "counts",
    "AVG(AGEP)": "means",
    "AVG(NOC)": "means",
    "AVG(CAST(PINCP >= 50000 AS INTEGER))": "rates",
    "AVG(CAST(POVPIP < 100 AS INTEGER))": "rates",
    "AVG(CAST(DPHY = '1' AS INTEGER))": "rates",
    "MEDIAN(AGEP)": "medians",
}
_OUTCOMES = "EDU", "PINCP_DECILE", "NOC", "NPF"
_TERMS = "AGEP", "SEX = '2'", "OWN_RENT = '1'", "RAC1P = '2'", "part = 'y2019'"
_FEWEST_ROWS = 100

Found = Iterator[tuple[str, str, float, list[float]]]
"""For each figure: its kind, whether it is pooled or a change, its true value and its range."""


def run(data: Path, quick: bool) -> dict[str, Any]:
    result = {"time": _times(data, 4 if quick else 16)}
    if csv_path(data, "acs2018").is_file():
        result["ranges"] = _ranges(data, 1 if quick else 3)
    return result


def _ranges(data: Path, runs: int) -> dict[str, Any]:
    schema = load(data, "acs")[0].model_copy(update={"weight": "PWGTP"})
    raw = _raw(data, schema)
    held: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(runs):
        with serving() as server:
            for name, file in YEARS.items():
                server.load(schema, csv_path(data, file), name=name, series="acs")
            analyst = server.analyst("/v1/datasets/acs")
            figures = (*_aggregates(analyst, raw), *_regressions(analyst, raw))
        for kind, way, true, (low, high) in figures:
            for each in (kind, "all"):
                held[each][way].append(low <= true <= high)
    return {
        kind: {way: {"figures": len(h), "held": float(np.mean(h))} for way, h in ways.items()}
        for kind, ways in sorted(held.items(), key=lambda item: item[0] == "all")
    }


def _raw(data: Path, schema: Schema) -> duckdb.DuckDBPyConnection:
    """The true rows, under the names that the statements use."""
    raw, types = duckdb.connect(), {c.name: "TEXT" for c in schema.columns if c.type == "category"}
    for name, file in YEARS.items():
        raw.read_csv(str(csv_path(data, file)), dtype=types, na_values=["N"]).create(name)
    each = (f"SELECT *, '{name}' AS part FROM {name}" for name in YEARS)
    raw.execute(f"CREATE VIEW acs AS {' UNION ALL '.join(each)}")
    return raw


def _aggregates(analyst: Client, raw: duckdb.DuckDBPyConnection) -> Found:
    cases = [(measure, measure, "{}", kind) for measure, kind in _MEASURES.items()]
    cases += [
        ("COUNT(*)", "SUM(PWGTP)", "weighted({})", "weighted"),
        ("AVG(AGEP)", "SUM(AGEP * PWGTP) / SUM(PWGTP)", "weighted({})", "weighted"),
    ]
    for key, (asked, true, table, kind) in product(_KEYS, cases):
        sizes = raw.execute(f"SELECT {key}, COUNT(*) FROM acs GROUP BY 1").fetchall()
        large = {group for group, rows in sizes if rows >= _FEWEST_ROWS}
        for way, sql in _statements(key, asked, table).items():
            truth = dict(raw.execute(_statements(key, true, "{}")[way]).fetchall())
            reply = analyst.send("POST", "/v1/statements", {"sql": sql})
            for (group, _), (_, likely) in zip(reply["rows"], reply["likely"], strict=True):
                if group in large and truth.get(group) is not None and likely:
                    yield kind, way, float(truth[group]), likely


def _statements(key: str, measure: str, table: str) -> dict[str, str]:
    def of(name: str) -> str:
        return f"SELECT {key} AS k, {measure} AS x FROM {table.format(name)} GROUP BY 1"

    sides = f"({of('y2018')}) a JOIN ({of('y2019')}) b ON a.k IS NOT DISTINCT FROM b.k"
    return {"pooled": of("acs"), "change": f"SELECT a.k, b.x - a.x FROM {sides}"}


def _regressions(analyst: Client, raw: duckdb.DuckDBPyConnection) -> Found:
    """The last term is the change between the years, with the others held."""
    for outcome in _OUTCOMES:
        terms = ", ".join(f"{term} AS x{number}" for number, term in enumerate(_TERMS))
        rows = f"SELECT {outcome}, {terms} FROM acs WHERE {outcome} IS NOT NULL"
        y, *columns = np.array(raw.execute(rows).fetchall(), np.float64).T
        truth = np.linalg.lstsq(np.column_stack([np.ones_like(y), *columns]), y)[0]
        sql = f"SELECT estimate FROM linear_regression(({rows}))"
        likely = analyst.send("POST", "/v1/statements", {"sql": sql})["likely"]
        for number in range(1, len(truth)):
            way = "change" if number == len(_TERMS) else "pooled"
            yield "coefficients", way, float(truth[number]), likely[number][0]


def _times(data: Path, requests: int) -> dict[str, Any]:
    """Each statement goes to one part and to the series in turn. None is a repeat."""
    schema, result = load(data, "census")[0], {}
    with serving() as server:
        for name in ("one", *(f"part{number}" for number in range(PARTS))):
            series = {} if name == "one" else {"series": "all_parts"}
            server.load(schema, csv_path(data, "census"), None, name=name, **series)
        askers = {table: server.analyst(f"/v1/datasets/{table}") for table in ("one", "all_parts")}
        for name, shape in {"a count, 2 groups": ("sex", "COUNT(*)"), **SHAPES}.items():
            seconds, hard = defaultdict(list), 0
            for sql, (table, asker) in product(statements("{}", *shape, requests), askers.items()):
                started = time.perf_counter()
                reply = asker.send("POST", "/v1/statements", {"sql": sql.format(table)})
                seconds[table].append(time.perf_counter() - started)
                hard += reply["kind"] != "easy"
            times = {table: percentiles(each[1:]) for table, each in seconds.items()}
            result[name] = times | {"not_easy": hard}
    return result


def report(result: dict[str, Any]) -> str:
    times = []
    for name, found in result["time"].items():
        one, many = (found[table]["p50_ms"] for table in ("one", "all_parts"))
        times.append([name, one, many, round(many / one, 1), found["not_easy"]])
    header = ["statement", "one part, p50 ms", f"{PARTS} parts", "ratio", "not easy"]
    tables = [markdown.table(header, times)]
    if "ranges" in result:
        rows = [
            [
                kind,
                *(f"{ways[w]['held']:.0%} of {ways[w]['figures']:,}" for w in sorted(ways)[::-1]),
            ]
            for kind, ways in result["ranges"].items()
        ]
        tables.append(markdown.table(["figures", "pooled: ranges that hold", "change"], rows))
    return "\n\n".join(tables)
