"""python -m benchmarks DATA_FOLDER

A part is a module with `run(data, quick) -> dict` and `report(result) -> str`.
"""

import argparse
import importlib
import json
import os
import shutil
import signal
import sys
import time
import traceback
from pathlib import Path

from benchmarks import machine
from benchmarks.databases import POSTGRES_URL
from benchmarks.peers import PYTHONS

PARTS = (
    *("findings", "study", "derived", "models", "spending", "series", "people"),
    *("revisions", "reach", "model"),
    *("acceptance", "latency", "crowd", "statements", "pgwire", "fairness"),
    *("growth", "walk"),
    *("ingest", "overlap", "sources"),
)


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    if options.peer_python:
        os.environ[PYTHONS] = os.pathsep.join(options.peer_python)
    if options.postgres:
        os.environ[POSTGRES_URL] = options.postgres
    print(f"# Benchmarks{' (quick: not for publishing)' * options.quick}\n")
    print(machine.report(machine.describe()), flush=True)
    failed = []
    for name in options.only:
        print(f"\n## {name.capitalize()}\n", flush=True)
        try:
            _run(name, options.data, options.quick, options.out)
        except Exception:  # a long unattended run should not lose the other parts
            traceback.print_exc()
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _run(name: str, data: Path, quick: bool, out: Path) -> None:
    part = importlib.import_module(f"benchmarks.{name}")
    described, started = machine.describe(), time.perf_counter()
    result = part.run(data, quick)
    seconds = round(time.perf_counter() - started)
    document = {"machine": described, "quick": quick, "seconds": seconds, "result": result}
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{name}.json").write_text(json.dumps(document, indent=1) + "\n")
    print(f"{part.report(result)}\n\nThis part took {seconds} s.", flush=True)


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description="Prints a report in Markdown, and writes PART.json."
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DATA_FOLDER", help="has NAME.csv.gz and NAME.schema.json")
    add("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--quick", action="store_true", help="a much smaller run, to see that it works")
    add("--out", type=Path, default="build/benchmarks", metavar="FOLDER", help="(%(default)s)")
    add(
        "--peer-python",
        action="append",
        metavar="PYTHON",
        help=f"an interpreter that has some of the peers; may be repeated (or set {PYTHONS})",
    )
    add(
        "--postgres",
        metavar="URL",
        help=f"a server on which to make and drop a scratch database (or set {POSTGRES_URL})",
    )
    options = parser.parse_args(arguments)
    if not (options.data / "census.csv.gz").is_file():
        parser.error(f"{options.data} has no census.csv.gz; app/demo has one")
    for python in options.peer_python or ():
        if shutil.which(python) is None:
            parser.error(f"--peer-python {python} is not a program")
    return options


if __name__ == "__main__":
    # So that being stopped still ends the servers and drops the scratch database.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main())
