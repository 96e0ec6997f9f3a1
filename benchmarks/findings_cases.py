"""Findings on two tables: the cohort's model of death, and the ACS's impossible people."""

from itertools import combinations

import numpy as np

from app.schema import Schema
from benchmarks.study_scores import logistic
from mechanism import Axis, PrivateTable, Session, Tabulation
from mechanism.domain import Codes
from mechanism.estimates import FAY_SCALE, Reals, fay_weights, likely_factor, stderr_of

OUTCOME, TERMS = "status", ("age", "male", "nafld", "diabetes")

IMPOSSIBLE = (
    *(f"AGEP < 15 AND {name} IS NOT NULL" for name in ("MSP", "PINCP", "INDP_CAT", "DVET")),
    "AGEP >= 15 AND MSP IS NULL",
    "AGEP < 3 AND EDU IS NOT NULL",
    "AGEP < 5 AND DPHY IS NOT NULL",
    "DPHY IS NOT NULL AND DREM IS NULL",
    "DPHY IS NULL AND DREM IS NOT NULL",
    "HOUSING_TYPE <> '1' AND NOC IS NOT NULL",
)
_DEMOGRAPHIC = "SEX MSP RAC1P OWN_RENT PINCP_DECILE EDU AGEP HOUSING_TYPE DVET DEYE"
_AGE_BINS = 20


def odds_of_death(codes: Codes, schema: Schema, session: Session) -> dict[str, list[float]]:
    """Log odds ratios, age by the decade, fitted on the download as an analyst would."""
    columns = [schema.domain.index(name) for name in (OUTCOME, *TERMS)]
    shape = [schema.domain.shape[column] for column in columns]
    design = np.column_stack([np.ones(np.prod(shape[1:])), *np.indices(shape[1:]).reshape(4, -1)])
    design[:, 1] /= 10

    def fitted(records: Codes, weights: Reals | None) -> Reals:
        counts = np.bincount(
            np.ravel_multi_index(records[columns], shape), weights, 2 * len(design)
        )
        return logistic(design, counts, np.zeros(design.shape[1]))[1:]

    records, weights = session.replicates()
    found = fitted(records, weights.values)
    others = np.array([fitted(records, each) for each in fay_weights(weights).T])
    margins = likely_factor(0.95) * stderr_of((others - found).T) / FAY_SCALE
    truth = fitted(codes, None)
    return {"truth": truth.tolist(), "found": found.tolist(), "margins": margins.tolist()}


def impossible_groups(schema: Schema, session: Session) -> dict[str, float]:
    """The mean estimate of the groups that no real row is in, and how often a range holds 0."""
    rules = revised(schema, impossible=IMPOSSIBLE).domain.impossible
    answers = list(map(session.ask_unchecked, rules))
    return {
        "impossible_rows": float(np.mean([each.count for each in answers])),
        "impossible_hold": float(np.mean([0 in (each.likely or ()) for each in answers])),
    }


def nist_score(codes: Codes, schema: Schema, table: PrivateTable, session: Session) -> float:
    """NIST's k-marginal score on its demographic columns, for a synthetic table as long."""
    domain, made = schema.domain, PrivateTable(schema.domain, session.synthetic(table.rows))
    axes = {name: Axis.whole(at := domain.index(name), domain.shape[at]) for name in demographic()}
    ages = np.bincount(codes[axes["AGEP"].column], minlength=axes["AGEP"].size)
    ranks = (np.cumsum(ages) - ages / 2) / table.rows
    bins = np.minimum(ranks * _AGE_BINS, _AGE_BINS - 1).astype(int)
    axes["AGEP"] = Axis(axes["AGEP"].column, tuple(bins.tolist()))
    pairs = [Tabulation(axes=pair) for pair in combinations(axes.values(), 2)]
    distances = [np.abs(table.tabulate(p) - made.tabulate(p)).sum() / 2 / table.rows for p in pairs]
    return float(1000 * (1 - np.mean(distances)))


def demographic() -> list[str]:
    return _DEMOGRAPHIC.split()


def revised(schema: Schema, **fields: object) -> Schema:
    return Schema.model_validate(schema.model_dump(mode="json", exclude_unset=True) | fields)


def only(schema: Schema, codes: Codes, names: list[str]) -> tuple[Schema, Codes]:
    kept = [schema.domain.index(name) for name in names]
    columns = [schema.columns[i].model_dump(mode="json", exclude_unset=True) for i in kept]
    return revised(schema, columns=columns), codes[kept]
