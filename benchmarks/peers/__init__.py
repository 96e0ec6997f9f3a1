"""Other people's libraries, each run in a process of its own.

Their pins clash with ours and with each other's, so they may live in other environments. The
scripts in this folder import nothing of the project. Each takes a folder, reads `job.json` there,
and writes `result.json`.
"""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

PYTHONS = "HALFSPACE_BENCH_PYTHONS"
"""The variable that lists interpreters to look for peers in, separated as in PATH."""

_VERSIONS = "import sys, importlib.metadata as m; print(*map(m.version, sys.argv[1:]))"


def run_peer(
    script: str,
    packages: tuple[str, ...],
    folder: Path,
    job: Mapping[str, Any],
    timeout: float,
    environment: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """The script's result with the packages' `version`, or {"skipped": why}."""
    found = _find(packages, os.environ.get(PYTHONS, ""))
    if found is None:
        return {"skipped": f"{' with '.join(packages)} is not installed"}
    python, version = found
    (folder / "job.json").write_text(json.dumps(job))
    try:
        finished = subprocess.run(
            [python, "-I", Path(__file__).with_name(script), folder],
            env={**os.environ, **(environment or {})},
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        return {"version": version, "skipped": f"stopped after {timeout:.0f} s"}
    if finished.returncode:
        last = finished.stderr.strip().rpartition("\n")[2] or f"status {finished.returncode}"
        return {"version": version, "skipped": f"failed: {last[:200]}"}
    return {"version": version, **json.loads((folder / "result.json").read_text())}


@cache
def _find(packages: tuple[str, ...], pythons: str) -> tuple[str, str] | None:
    """The first interpreter that has all of the packages, and their versions there."""
    for python in [*filter(None, pythons.split(os.pathsep)), sys.executable]:
        asked = subprocess.run([python, "-I", "-c", _VERSIONS, *packages], capture_output=True)
        if asked.returncode == 0:
            versions = zip(packages, asked.stdout.decode().split(), strict=True)
            return python, ", ".join(map(" ".join, versions))
    return None
