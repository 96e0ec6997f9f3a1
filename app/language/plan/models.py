"""A model's result as a relation, and the table behind that."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from app.language.aggregates.estimator import Figures
from app.language.engine.scales import NUMBER
from app.language.models.curves import KaplanMeier
from app.language.models.function import Fitted, TableFunction
from app.language.models.hypotheses import ChiSquare, LogRank
from app.language.models.regressions import (
    CoxRegression,
    LinearRegression,
    LogisticRegression,
    PoissonRegression,
)
from app.language.plan.core import SLOTS, Aggregated, stored_column
from app.language.plan.relations import REPLICATE, Relation, sized
from mechanism.estimates import REPLICATES

FUNCTIONS: dict[str, type[TableFunction]] = {
    "linear_regression": LinearRegression,
    "logistic_regression": LogisticRegression,
    "poisson_regression": PoissonRegression,
    "cox_regression": CoxRegression,
    "kaplan_meier": KaplanMeier,
    "log_rank": LogRank,
    "chi_square": ChiSquare,
}


def relation_of(model: TableFunction, number: int) -> Relation:
    outputs, items = [], ["id"]
    for column, heading in enumerate(model.headings):
        output, value = stored_column(f"c{column}", heading.scale, binned=heading.binned)
        output = output._replace(name=heading.name, role=heading.role, estimated=heading.estimated)
        outputs.append(output._replace(limits=(0, 1)) if heading.role == "survival" else output)
        items += [f"{value} AS c{column}", *[f"s{column}"] * heading.estimated]
    sql = f"SELECT {', '.join(items)} FROM model{number} WHERE r = {REPLICATE}"
    return sized(Relation(outputs, sql, sql, model.size))


def tables_of(
    models: Sequence[TableFunction], fits: Sequence[Fitted], first: int, copies: int
) -> tuple[list[Aggregated], dict[str, pa.Table]]:
    """As `core.compute` gives them, with slots from `first`. With no `fits` they are empty."""
    estimates: list[Aggregated] = []
    tables = {}
    for number, model in enumerate(models):
        results = fits[number].results if fits else _nothing(model)
        size = len(results[0])
        copy, row = np.divmod(np.arange(copies * size), max(size, 1))
        columns = {"r": copy, "id": row}
        for column, result in enumerate(results):
            if not isinstance(result, Figures):
                columns[f"c{column}"] = result.take(row)
                continue
            moves = np.zeros((size, max(copies, 1 + REPLICATES)))
            moves[:, 1 : 1 + REPLICATES] = result.deviations
            columns[f"c{column}"] = NUMBER.array(result.values[row] + moves[row, copy])
            columns[f"s{column}"] = (first + len(estimates)) * SLOTS + row
            place = f"model{number}", f"c{column}"
            estimates.append(Aggregated(result, np.full((2, size), np.nan), NUMBER, place))
        tables[f"model{number}"] = pa.table(columns)
    return estimates, tables


def _nothing(model: TableFunction) -> list[pa.Array | Figures]:
    none = np.zeros(0)
    figures = Figures(none, np.zeros((0, REPLICATES)), none, none, none > 0)
    return [figures if h.estimated else h.scale.array(none) for h in model.headings]
