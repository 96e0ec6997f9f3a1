"""Ten revisions of ten rows on the cohort: what they spend, and how often likely ranges hold."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from statistics import fmean, median
from typing import Any

import duckdb
import numpy as np

from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.server import DATASET, Client, serving

REVISIONS, CHANGES = 10, 10

_TABLE = DATASET.rpartition("/")[2]
_FLAGS = "status", "diabetes", "male", "nafld", "htn", "heart_failure", "stroke", "dyslipidemia"
# The rows that each revision chooses from, and what it does with them.
_CASES = {
    "deaths corrected at random": ("TRUE", "UPDATE {} SET status = 1 - status WHERE rowid IN ?"),
    "diabetics who died withdraw": (
        "status = 1 AND diabetes = 1",
        "DELETE FROM {} WHERE rowid IN ?",
    ),
}


def run(data: Path, quick: bool) -> dict[str, Any]:
    result = {}
    for case in _CASES:
        runs = [_measure(data, case, seed) for seed in range(1 if quick else 3)]
        result[case] = {name: fmean(each[name] for each in runs) for name in runs[0]}
    return result


def report(result: dict[str, Any]) -> str:
    header = ["100 rows change", "spent on revisions", "figures", "hold before", "after"]
    rows = [
        [
            *(case, f"{found['spent']:.1%}", figures),
            *(f"{found[f'{when} {figures} hold']:.1%}" for when in ("before", "after")),
            *(found[f"{when} {figures} margin"] for when in ("before", "after")),
        ]
        for case, found in result.items()
        for figures in ("counts", "rates", "means")
    ]
    return table([*header, "median ± before", "after"], rows)


def _measure(data: Path, case: str, seed: int) -> dict[str, float]:
    (among, change), path = _CASES[case], csv_path(data, "cohort")
    rng = np.random.default_rng(seed)
    with serving() as server, duckdb.connect() as rows, tempfile.TemporaryDirectory() as folder:
        rows.read_csv(str(path)).create(_TABLE)
        server.load(load(data, "cohort")[0], path)
        analyst, file = server.analyst(), Path(folder, "revised.csv")
        before = _scores(analyst, rows, "before")
        spent = server.view()["budget"]["spent"]
        for _ in range(REVISIONS):
            candidates = rows.sql(f"SELECT rowid FROM {_TABLE} WHERE {among}").fetchnumpy()["rowid"]
            chosen = rng.choice(np.asarray(candidates), CHANGES, replace=False)
            rows.execute(change.format(_TABLE), [chosen.tolist()])
            rows.table(_TABLE).write_csv(str(file))
            server.revise(file, CHANGES)
        spent = server.view()["budget"]["spent"] - spent
        return before | _scores(analyst, rows, "after") | {"spent": spent}


def _scores(analyst: Client, rows: duckdb.DuckDBPyConnection, when: str) -> dict[str, float]:
    """Unchecked, so that no hard answer mends the model. Only groups of 100 rows or more count."""
    held, margins = defaultdict[str, list[bool]](list), defaultdict[str, list[float]](list)
    for sql in _statements():
        truths = {tuple(row[:2]): row[2:] for row in rows.sql(sql).fetchall() if row[2] >= 100}
        reply = analyst.send("POST", "/v1/statements", {"sql": sql, "unchecked": True})
        for row, ranges in zip(reply["rows"], reply["likely"], strict=True):
            true = truths.get(tuple(row[:2]), ())
            for name, truth, ends in zip(
                ("counts", "rates", "means"), true, ranges[2:], strict=False
            ):
                held[name].append(ends is not None and ends[0] <= truth <= ends[1])
                margins[name] += [] if ends is None else [(ends[1] - ends[0]) / 2]
    return {f"{when} {name} hold": fmean(each) for name, each in held.items()} | {
        f"{when} {name} margin": median(each) for name, each in margins.items()
    }


def _statements() -> Iterator[str]:
    for first, second in combinations(_FLAGS, 2):
        rate = next(flag for flag in _FLAGS if flag not in (first, second))
        for where in ("TRUE", "age >= 60", "age < 60"):
            yield (
                f"SELECT {first}, {second}, COUNT(*), AVG({rate}), AVG(age) FROM {_TABLE} "
                f"WHERE {where} GROUP BY 1, 2"
            )
