"""Times whole statements in SmartNoise SQL, on a table in memory. The first only warms up."""

import json
import sqlite3
import sys
import time
from pathlib import Path


def main(folder: Path) -> None:
    import snsql

    job, memory = json.loads((folder / "job.json").read_text()), sqlite3.connect(":memory:")
    sqlite3.connect(job["sqlite"]).backup(memory)
    table = {"row_privacy": True, "censor_dims": False, "rows": job["rows"], **job["columns"]}
    privacy = snsql.Privacy(epsilon=0.1, delta=1e-9)
    metadata = {"": {"": {"census": table}}}
    reader = snsql.from_connection(memory, engine="sqlite", privacy=privacy, metadata=metadata)
    seconds = []
    for statement in job["statements"]:
        started = time.perf_counter()
        reader.execute(statement)
        seconds.append(time.perf_counter() - started)
    (folder / "result.json").write_text(json.dumps({"seconds": seconds[1:]}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
