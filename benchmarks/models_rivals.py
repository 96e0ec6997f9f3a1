"""Models beside diffprivlib's, for their error, and beside statsmodels, for their time."""

import math
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from app.schema import Schema
from benchmarks.datasets import csv_path, load
from benchmarks.findings_cases import only, revised
from benchmarks.models_scores import RawRows, ask, design, scores, slopes
from benchmarks.models_workload import Formula, formulas
from benchmarks.peers import run_peer
from benchmarks.server import DATASET, RefusedError, Server
from mechanism.model.estimator import Model

KINDS = ("linear", "logistic")
OURS = ("free", "in focus, bought", "its columns alone, bought")
THEIRS = {"diffprivlib, one model": 1, "diffprivlib, one of ten": 0.1}
"""The epsilon of each of its models: the whole budget on one, or the same on a study of ten."""

TIMED = {
    "age, sex and three diagnoses": ("age / 10", "male", "nafld", "diabetes", "htn"),
    "with BMI, in 40 bins, for one of them": ("age / 10", "male", "nafld", "diabetes", "bmi"),
}
_TIMINGS = 25


def beside(
    server: Server, data: Path, name: str, models: Sequence[Model], count: int
) -> dict[str, dict[str, list[float]]]:
    """For each kind and each way to fit it, the errors of the coefficients of so many formulas.

    The free fits are on `models`. Each bought one has an upload of its own, and all that the
    survey leaves of its budget. diffprivlib draws as often as there are free fits.
    """
    (schema, codes), found = load(data, name), {}
    raw = RawRows(data, name, schema)

    def errors(formula: Formula, reply: dict[str, Any] | None) -> list[float]:
        if reply is None:  # a refusal counts as the worst of errors
            return [math.inf] * len(formula.terms)
        return [score.error for score in scores(formula, reply, raw)]

    for kind in KINDS:
        ours: dict[str, list[float]] = {way: [] for way in OURS}
        fitted = []
        for formula in (each for each in formulas(name, count, 0) if each.kind == kind):
            free = [ask(schema, model, formula.sql()) for model in models]
            schemas = revised(schema, focus=formula.reads), only(schema, codes, formula.reads)[0]
            bought = [[_bought(server, csv_path(data, name), each, formula)] for each in schemas]
            for way, replies in zip(OURS, [free, *bought], strict=True):
                ours[way] += [error for reply in replies for error in errors(formula, reply)]
            fitted += [(formula, slopes(reply)) for reply in free if reply]
        found[kind] = ours | _diffprivlib(raw, fitted)
    return found


def _bought(server: Server, file: Path, schema: Schema, formula: Formula) -> Any:
    """The reply, or None if the model cannot be fitted."""
    server.load(schema, file)
    sql, left = formula.sql(table=DATASET.rpartition("/")[2]), server.view()["budget"]["remaining"]
    try:
        return server.analyst().send("POST", "/v1/statements", {"sql": sql, "spend": left})
    except RefusedError as error:
        if error.code != "model_failed":
            raise
        return None
    finally:
        server.delete()


def _diffprivlib(
    raw: RawRows, fitted: Sequence[tuple[Formula, list[str]]]
) -> dict[str, list[float]]:
    """Its errors at the strength of penalty that does best, or nothing if it is not installed.

    It is given the raw values, and their least and greatest as if those were public.
    """
    cases = [(f, names, truth) for f, names in fitted if (truth := raw.fit(f, names))]
    with tempfile.TemporaryDirectory() as folder:
        for number, (formula, names, _) in enumerate(cases):
            _, responses, terms = raw.arrays(formula)
            columns = np.column_stack([design(terms, names), *responses])
            limits = np.array([columns.min(axis=0), columns.max(axis=0)])
            np.savez(Path(folder, f"{number}.npz"), columns=columns, limits=limits)
        job = {"kinds": [formula.kind for formula, _, _ in cases], "epsilons": [*THEIRS.values()]}
        result = run_peer("regressions.py", ("diffprivlib",), Path(folder), job, 600)
    if "skipped" in result:
        return {}
    missed = [
        np.abs(np.array(found) - truth.values[1:]) / truth.units[1:]
        for (_, _, truth), found in zip(cases, result["slopes"], strict=True)
    ]
    by_way = zip(THEIRS, np.concatenate(missed, axis=-1).tolist(), strict=True)
    return {way: min(by_strength, key=median) for way, by_strength in by_way}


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
