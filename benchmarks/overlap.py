"""How often two files' sketches show an overlap, when a fifth of their people are shared or none.

Each trial has its own key, and deals a table's people at random into two halves. Where the table
has an `id`, that is the person; otherwise each row is one.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from app.ingest import overlap
from app.ingest.people.overlap import Sketcher
from app.schema import Schema
from benchmarks.markdown import table

SHARES = (0.0, 0.2)
# A sketch reads every column, so the schema has no say.
_SCHEMA = Schema.model_validate({"columns": [{"name": "any", "type": "boolean"}]})


def run(data: Path, quick: bool) -> dict[str, Any]:
    paths = sorted(data.glob("*.csv.gz")) + sorted(data.glob("*/*.csv.gz"))
    return {str(path.relative_to(data)): _trials(path, 2 if quick else 100) for path in paths}


def _trials(path: Path, trials: int) -> dict[str, Any]:
    read = csv.read_csv(path).combine_chunks()
    names = read.column_names
    texts = [each.chunk(0).cast(pa.string()).fill_null("") for each in read.columns]
    whose = np.unique(read["id"] if "id" in names else np.arange(len(read)), return_inverse=True)[1]
    half, chance = (whose.max() + 1) // 2, np.random.default_rng(0)

    def sketch(chosen: np.ndarray, key: bytes) -> bytes | None:
        sketcher = Sketcher(names, _SCHEMA, key)
        sketcher.add({at: each.filter(chosen) for at, each in enumerate(texts)})
        return sketcher.sketch()

    found: dict[float, list[float]] = {share: [] for share in SHARES}
    sketched = 0
    for _ in range(trials):
        key, places = chance.bytes(32), chance.permutation(whose.max() + 1)[whose]
        first = sketch(places < half, key)
        sketched += first is not None
        for share in SHARES:
            start = round(half * (1 - share))
            second = first and sketch((start <= places) & (places < start + half), key)
            found[share].append(overlap(first, second) if first and second else 0)
    distinct = pa.table(texts, names).group_by(names).aggregate([]).num_rows
    return {
        "rows": len(read),
        "distinct_lines": round(distinct / len(read), 3),
        "identifiers": "yes" if "id" in names else "no",
        "trials": trials,
        "sketched": sketched,
        "false_alarms": int(np.count_nonzero(found[0.0])),
        "caught": int(np.count_nonzero(found[0.2])),
        "median_share": round(float(np.median(found[0.2])), 3),
    }


def report(result: dict[str, Any]) -> str:
    headings = ["table", "rows", "distinct lines", "identifiers", "trials", "sketched"]
    headings += ["false alarms", "20% caught", "median share"]
    return table(headings, ([name, *each.values()] for name, each in result.items()))
