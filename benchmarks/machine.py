"""What the figures were measured on."""

import os
import platform
import re
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGES = ("halfspace", "numpy", "numba", "opendp", "fastapi", "uvicorn", "sqlalchemy", "sqlglot")


def describe() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return {
        "processor": named[1] if named else platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9),
        "system": f"{platform.system()} {platform.machine()}",
        "load_before": round(os.getloadavg()[0], 1),
        "versions": {
            "Python": platform.python_version(),
            "SQLite": sqlite3.sqlite_version,
            **{package: version(package) for package in _PACKAGES},
        },
    }


def memory_mb(pid: int, field: str) -> int | None:
    """A line of Linux's /proc/PID/status. getrusage's peak would include the parent's memory."""
    status = Path(f"/proc/{pid}/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text() if status.exists() else "")
    return round(int(found[1]) * 1024 / 1e6) if found else None


@contextmanager
def on_one_core() -> Iterator[None]:
    """For this thread, and those that it starts meanwhile. It has no effect but on Linux."""
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def report(machine: dict[str, Any]) -> str:
    versions = ", ".join(map(" ".join, machine["versions"].items()))
    return (
        f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']} GB, "
        f"{machine['system']}; load average {machine['load_before']} at the start.\n{versions}."
    )
