"""Reach: the distinct queries one budget answers at epsilon 1, delta 1e-6, confidence 0.95."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.reach_runs import Job, Method, measure
from mechanism import Policy, make_plan

Run = dict[str, Any]

# The runs of each case. The fewer its hard queries, the more it varies, and the sooner it ends.
CASES = {("census", 0.005): 1, ("flights", 0.005): 1, ("adult", 0.02): 1, ("adult", 0.01): 7}
_WITH_OR = [("census", 0.005), ("adult", 0.02), ("flights", 0.005)]
_EDGES = [
    ("adult", 0.05, 2_000),
    ("adult", 0.05, 8_000),
    ("adult", 0.005, None),
    ("census", 0.001, None),
    ("census", 0.002, None),
    ("flights", 0.002, None),
]
_BASELINES: tuple[Method, ...] = ("laplace", "gaussian")
_TIMES_GAUSSIAN = 1000
_SHORT = 100_000


def jobs(data: Path) -> list[Job]:
    """The longest first. Those stop at 1,000 times Gaussian noise's count, unless refused."""
    long, short = [], []
    for (name, accuracy), runs in CASES.items():
        if csv_path(data, name).is_file():
            policy = Policy(1, 1e-6, accuracy, mechanism="gaussian")
            stop = _TIMES_GAUSSIAN * make_plan(load(data, name)[1].shape[1], policy).max_hard
            long += [Job(name, accuracy, "median", stop, seed) for seed in range(runs)]
        short += [Job(name, accuracy, method, _SHORT) for method in _BASELINES]
        short += [Job(name, accuracy, method, _SHORT) for method in ("no survey", "survey alone")]
    short += [Job(*case, "median", 2 * _SHORT, queries="disjunctions") for case in _WITH_OR]
    for name, accuracy, rows in _EDGES:
        short += [Job(name, accuracy, each, _SHORT, rows=rows) for each in ("median", "gaussian")]
    return long + [job for job in short if csv_path(data, job.table).is_file()]


def run(data: Path, quick: bool) -> dict[str, Any]:
    wanted = jobs(data)
    if quick:
        wanted = [job._replace(stop=200) for job in wanted if job.seed == 0]
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
        return {"runs": list(pool.map(partial(measure, data), wanted))}


def runs_of(
    result: dict[str, Any],
    case: tuple[str, float],
    method: Method,
    queries: str = "conjunctions",
    rows: int | None = None,
) -> list[Run]:
    """The runs of one case, from the shortest to the longest."""
    wanted = (*case, method, queries, rows)
    fields = ("table", "accuracy", "method", "queries", "rows")
    found = [each for each in result["runs"] if tuple(map(each.get, fields)) == wanted]
    return sorted(found, key=lambda each: each["answered"])


def middle(runs: Sequence[Run]) -> Run:
    return runs[len(runs) // 2]


def report(result: dict[str, Any]) -> str:
    main, parts, with_or, edges = [], [], [], []
    for case in CASES:
        if runs := runs_of(result, case, "median"):
            main.append([*case_name(case), f"{runs[0]['bound']:,}", *_summary(runs)])
            others = [runs_of(result, case, each) for each in (*_BASELINES, "no survey")]
            (alone,) = runs_of(result, case, "survey alone")
            unchecked = f"{_share(alone, 'worst')} ({alone['outside']:,} of {alone['answered']:,})"
            parts.append([*case_name(case), *map(answered, [*others, runs]), unchecked])
    for case in _WITH_OR:
        if runs := runs_of(result, case, "median", "disjunctions"):
            with_or.append([*case_name(case), *_summary(runs)])
    for name, accuracy, rows in _EDGES:
        case = name, accuracy
        if runs := runs_of(result, case, "median", rows=rows):
            gaussian = answered(runs_of(result, case, "gaussian", rows=rows))
            sizes = f"{runs[0]['size']:,}", f"{runs[0]['bound']:,}"
            edges.append([*case_name(case), *sizes, gaussian, answered(runs)])
    promised = [each for each in result["runs"] if each["method"] != "survey alone"]
    outside, checked = (sum(each[key] for each in promised) for key in ("outside", "answered"))
    named = ["table", "accuracy"]
    summary = ["answered", "each run", "hard queries used", "worst error", "mean error"]
    methods = ["Laplace", "Gaussian", "loop, no survey", "median"]
    return "\n\n".join(
        [
            table([*named, "bound in rows", *summary], main),
            f"Checked answers outside their interval: {outside:,} of {checked:,}.",
            table([*named, *methods, "survey alone: worst error (answers over the bound)"], parts),
            "With OR:",
            table([*named, *summary], with_or),
            "Small tables and tight bounds:",
            table([*named, "rows", "bound in rows", "Gaussian", "median"], edges),
        ]
    )


def case_name(case: tuple[str, float]) -> list[str]:
    return [case[0], f"{100 * case[1]:g}%"]


def answered(runs: Sequence[Run]) -> str:
    chosen = middle(runs)
    return f"{'≥ ' * (chosen['answered'] == chosen['stop'])}{chosen['answered']:,}"


def _each(runs: Sequence[Run]) -> str:
    stopped = all(each["answered"] == each["stop"] for each in runs)
    return "all stopped" if stopped else "; ".join(answered([each]) for each in runs)


def _share(run: Run, field: str) -> str:
    return f"{run[field] / run['size']:.3%}"


def _summary(runs: Sequence[Run]) -> list[str]:
    hard = ", ".join(str(each.get("hard", 0)) for each in runs)
    worst = max(runs, key=lambda each: each["worst"])
    used = f"{hard} of {runs[0].get('max_hard', 0)}"
    return [answered(runs), _each(runs), used, _share(worst, "worst"), _share(middle(runs), "mean")]
