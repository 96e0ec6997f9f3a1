"""Whether likely ranges hold as often for people with several rows as for single rows."""

from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import load
from benchmarks.markdown import table
from benchmarks.study_workload import cross_tabs
from mechanism.domain import Codes, Column, Domain
from mechanism.estimates import likely_factor
from mechanism.policy import Policy
from mechanism.predicates import all_of, one_of
from mechanism.privacy.table import PrivateTable
from mechanism.session import Session
from mechanism.tabulation import Tabulation

MOST_VISITS = 8
CAPS = (None, 1, 3, 8)
"""None is census itself, with one row protected."""

_VARYING = 3
_LEAST_ROWS = 100


def visits(domain: Domain, codes: Codes, cap: int, seed: int) -> tuple[Domain, Codes]:
    """Each row becomes a person with 1 to 8 visits, of which `cap` are kept.

    Each visit takes its last columns from a random row. One more column marks a first kept row.
    """
    rng = np.random.default_rng(seed)
    kept = np.minimum(rng.integers(1, MOST_VISITS + 1, codes.shape[1]), cap)
    rows = np.repeat(codes, kept, axis=1)
    rows[-_VARYING:] = codes[-_VARYING:, rng.integers(codes.shape[1], size=rows.shape[1])]
    first = np.zeros(rows.shape[1], np.uint16)
    first[np.cumsum(kept) - kept] = 1
    return Domain((*domain.columns, Column("first", 2))), np.vstack([rows, first])


def run(data: Path, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, "census")
    tables = list(islice(cross_tabs(schema.domain, seed=1), 60 if quick else 300))
    results = []
    for cap in CAPS:
        runs = [_measure(schema.domain, codes, cap, tables, seed) for seed in range(3 - 2 * quick)]
        medians = {name: float(np.median([each[name] for each in runs])) for name in runs[0]}
        results.append({"cap": cap, **medians})
    return {"tables": len(tables), "runs": len(runs), "caps": results}


def _measure(
    domain: Domain, codes: Codes, cap: int | None, tables: list[Tabulation], seed: int
) -> dict[str, float]:
    of_people = tables
    if cap is not None:
        domain, codes = visits(domain, codes, cap, seed)
        first = one_of(domain, len(domain.columns) - 1, [1])
        of_people = [replace(each, where=all_of([each.where, first])) for each in tables]
    private = PrivateTable(domain, codes, max_rows=cap)
    session = Session(private, Policy(1), rng=np.random.default_rng(seed))
    factor = likely_factor(session.plan.policy.confidence)
    figures = {"rows": float(codes.shape[1]), "bound": float(session.plan.bound)}
    for name, asked in (("rows", tables), ("people", of_people)):
        estimates = list(map(session.estimate, asked))
        truths = np.concatenate(list(map(private.tabulate, asked)))
        errors = np.abs(np.concatenate([each.values for each in estimates]) - truths)
        margins = factor * np.concatenate([each.stderr for each in estimates])
        large = truths >= _LEAST_ROWS
        figures[f"{name}_hold"] = float(np.mean(errors[large] <= margins[large]))
        figures[f"{name}_margin"] = float(np.median(margins[large]))
    return figures


def report(result: dict[str, Any]) -> str:
    header = ["protected", "kept rows", "guaranteed ±", "rows: likely ±", "holds"]
    lines = [
        [
            "one row" if each["cap"] is None else f"a person, m = {each['cap']}",
            round(each["rows"]),
            round(each["bound"]),
            each["rows_margin"],
            f"{each['rows_hold']:.1%}",
            each["people_margin"],
            f"{each['people_hold']:.1%}",
        ]
        for each in result["caps"]
    ]
    return (
        f"Census people with 1 to {MOST_VISITS} visits each, at epsilon 1 and the default policy. "
        f"Cells of {_LEAST_ROWS} or more in {result['tables']} cross-tabs of the study workload; "
        f"the median of {result['runs']} runs.\n\n"
        f"{table([*header, 'people: likely ±', 'holds'], lines)}"
    )
