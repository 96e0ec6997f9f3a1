"""How often tests reject: on shuffled copies of columns, and on the columns themselves."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from app.schema import Schema
from benchmarks.findings_cases import revised
from benchmarks.models_scores import ask, noiseless, upload
from benchmarks.models_workload import STUDIES
from mechanism.domain import Codes

KINDS = ("chi_square", "log_rank", "coefficient")
LEVEL, CLEAR = 0.05, 0.001
"""An association is clear if the same test on the binned rows gives a p-value below `CLEAR`."""

_COPIES, _MOST_VALUES, _MOST_CELLS = 3, 8, 500


def rejections(table: str, schema: Schema, codes: Codes, seed: int) -> dict[str, list[bool]]:
    """For each kind of test, under `null` and `clear`, whether each one rejected."""
    rng = np.random.default_rng(seed)
    short = np.flatnonzero(np.array(schema.domain.shape) <= _MOST_VALUES)
    chosen = rng.choice(short, min(_COPIES, len(short)), replace=False)
    columns = [column.model_dump(mode="json", exclude_unset=True) for column in schema.columns]
    copies = [columns[c] | {"name": f"shuffled_{c}"} for c in chosen]
    wider = revised(schema, columns=[*columns, *copies])
    codes = np.vstack([codes, rng.permuted(codes[chosen], axis=1)])
    model, exact = upload(wider, codes).model, noiseless(wider, codes)
    found = defaultdict(list)
    for column in chosen.tolist():
        for kind, sql in _tests(table, schema, column):
            shuffled, own = (
                sql.replace("?", n) for n in (f"shuffled_{column}", _name(schema, column))
            )
            if reply := ask(wider, model, shuffled):
                found[f"{kind}, null"].append(reply["rows"][-1][-1] < LEVEL)
            if (truth := ask(wider, exact, own)) and truth["rows"][-1][-1] < CLEAR:
                reply = ask(wider, model, own)
                found[f"{kind}, clear"].append(bool(reply and reply["rows"][-1][-1] < LEVEL))
    return found


def _tests(table: str, schema: Schema, column: int) -> Iterator[tuple[str, str]]:
    """`?` stands for the column. The p-value is the last value of each result."""
    shape, study = schema.domain.shape, STUDIES[table]
    for other, size in enumerate(shape):
        if other != column and size * shape[column] <= _MOST_CELLS:
            yield "chi_square", f"FROM chi_square((SELECT {_name(schema, other)}, ? FROM t))"
    own = re.compile(rf"\b{re.escape(schema.columns[column].name)}\b")
    if study.cox and not own.search(study.cox):
        yield "log_rank", f"FROM log_rank((SELECT {study.cox}, ? FROM t))"
    for kind, outcomes in zip(study._fields[1:], study[1:], strict=True):
        for outcome in (each for each in outcomes.split("; ") if each and not own.search(each)):
            yield "coefficient", f"FROM {kind}_regression((SELECT {outcome}, ? FROM t))"


def _name(schema: Schema, column: int) -> str:
    return f'"{schema.columns[column].name}"'
