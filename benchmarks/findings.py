"""Whether the differences that a study would report are right, and whether their ranges hold."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import findings_cases as cases
from benchmarks.datasets import HELD_OUT, TUNING, csv_path, load
from benchmarks.findings_workload import CLASSES, findings
from benchmarks.markdown import table
from benchmarks.study import middle
from benchmarks.study_scores import LEAST_CELL, Cells, Scorer
from benchmarks.study_workload import cross_tabs
from mechanism import Policy, PrivateTable, Session

_RUNS, _UPLOADS, _CROSS_TABS = 5, 20, 400


class Case(NamedTuple):
    file: str
    epsilon: float = 1
    variant: str = ""
    runs: int = _RUNS

    @property
    def name(self) -> str:
        more = [self.variant] * bool(self.variant) + [f"epsilon {self.epsilon}"] * (
            self.epsilon != 1
        )
        return ", ".join([self.file, *more])


CASES = (
    Case("cohort", runs=_UPLOADS),
    *map(Case, ("acs", "adult", "census", "flights", *TUNING)),
    *(Case(name, variant="held out") for name in HELD_OUT),
    Case("cohort", variant="focus"),
    Case("acs", variant="rules"),
    Case("acs", variant="demographic"),
    *(Case(name, epsilon, runs=3) for name in ("cohort", "acs") for epsilon in (10, 50)),
)


def run(data: Path, quick: bool) -> dict[str, Any]:
    present = [case for case in CASES if csv_path(data, case.file).is_file()]
    chosen = [present[0]._replace(runs=1)] if quick else present
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
        found = {c.name: pool.map(partial(measure, data, c), range(c.runs)) for c in chosen}
        return {name: list(results) for name, results in found.items()}


def measure(data: Path, case: Case, seed: int) -> dict[str, Any]:
    """`seed` draws the cross-tabs. The noise is the product's own."""
    schema, codes = load(data, case.file)
    if case.file == "acs":
        names = [column.name for column in schema.columns if column.name != "PWGTP"]
        names = cases.demographic() if case.variant == "demographic" else names
        schema, codes = cases.only(schema, codes, names)
    if case.variant == "focus":
        schema = cases.revised(schema, focus=[cases.OUTCOME, *cases.TERMS])
    if case.variant == "rules":
        schema = cases.revised(schema, impossible=cases.IMPOSSIBLE)
    rows, started = PrivateTable(schema.domain, codes), time.process_time()
    session = Session(rows, Policy(case.epsilon))
    result: dict[str, Any] = {"rows": rows.rows, "cpu_seconds": time.process_time() - started}
    asked = islice(cross_tabs(schema.domain, seed), _CROSS_TABS)
    cells = Cells.joined(list(map(Scorer(schema, codes, rows, session).cells, asked)))
    result |= cells.by_decade() | {
        "columns": len(codes),
        "mean_error": float(cells.error[cells.truth >= LEAST_CELL].mean()),
        "half_width": cells.half_width(),
    }
    differences = findings(schema, rows, session.estimate)
    for name in CLASSES:
        result |= differences.scores(name)
    if case.file == "cohort":
        result["odds"] = cases.odds_of_death(codes, schema, session)
    if case.variant == "demographic":
        result["nist"] = cases.nist_score(codes, schema, rows, session)
    elif case.file == "acs":
        result |= cases.impossible_groups(schema, session)
    return result


def report(result: dict[str, Any]) -> str:
    def figures(runs: list[dict[str, Any]], form: str, *fields: str) -> str:
        found = (middle(runs, field) for field in fields)
        return " / ".join("–" if each is None else form.format(each) for each in found)

    def lines(*columns: tuple[str, ...]) -> list[list[str]]:
        return [
            [name, *(figures(runs, *each) for each in columns)] for name, runs in result.items()
        ]

    forms = {"ratio": "{:.2f}", "rmse": "{:.3f}", "holds": "{:.0%}", "width": "{:.3f}"}
    by_class = ((form, *(f"{name}_{key}" for name in CLASSES)) for key, form in forms.items())
    decades = ("{:.0%}", *(f"from_{10**k}" for k in range(5)))
    whole = (("{:,.0f}", field) for field in ("rows", "columns", "mean_error", "half_width"))
    parts = [
        "Medians of the runs. Each entry is for strong / middling / faint differences.",
        table(
            ["table", "estimate ÷ truth", "error", "range holds", "half-width"], lines(*by_class)
        ),
        "Cross-tabs: cells of 100 rows or more, and how often ranges hold by the true count.",
        table(
            ["table", "rows", "columns", "mean error", "half-width", "holds, by decade", "CPU s"],
            lines(*whole, decades, ("{:.1f}", "cpu_seconds")),
        ),
    ]
    if odds := [line for name, runs in result.items() for line in _odds(name, runs)]:
        header = ["table", "term", "truth", "median", "error of its log", "range holds"]
        parts.append(table(header, odds))
    for name, runs in result.items():
        if "impossible_rows" in runs[0]:
            holds = np.mean([each["impossible_hold"] for each in runs])
            estimate = figures(runs, "{:.0f}", "impossible_rows")
            parts.append(f"{name}: impossible groups have {estimate} rows; {holds:.0%} hold 0.")
        if "nist" in runs[0]:
            parts.append(f"{name}: NIST's score is {figures(runs, '{:.0f}', 'nist')}.")
    return "\n\n".join(parts)


def _odds(name: str, runs: list[dict[str, Any]]) -> list[list[object]]:
    if "odds" not in runs[0] or "epsilon" in name:
        return []
    truth, found, margins = (
        np.array([each["odds"][key] for each in runs]).T for key in ("truth", "found", "margins")
    )
    return [
        [
            name,
            term,
            float(np.exp(true[0])),
            float(np.exp(np.median(each))),
            f"{np.sqrt(np.mean((each - true) ** 2)):.2f}",
            f"{np.sum(np.abs(each - true) <= margin)} of {len(runs)}",
        ]
        for term, true, each, margin in zip(cases.TERMS, truth, found, margins, strict=True)
    ]
