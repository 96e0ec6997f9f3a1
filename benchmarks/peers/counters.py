"""Times private counts from SmartNoise SQL, or from OpenDP's Polars API.

The table is in memory and the peer's reader is built before the clock starts. Neither peer stores
its budget or speaks HTTP. The first query warms up, and its time is dropped.
"""

import json
import operator
import sqlite3
import sys
import time
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

Counter = Callable[[dict[str, Any]], int]


def smartnoise(job: dict[str, Any]) -> Counter:
    import snsql

    memory = sqlite3.connect(":memory:")
    sqlite3.connect(job["sqlite"]).backup(memory)
    columns = {name: {"type": "string" if text else "int"} for name, text in job["columns"].items()}
    settings = {"row_privacy": True, "censor_dims": False, "rows": job["rows"]}
    reader = snsql.from_connection(
        memory,
        engine="sqlite",
        privacy=snsql.Privacy(epsilon=1 / job["planned"], delta=1e-9),
        metadata={"": {"": {"census": {**settings, **columns}}}},
    )
    return lambda query: int(reader.execute(query["sql"])[1][0])


def opendp_polars(job: dict[str, Any]) -> Counter:
    """A context searches for each query's noise scale, which a caller can instead work out."""
    import opendp.prelude as dp
    import polars as pl

    dp.enable_features("contrib")
    types = {name: pl.Enum(text) if text else pl.Int32 for name, text in job["columns"].items()}
    data, queries = pl.read_csv(job["csv"], schema_overrides=types).lazy(), job["planned"]
    context = dp.Context.compositor(
        data=data,
        privacy_unit=dp.unit_of(contributions=1),
        privacy_loss=dp.loss_of(epsilon=1.0),
        split_evenly_over=queries,
    )
    space = context.accountant.input_domain, dp.symmetric_distance(), dp.max_divergence()
    empty = data.collect().clear().lazy()

    def condition(name: str, values: list[str]) -> Any:
        if job["columns"][name]:  # OpenDP refuses is_in
            return reduce(operator.or_, (pl.col(name) == value for value in values))
        return (pl.col(name) >= int(values[0])) & (pl.col(name) <= int(values[-1]))

    def count(query: dict[str, Any]) -> int:
        where = reduce(operator.and_, (condition(*term) for term in query["terms"].items()))
        if job["context"]:
            released = context.query().filter(where).select(dp.len()).release()
        else:
            plan = empty.filter(where).select(dp.len())
            released = dp.m.make_private_lazyframe(*space, plan, global_scale=float(queries))(data)
        return int(released.collect().item())

    return count


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    count = {"smartnoise-sql": smartnoise, "opendp": opendp_polars}[job["package"]](job)
    counts, seconds = [], []
    for query in job["queries"]:
        started = time.perf_counter()
        counts.append(count(query))
        seconds.append(time.perf_counter() - started)
        if sum(seconds[1:]) > job["seconds"]:
            break
    (folder / "result.json").write_text(json.dumps({"counts": counts, "seconds": seconds[1:]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
