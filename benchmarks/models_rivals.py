"""Free models beside diffprivlib's, for their error, and beside statsmodels, for their time."""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.schema import Schema
from benchmarks.models_scores import RawRows, ask, design, slopes
from benchmarks.models_workload import Formula
from benchmarks.peers import run_peer
from mechanism.model.estimator import Model

KINDS = ("linear", "logistic")
EPSILONS = (1, 0.1)
"""For each of its models: the whole budget on one, and the same budget on a study of ten."""

TIMED = {
    "age, sex and three diagnoses": ("age / 10", "male", "nafld", "diabetes", "htn"),
    "with BMI, in 40 bins, for one of them": ("age / 10", "male", "nafld", "diabetes", "bmi"),
}
_TIMINGS = 25


def diffprivlib(raw: RawRows, fitted: Sequence[tuple[Formula, list[str]]]) -> dict[str, Any]:
    """For each kind, the error of each coefficient: by epsilon, and then by strength of penalty.

    It is given the raw values, and their least and greatest as if those were public.
    """
    cases = [(f, n, truth) for f, n in fitted if f.kind in KINDS and (truth := raw.fit(f, n))]
    with tempfile.TemporaryDirectory() as folder:
        for number, (formula, names, _) in enumerate(cases):
            _, responses, terms = raw.arrays(formula)
            columns = np.column_stack([design(terms, names), *responses])
            limits = np.array([columns.min(axis=0), columns.max(axis=0)])
            np.savez(Path(folder, f"{number}.npz"), columns=columns, limits=limits)
        job = {"kinds": [formula.kind for formula, _, _ in cases], "epsilons": EPSILONS}
        result = run_peer("regressions.py", ("diffprivlib",), Path(folder), job, 600)
    if "skipped" in result:
        return result
    errors: dict[str, list[Any]] = {kind: [] for kind in KINDS}
    for (formula, _, truth), found in zip(cases, result.pop("slopes"), strict=True):
        missed = np.abs(np.array(found) - truth.values[1:]) / truth.units[1:]
        errors[formula.kind] += np.moveaxis(missed, -1, 0).tolist()
    return result | errors


def speed(schema: Schema, model: Model, raw: RawRows) -> dict[str, list[float]]:
    """On the cohort, in CPU seconds: from SQL to a reply with all ranges, and a plain fit."""
    return {
        name: _timed(schema, model, raw, Formula("logistic", "status", terms))
        for name, terms in TIMED.items()
    }


def _timed(schema: Schema, model: Model, raw: RawRows, formula: Formula) -> list[float]:
    from statsmodels.api import Logit, add_constant

    reply = ask(schema, model, formula.sql())
    assert reply is not None
    _, (outcome,), terms = raw.arrays(formula)
    x = add_constant(design(terms, slopes(reply)))
    rivals = (lambda: ask(schema, model, formula.sql()), lambda: Logit(outcome, x).fit(disp=0))
    seconds = [list(map(_seconds, rivals)) for _ in range(_TIMINGS)]
    return list(np.median(seconds, axis=0).tolist())


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started
