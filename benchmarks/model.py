"""The model's errors and the time to fit it, beside AIM's, at one privacy promise.

AIM spends the whole budget and gives no error bound. The survey spends its usual share, and its
guesses are scored as they stand: unchecked, and before any hard answer or purchase.
"""

import tempfile
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.schema import Schema
from benchmarks.datasets import csv_path, load
from benchmarks.findings_workload import CLASSES, findings
from benchmarks.markdown import table
from benchmarks.peers import run_peer
from benchmarks.study_scores import LEAST_CELL
from benchmarks.study_workload import cross_tabs
from benchmarks.workload import conjunctions
from mechanism import Policy, PrivateTable, Session, Tabulation
from mechanism.estimates import Estimates
from mechanism.privacy.budget import budget_of

TABLES = ("cohort", "adult")
_AIM = {"megabytes": 5, "most_cells": 20_000, "steps": 1000, "final_steps": 2000}
_PATIENCE = 3 * 3600


def run(data: Path, quick: bool) -> dict[str, Any]:
    names = [name for name in TABLES if csv_path(data, name).is_file()] or ["census"]
    return {name: _compare(data, name, quick) for name in (names[:1] if quick else names)}


def _compare(data: Path, name: str, quick: bool) -> dict[str, Any]:
    schema, codes = load(data, name)
    if quick:
        codes = codes[:, :: codes.shape[1] // 2000]
    rows, policy, started = PrivateTable(schema.domain, codes), Policy(1), time.process_time()
    session = Session(rows, policy)
    ours: dict[str, Any] = {"cpu_seconds": time.process_time() - started, "spent": session.spent}
    ours |= errors(schema, rows, lambda asked: session.estimate(asked).values)
    rho = float(budget_of(policy, rows.rows).total)
    job = _AIM | {"shape": schema.domain.shape, "rho": rho}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "codes.npy"), codes)
        theirs = run_peer("aim.py", ("mbi", "jax"), Path(folder), job, _PATIENCE)
        if "skipped" not in theirs:
            sample = PrivateTable(schema.domain, np.load(Path(folder, "sample.npy")))
            scale = rows.rows / sample.rows
            theirs |= {
                "spent": 1,
                **errors(schema, rows, lambda asked: sample.tabulate(asked) * scale),
            }
    return {"Halfspace": ours, "AIM": theirs}


def errors(
    schema: Schema, rows: PrivateTable, guess: Callable[[Tabulation], NDArray[np.floating]]
) -> dict[str, float | None]:
    """Over the reach workload, the study workload's larger cells, and the findings workload."""
    workloads = {
        "reach": (map(Tabulation, islice(conjunctions(rows.domain, 0), 5000)), 0),
        "study": (islice(cross_tabs(rows.domain, 0), 400), LEAST_CELL),
    }
    found: dict[str, float | None] = {}
    for name, (asked, least) in workloads.items():
        pairs = [(rows.tabulate(each), guess(each)) for each in asked]
        truths, guesses = map(np.concatenate, zip(*pairs, strict=True))
        misses = np.abs(guesses - truths)[truths >= least]
        found |= {
            f"{name}_mean": float(misses.mean()),
            f"{name}_95": float(np.quantile(misses, 0.95)),
            f"{name}_worst": float(misses.max()),
        }
    differences = findings(schema, rows, lambda asked: Estimates.of_noise(guess(asked).tolist(), 0))
    for name in CLASSES:
        found |= differences.scores(name)
    return found


def report(result: dict[str, Any]) -> str:
    def line(found: dict[str, Any]) -> list[object]:
        if "skipped" in found:
            return [f"skipped: {found['skipped']}", "", "", "", ""]
        spreads = (
            " / ".join(f"{found[f'{name}_{part}']:,.0f}" for part in ("mean", "95", "worst"))
            for name in ("reach", "study")
        )
        differences = " / ".join(f"{found[f'{name}_rmse']:.3f}" for name in CLASSES)
        return [f"{found['spent']:.0%}", found["cpu_seconds"], *spreads, differences]

    header = [
        "table",
        "model",
        "budget spent",
        "CPU s",
        "reach workload",
        "study workload",
        "findings",
    ]
    rows = [
        [name, model, *line(found)]
        for name, both in result.items()
        for model, found in both.items()
    ]
    versions = {both["AIM"].get("version") for both in result.values()} - {None}
    return (
        "Errors in rows: mean / 95th percentile / worst. Findings: the root mean square error of "
        "strong / middling / faint differences. One run each. "
        f"AIM: {', '.join(versions) or 'not found'}, {_AIM}.\n\n{table(header, rows)}"
    )
