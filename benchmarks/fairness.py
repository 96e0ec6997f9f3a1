"""A light statement on census, alone and while another token keeps heavy ones in flight."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from benchmarks.asking import percentiles
from benchmarks.datasets import csv_path, load
from benchmarks.markdown import table
from benchmarks.server import DATASET, Client, serving

IN_FLIGHT = 12

_TABLE = DATASET.rpartition("/")[2]
_LIGHT = f"SELECT sex, COUNT(*), AVG(age) FROM {_TABLE} WHERE {{}} GROUP BY sex"
_CELLS = (
    "SELECT education, occupation, sex, income, COUNT(*) AS n, AVG(age) AS age, "
    f"SUM(weeks_worked) AS weeks FROM {_TABLE} WHERE {{}} GROUP BY 1, 2, 3, 4"
)
_HEAVY = {
    "3 aggregates, 1,020 groups": _CELLS,
    "the same, joined with itself": f"WITH t AS ({_CELLS}) SELECT a.education, SUM(a.n * b.age) "
    "FROM t a JOIN t b USING (occupation, sex) GROUP BY 1",
}


def run(data: Path, quick: bool) -> dict[str, Any]:
    """The two cases take turns, so that a change in the machine's speed falls on both."""
    rounds, each = (2, 15) if quick else (6, 50)
    conditions, seconds = count(), defaultdict[tuple[str, str], list[float]](list)
    with serving() as server:
        server.load(load(data, "census")[0], csv_path(data, "census"))
        light, heavy = server.analyst(), server.analyst()
        connections = [heavy.another() for _ in range(IN_FLIGHT)]

        def timed() -> Iterator[float]:
            for _ in range(each):
                body, started = {"sql": _LIGHT.format(_new(next(conditions)))}, time.perf_counter()
                light.send("POST", "/v1/statements", body)
                yield time.perf_counter() - started

        list(timed())
        for name, sql in [*_HEAVY.items()] * rounds:
            seconds[name, "alone"] += timed()
            with _in_flight(connections, sql, conditions):
                seconds[name, "beside"] += timed()
    return {
        name: {case: percentiles(seconds[name, case]) for case in ("alone", "beside")}
        for name in _HEAVY
    }


def report(result: dict[str, Any]) -> str:
    header = [f"{IN_FLIGHT} in flight", "alone, p50 ms", "beside, p50 ms", "p99 ms", "p50 ÷ alone"]
    rows = [
        [
            name,
            alone["p50_ms"],
            beside["p50_ms"],
            beside["p99_ms"],
            beside["p50_ms"] / alone["p50_ms"],
        ]
        for name, cases in result.items()
        for alone, beside in [cases.values()]
    ]
    return table(header, rows)


def _new(number: int) -> str:
    """So that no statement is a repeat."""
    return f"age <> {number % 90} AND weeks_worked <> {1 + number // 90 % 50}"


@contextmanager
def _in_flight(
    connections: Sequence[Client], sql: str, conditions: Iterator[int]
) -> Iterator[None]:
    """From the first of their replies. They are unchecked, or a refit might be timed instead."""
    answered, ended = threading.Event(), threading.Event()

    def keep_asking(client: Client) -> None:
        try:
            while not ended.is_set():
                body = {"sql": sql.format(_new(next(conditions))), "unchecked": True}
                client.send("POST", "/v1/statements", body)
                answered.set()
        finally:
            answered.set()

    with ThreadPoolExecutor(len(connections)) as pool:
        asking = pool.map(keep_asking, connections)
        answered.wait()
        try:
            yield
        finally:
            ended.set()
        list(asking)
