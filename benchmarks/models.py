"""Whether the ranges, intervals and p-values of free models hold, and what the models cost."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from app.schema import Schema
from benchmarks import models_rivals as rivals
from benchmarks import models_tests as tests
from benchmarks.datasets import HELD_OUT, SURVIVAL, csv_path, load
from benchmarks.findings_cases import revised
from benchmarks.markdown import table
from benchmarks.models_scores import RawRows, Score, ask, scores, upload
from benchmarks.models_workload import KINDS, WEIGHTS, Formula, formulas
from benchmarks.server import Server, serving
from mechanism.domain import Codes
from mechanism.model.estimator import Model

TABLES, POPULATIONS = ("cohort", *HELD_OUT, *SURVIVAL), ("census", "flights")
SAMPLE = 15_000
_UPLOADS, _SAMPLES, _SHUFFLES, _MODELS, _BESIDE = 4, 10, 2, 6, 8

Result = dict[str, Any]


def run(data: Path, quick: bool) -> Result:
    def present(names: Iterable[str]) -> list[str]:
        return [name for name in names if csv_path(data, name).is_file()][: 1 if quick else None]

    uploads, samples, shuffles = (1, 1, 1) if quick else (_UPLOADS, _SAMPLES, _SHUFFLES)
    beside, tested = 1 if quick else _BESIDE, ("cohort", *HELD_OUT, POPULATIONS[0])
    with threadpool_limits(1), serving() as server:
        return {
            "tables": {n: of_table(server, data, n, uploads, beside) for n in present(TABLES)},
            "weighted": {name: of_weighted(data, name, uploads) for name in present(WEIGHTS)},
            "populations": {n: of_population(data, n, samples) for n in present(POPULATIONS)},
            "tests": {n: of_tests(data, n, shuffles) for n in present(tested)},
        }


def of_table(server: Server, data: Path, name: str, uploads: int, beside: int) -> Result:
    schema, codes = load(data, name)
    raw, models = RawRows(data, name, schema), [upload(schema, codes).model for _ in range(uploads)]
    fits = [fit for seed, model in enumerate(models) for fit in _fits(name, schema, model, seed)]
    result: Result = {
        "scores": [s for formula, reply in fits if reply for s in scores(formula, reply, raw)],
        "models": len(fits),
        "refused": sum(not reply for _, reply in fits),
    }
    if name not in SURVIVAL:
        result["beside"] = rivals.beside(server, data, name, models, beside)
    return result | ({"seconds": rivals.speed(schema, models[0], raw)} if name == "cohort" else {})


def of_weighted(data: Path, name: str, uploads: int) -> list[Score]:
    schema, codes = load(data, name)
    return _scores(data, name, revised(schema, weight=WEIGHTS[name]), [codes] * uploads)


def of_population(data: Path, name: str, samples: int) -> list[Score]:
    """Each sample is uploaded, and judged against the whole table."""
    schema, codes = load(data, name)
    chosen = np.random.default_rng(0).integers(codes.shape[1], size=(samples, SAMPLE))
    return _scores(data, name, schema, (codes.take(rows, axis=1) for rows in chosen))


def _scores(data: Path, name: str, schema: Schema, uploads: Iterable[Codes]) -> list[Score]:
    raw, found = RawRows(data, name, schema), list[Score]()
    for seed, codes in enumerate(uploads):
        for formula, reply in _fits(name, schema, upload(schema, codes).model, seed):
            found += scores(formula, reply, raw) if reply else ()
    return found


def of_tests(data: Path, name: str, shuffles: int) -> dict[str, list[bool]]:
    (schema, codes), found = load(data, name), defaultdict[str, list[bool]](list)
    for seed in range(shuffles):
        for key, rejected in tests.rejections(name, schema, codes, seed).items():
            found[key] += rejected
    return found


def _fits(name: str, schema: Schema, model: Model, seed: int) -> Iterator[tuple[Formula, Any]]:
    for formula in formulas(name, _MODELS, seed):
        yield formula, ask(schema, model, formula.sql(weighted=schema.weight is not None))


def report(result: Result) -> str:
    tables = {name: each["scores"] for name, each in result["tables"].items()}
    tables["all held out"] = [s for name in TABLES[1:] for s in tables.get(name, ())]
    tables |= {f"{name}, weighted": found for name, found in result["weighted"].items()}
    refused, models = (
        sum(t[key] for t in result["tables"].values()) for key in ("refused", "models")
    )
    parts = [
        "How often the likely range holds the raw rows' coefficient (of how many), and the median "
        f"error and margin. {refused} of {models} models were refused.",
        table(["table", *KINDS], _by_kind(tables, "likely_holds")),
        f"How often the 95% interval from {SAMPLE:,} rows holds the whole table's coefficient.",
        table(["table", *KINDS], _by_kind(result["populations"], "interval_holds")),
        f"How often a test rejects at {tests.LEVEL:.0%}: with no association / with a clear one.",
        table(["table", *tests.KINDS], _rejections(result["tests"])),
    ]
    compared = {name: t["beside"] for name, t in result["tables"].items() if "beside" in t}
    for kind in rivals.KINDS:
        parts.append(f"The median error of a {kind} coefficient.")
        parts.append(table(["table", *rivals.OURS, *rivals.THEIRS], _beside(compared, kind)))
    for name, (ours, plain) in result["tables"].get("cohort", {}).get("seconds", {}).items():
        parts.append(
            f"Logistic, {name}: {1000 * ours:.1f} ms, which is {ours / plain:.1f} times "
            f"statsmodels' {1000 * plain:.1f} ms."
        )
    return "\n\n".join(parts)


def _share(flags: list[bool]) -> str:
    return f"{np.mean(flags):.1%} ({len(flags)})" if flags else "–"


def _by_kind(tables: dict[str, list[Score]], field: str) -> Iterator[list[str]]:
    def cell(found: list[Score]) -> str:
        if not found:
            return "–"
        error, margin = np.median([(score.error, score.margin) for score in found], axis=0)
        return f"{_share([getattr(score, field) for score in found])}; {error:.3f} ± {margin:.2f}"

    for name, found in tables.items():
        yield [name, *(cell([score for score in found if score.kind == kind]) for kind in KINDS)]


def _rejections(tables: dict[str, dict[str, list[bool]]]) -> Iterator[list[str]]:
    for name, chosen in [*((n, [t]) for n, t in tables.items()), ("all", list(tables.values()))]:
        shares = (
            (
                _share([f for t in chosen for f in t.get(f"{kind}, {case}", ())])
                for case in ("null", "clear")
            )
            for kind in tests.KINDS
        )
        yield [name, *map(" / ".join, shares)]


def _beside(tables: dict[str, Result], kind: str) -> Iterator[list[str]]:
    for name, chosen in [*((n, [t]) for n, t in tables.items()), ("all", list(tables.values()))]:
        errors = (
            [error for each in chosen for error in each[kind].get(way, ())]
            for way in (*rivals.OURS, *rivals.THEIRS)
        )
        yield [name, *(f"{np.median(each):.3f}" if each else "skipped" for each in errors)]
