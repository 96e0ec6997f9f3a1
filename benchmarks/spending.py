"""What `spend` buys through a server: whether ranges hold, and how well quotes foresee them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np

from app.schema import Schema
from benchmarks import markdown
from benchmarks.datasets import SURVIVAL, csv_path, load
from benchmarks.findings_cases import revised
from benchmarks.models import TABLES
from benchmarks.models_scores import RawRows, Score, scores, slopes
from benchmarks.models_workload import CURVE, KINDS, WEIGHTS, Formula, formulas
from benchmarks.server import DATASET, Client, RefusedError, Server, serving

_NAME = DATASET.rpartition("/")[2]
_UPLOADS, _CASE_UPLOADS, _SHARE = 3, 10, 0.05
_SURVIVAL_MODELS = 4
_TERMS = "age / 10", "male", "nafld", "diabetes"
_DEATH = Formula("logistic", "status", _TERMS)
_LIVER = "x2"
# The model, what the statement keeps of it, and the share that is spent.
_COHORT = {
    "logistic, 5%": (_DEATH, "", 0.05),
    "Cox, 5%": (Formula("cox", "futime, status", _TERMS), "", 0.05),
    "logistic, 15%": (_DEATH, "", 0.15),
    "logistic, 15% on nafld alone": (_DEATH, f" WHERE term = '{_LIVER}'", 0.15),
}
_POVERTY = f"SELECT PUMA, AVG(POVPIP < 100) FROM weighted({_NAME}) GROUP BY PUMA"
_POVERTY_SHARE = 0.12

Result = dict[str, Any]


class Purchase(NamedTuple):
    reply: Result
    margins: list[list[float]]
    """For each estimate: before, as quoted, and after."""


def run(data: Path, quick: bool) -> Result:
    names = [name for name in TABLES if csv_path(data, name).is_file()]
    uploads, cases = (1, 1) if quick else (_UPLOADS, _CASE_UPLOADS)
    with serving() as server:
        result = {
            "tables": {n: _study(server, data, n, uploads) for n in names[: 1 if quick else None]}
        }
        if "cohort" in names:
            result["cohort"] = {name: _cohort(server, data, name, cases) for name in _COHORT}
        if csv_path(data, "acs").is_file():
            result["poverty"] = _poverty(server, data, cases)
    return result


def _uploads(server: Server, data: Path, name: str, schema: Schema, count: int) -> Iterator[Client]:
    for _ in range(count):
        server.load(schema, csv_path(data, name))
        yield server.analyst()
        server.delete()


def _bought(analyst: Client, sql: str, spend: float) -> Purchase:
    request = {"sql": sql, "spend": spend}
    quoted = analyst.send("POST", "/v1/statements/quotes", request)["margins"]
    reply = analyst.send("POST", "/v1/statements", request)
    real = analyst.send("POST", "/v1/statements/quotes", request)["margins"]["now"]
    if len(real) != len(quoted["now"]):  # a rare category has come or gone
        return Purchase(reply, [])
    sides = np.array([quoted["now"], quoted["after"], real], np.float64).reshape(3, -1).T
    return Purchase(reply, sides[(sides > 0).all(axis=1)].tolist())


def _study(server: Server, data: Path, name: str, uploads: int) -> Result:
    """One model of each kind is bought in turn on each upload, or several if Cox is all."""
    schema = load(data, name)[0]
    raw, refused = RawRows(data, name, schema), 0
    found, margins = list[Score](), list[list[float]]()
    for seed, analyst in enumerate(_uploads(server, data, name, schema, uploads)):
        for formula in formulas(name, _SURVIVAL_MODELS if name in SURVIVAL else 1, seed):
            try:
                bought = _bought(analyst, formula.sql(table=_NAME), _SHARE)
            except RefusedError as error:
                if error.code != "model_failed":
                    raise
                refused += 1
                continue
            found += scores(formula, bought.reply, raw)
            margins += bought.margins if formula.kind != CURVE else ()
    return {"scores": found, "margins": margins, "refused": refused}


def _cohort(server: Server, data: Path, case: str, uploads: int) -> Result:
    (formula, kept, spend), schema = _COHORT[case], load(data, "cohort")[0]
    raw, errors, clear = RawRows(data, "cohort", schema), [], 0
    for analyst in _uploads(server, data, "cohort", schema, uploads):
        sql = formula.sql(table=_NAME)
        analyst.send("POST", "/v1/statements", {"sql": sql + kept, "spend": spend})
        reply = analyst.send("POST", "/v1/statements", {"sql": sql})
        truth, rows = raw.fit(formula, slopes(reply)), reply["rows"][-len(_TERMS) :]
        assert truth is not None
        errors.append([row[1] for row in rows] - truth.values[-len(_TERMS) :])
        clear += next(low > 0 for term, _, low, *_ in rows if term == _LIVER)
    return {
        "errors": np.sqrt(np.mean(np.square(errors), axis=0)).tolist(),
        "clear": [clear, uploads],
    }


def _poverty(server: Server, data: Path, uploads: int) -> Result:
    schema = revised(load(data, "acs")[0], weight=WEIGHTS["acs"])
    rows = duckdb.read_csv(csv_path(data, "acs"), na_values=list(schema.missing))
    rates = "PUMA, SUM(PWGTP * (POVPIP < 100)::INT) / SUM(PWGTP) FILTER (POVPIP IS NOT NULL)"
    truth, margins, errors, holds = dict(rows.aggregate(rates).fetchall()), [], [], []
    for analyst in _uploads(server, data, "acs", schema, uploads):
        reply, found = _bought(analyst, _POVERTY, _POVERTY_SHARE)
        margins += found
        for (area, rate), (_, (low, high)) in zip(reply["rows"], reply["likely"], strict=True):
            errors.append(rate - truth[area])
            holds.append(low <= truth[area] <= high)
    return {"margins": margins, "error": np.mean(np.square(errors)) ** 0.5, "holds": np.mean(holds)}


def report(result: Result) -> str:
    tables = dict(result["tables"])
    held_out = [each for name, each in tables.items() if name != "cohort"]
    tables["all held out"] = {k: [x for t in held_out for x in t[k]] for k in ("scores", "margins")}
    parts = [
        f"After {_SHARE:.0%} on each model: how often the likely range holds the raw rows' value "
        "(of how many), and two ratios of coefficients' margins: median (10th to 90th centile). "
        f"{sum(t['refused'] for t in result['tables'].values())} models were refused.",
        markdown.table(
            ["table", *KINDS, "after ÷ before", "after ÷ quoted"],
            ([name, *_holding(t["scores"]), *_ratios(t["margins"])] for name, t in tables.items()),
        ),
    ]
    if cohort := result.get("cohort"):
        lines = (
            [name, *(f"{error:.3f}" for error in each["errors"]), "{} of {}".format(*each["clear"])]
            for name, each in cohort.items()
        )
        parts.append("The cohort's model of death: root mean square error of each log ratio.")
        parts.append(markdown.table(["purchase", *_TERMS, "nafld's interval above 1"], lines))
    if poverty := result.get("poverty"):
        before, quoted, after = 100 * np.median(poverty["margins"], axis=0)
        parts.append(
            f"The ACS's weighted poverty rate by area, for {_POVERTY_SHARE:.0%}: the median margin "
            f"goes from {before:.1f} points to {after:.1f}, quoted as {quoted:.1f}. The root "
            f"mean square error is {100 * poverty['error']:.1f}, and {poverty['holds']:.0%} of the "
            "ranges hold."
        )
    return "\n\n".join(parts)


def _holding(found: list[Score]) -> Iterator[str]:
    for kind in KINDS:
        holds = [score.likely_holds for score in found if score.kind == kind]
        yield f"{np.mean(holds):.1%} ({len(holds)})" if holds else "–"


def _ratios(margins: list[list[float]]) -> Iterator[str]:
    before, quoted, after = np.reshape(margins, (-1, 3)).T
    for ratios in (after / before, after / quoted):
        found = np.percentile(ratios, [50, 10, 90]) if len(ratios) else None
        yield "–" if found is None else "{:.2f} ({:.2f} to {:.2f})".format(*found)
