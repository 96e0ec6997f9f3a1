"""The likely ranges on the study workload, at epsilon 1 and the default policy."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from app.schema import Schema
from benchmarks import study_workload
from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.study_scores import Scorer
from benchmarks.tables import households, multiplied
from mechanism import Column, Domain, Policy, PrivateTable, Session, all_of, one_of
from mechanism.domain import Codes
from mechanism.marginals import Counts
from mechanism.privacy.budget import budget_of

TOLERANCE = 30

# Each table, and the file that it is made from.
TABLES = {
    "census": "census",
    "adult": "adult",
    "flights": "flights",
    "households": "census",
    "adult, 5,000 rows": "adult",
    "census × 10": "census",
    "census × 100": "census",
    "adult × 100": "adult",
    "flights × 100": "flights",
}
_RUNS, _CROSS_TABS = 3, 400
_LINES = {
    "cells": "holds: cells of 100 rows or more",
    "from_1": "cells of under 10 rows",
    "from_10": "10 to 99",
    "from_100": "100 to 999",
    "from_1000": "1,000 to 9,999",
    "from_10000": "10,000 or more",
    "shares": "shares of a row",
    "means": "group means",
    "medians": "group medians",
    "coefficients": "logistic coefficients",
    "bought_holds": f"cells of a table bought at ±{TOLERANCE}",
}


def run(data: Path, quick: bool) -> dict[str, Any]:
    names = [name for name, file in TABLES.items() if csv_path(data, file).is_file()]
    names = names[:1] if quick else names
    runs = 1 if quick else _RUNS
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
        each = partial(measure, data, cross_tabs=20 if quick else _CROSS_TABS)
        # A multiplied table takes minutes, and is run once.
        seeds = {name: range(1 if " × " in name else runs) for name in names}
        found = {name: pool.map(partial(each, name), seeds[name]) for name in names}
        return {
            "tables": {name: list(results) for name, results in found.items()},
            "parity": [parity() for _ in range(runs)],
        }


def rows_of(data: Path, name: str, seed: int) -> tuple[Schema, Codes, Counts | None]:
    schema, codes = load(data, TABLES.get(name, name))
    if name == "households":
        return *households(schema, codes), None
    if name.endswith("5,000 rows"):
        return schema, np.random.default_rng(seed).choice(codes, 5000, replace=False, axis=1), None
    if " × " in name:
        return schema, *multiplied(codes, int(name.split()[-1]))
    return schema, codes, None


def measure(data: Path, name: str, seed: int, cross_tabs: int) -> dict[str, Any]:
    """`seed` draws the questions. The noise is the product's own."""
    schema, codes, counts = rows_of(data, name, seed)
    rows, started = PrivateTable(schema.domain, codes, counts), time.process_time()
    session = Session(rows, Policy(1))
    result = {
        "rows": rows.rows,
        "cpu_seconds": time.process_time() - started,
        "bound": session.plan.bound,
        "one_table_sigma": float(budget_of(session.plan.policy, rows.rows).total) ** -0.5,
    }
    scorer = Scorer(schema, codes, rows, session)
    result |= scorer.scores(seed, cross_tabs)
    offered = study_workload.cross_tabs(schema.domain, 1000 + seed)
    wanted = next(each for each in offered if np.count_nonzero(rows.tabulate(each)) >= 100)
    session.buy(wanted, TOLERANCE, max_cost=1)
    bought = scorer.cells(wanted)
    return result | {"bought_widest": float(bought.margin.max()), "bought_holds": bought.holding()}


def parity() -> int:
    """The hard queries among the 32 cells of five columns, of which only the parity is known."""
    domain = Domain(tuple(Column(f"c{i}", 2) for i in range(5)))
    codes = np.random.default_rng().integers(2, size=(5, 100_000))
    codes[4] = codes[:4].sum(axis=0) % 2
    session = Session(PrivateTable(domain, codes), Policy(1))
    for bits in product((0, 1), repeat=5):
        session.ask(all_of(one_of(domain, column, [bit]) for column, bit in enumerate(bits)))
    return session.tally.hard


def middle(runs: list[dict[str, Any]], field: str) -> float | None:
    found = [each[field] for each in runs if each[field] is not None]
    return float(np.median(found)) if found else None


def report(result: dict[str, Any]) -> str:
    tables = result["tables"]

    def line(label: str, field: str, form: str) -> list[str]:
        found = (middle(runs, field) for runs in tables.values())
        return [label, *("–" if each is None else form.format(each) for each in found)]

    lines = [
        line("rows", "rows", "{:,.0f}"),
        line("guaranteed", "bound", "±{:,.0f}"),
        line("likely: median over cells of 100 rows or more", "half_width", "±{:,.0f}"),
        line("their mean error", "mean_error", "{:,.0f}"),
        line("whole tables of two columns: 95% of those are within", "pairs_95", "{:,.0f}"),
        *(line(label, field, "{:.1%}") for field, label in _LINES.items()),
        line("the widest of those", "bought_widest", "±{:,.0f}"),
    ]
    hard = ", ".join(map(str, result["parity"]))
    return (
        f"The median of {len(result['parity'])} runs, or one of a multiplied table.\n\n"
        f"{table(['', *tables], lines)}\n\n"
        f"Hard queries to learn a parity of five columns, in each run: {hard}."
    )
