"""DuckDB, locked down. It holds declared values and released estimates, never a private row.

It gets only SQL that is written anew from a checked tree. `Writer` and `cardinality` bound a
statement's work beforehand. What they underestimate is stopped by caps on memory and on the
processor time of the statement's own thread, which others' load does not use up.
"""

import contextlib
import math
import queue
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from functools import cached_property
from typing import Self, TypeVar

import duckdb
import pyarrow as pa

from app.language.errors import Place, QueryError, echo
from app.language.limits import ENGINE_MEGABYTES, ENGINE_SECONDS

Result = TypeVar("Result")

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "threads": 1,
    "memory_limit": f"{ENGINE_MEGABYTES}MB",
    "max_execution_time": 1250 * ENGINE_SECONDS,
}
# These come last: they forbid some of the settings above, which are applied in no fixed order.
_LOCKS = """SET allowed_configs = ['max_execution_time']; SET enable_external_access = false;
    SET lock_configuration = true"""
# A statement that passed before it was paid for must not fail narrowly afterwards.
_ONCE_PAID = 20
_RESULT_BYTES, _MOST_RUNS = 64 * 2**20, 300
_TYPE_WORDS = {
    "text": "VARCHAR|STRING_LITERAL|ENUM\\(.*?'\\)",
    "integer": "INTEGER_LITERAL|U?(?:TINY|SMALL|BIG|HUGE)INT|INTEGER|INT\\d+",
    "number": "DOUBLE|FLOAT|DECIMAL(?:\\(\\d+, ?\\d+\\))?",
}
_PLAIN_WORDS = {
    r"'strftime\((?:integer|number),": "TO_CHAR takes a date; for a number, write ROUND(x, 1)",
    r"'[+-]\(DATE, (?:integer|number)\)'": "to move a date by n days, write x + n * INTERVAL 1 DAY",
    r"No function matches.*'(.*)\((.*)\)'": r"\1 cannot take (\2); use CAST to change a type",
    r'best candidate.*?"(.*?)\((.*?)\)"': r"\1 cannot take (\2); use CAST to change a type",
    r"Window functions are not supported": "a function such as RANK or LAG needs OVER (…)",
    r'specifier (".*")': r"\1 is not a part of a date, such as year, month or day",
    r"Could not convert string (.*) to (\w+)": r"\1 cannot be read as \2; TRY_CAST gives NULL then",
    r"Cannot (\w+) values of type (.*?) and (?:type )?(\w+)": r"cannot \1 \2 and \3; use CAST",
    r"must appear in the GROUP BY": "each selected column must be in GROUP BY or in an aggregate",
    r"More than one row returned": "a subquery used as a value gives several rows; add LIMIT 1",
    r"Overflow|out of range": "a number is too large for its type; cast it to DOUBLE",
}

# A connection takes 25 ms to open. Each serves one statement at a time, so its caps are its own.
_idle: queue.LifoQueue[duckdb.DuckDBPyConnection] = queue.LifoQueue(8)


class Interrupted(Exception):
    """The work was stopped by its `Interrupter`."""


class Interrupter:
    """Lets another thread stop work whose asker has gone."""

    def __init__(self) -> None:
        self._interrupted = False
        self._cursor: duckdb.DuckDBPyConnection | None = None
        self._lock = threading.Lock()

    def run(self, work: Callable[..., Result], *arguments: object) -> Result:
        """Raises Interrupted, at the engine's present or next step, after `interrupt`."""
        token = _interrupter.set(self)
        try:
            self.check()
            return work(*arguments)
        finally:
            _interrupter.reset(token)

    def interrupt(self) -> None:
        with self._lock:
            self._interrupted = True
            if self._cursor is not None:
                self._cursor.interrupt()

    def check(self) -> None:
        if self._interrupted:
            raise Interrupted

    def watch(self, cursor: duckdb.DuckDBPyConnection | None) -> None:
        with self._lock:
            self._cursor = cursor


_interrupter: ContextVar[Interrupter | None] = ContextVar("interrupter", default=None)


class Engine:
    """For one stage of one statement. It takes a connection only if it has something to run."""

    def __init__(self, *, paid: bool = False) -> None:
        self._seconds_left: float = ENGINE_SECONDS * (_ONCE_PAID if paid else 1)
        self._interrupter = _interrupter.get() or Interrupter()
        self._opened, self._runs = contextlib.ExitStack(), 0
        self.tables: dict[str, pa.Table] = {}
        self._unregistered: dict[str, pa.Table] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._interrupter.watch(None)
        self._opened.close()

    def hold(self, tables: Mapping[str, pa.Table]) -> None:
        self.tables |= tables
        self._unregistered |= tables

    def run(self, sql: str, place: Place = None) -> pa.Table:
        self._runs += 1
        if self._runs > _MOST_RUNS:
            detail = "the statement has too many different expressions or margins; split it"
            raise QueryError("query_too_large", detail)
        try:
            while self._unregistered:
                self._cursor.register(*self._unregistered.popitem())
            return self._within_limit(sql)
        except (duckdb.Error, pa.ArrowException, OSError, UnicodeError) as error:
            self._interrupter.check()
            raise _explained(str(error), place) from None

    def _within_limit(self, sql: str) -> pa.Table:
        """DuckDB's own timer counts wall time. If load ran it out, it is set longer to match."""
        while True:
            self._interrupter.check()
            began, began_working, table = time.monotonic(), time.thread_time(), None
            try:
                table = self._fetch(sql)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                if not str(error).startswith("INTERRUPT Error"):
                    raise
            self._interrupter.check()
            worked = time.thread_time() - began_working
            if worked >= self._seconds_left:
                raise _too_large("work")
            if table is not None:
                self._seconds_left -= worked
                return table
            stretch = min(self._seconds_left / max(worked, 1e-3), 10)
            milliseconds = math.ceil(1500 * stretch * (time.monotonic() - began))
            self._cursor.execute(f"SET SESSION max_execution_time = {milliseconds}")

    def _fetch(self, sql: str) -> pa.Table:
        reader = self._cursor.sql(sql).to_arrow_reader(2048)
        batches, size = [], 0
        for batch in reader:
            batches.append(batch)
            if (size := size + batch.get_total_buffer_size()) > _RESULT_BYTES:
                raise _too_large("memory")
        return pa.Table.from_batches(batches, reader.schema)

    @cached_property
    def _cursor(self) -> duckdb.DuckDBPyConnection:
        connection = self._opened.enter_context(_pooled())
        cursor = self._opened.enter_context(connection.cursor())
        self._interrupter.watch(cursor)
        return cursor


@contextlib.contextmanager
def _pooled() -> Iterator[duckdb.DuckDBPyConnection]:
    try:
        connection = _idle.get_nowait()
    except queue.Empty:
        connection = duckdb.connect(":memory:", config=_SETTINGS)
        connection.execute(_LOCKS)
    yield connection
    # An internal error spoils a connection for good.
    with contextlib.suppress(queue.Full, duckdb.Error):
        connection.begin().rollback()
        _idle.put_nowait(connection)


def _explained(message: str, place: Place) -> QueryError:
    kind, _, line = message.split("\n")[0].rpartition(" Error: ")
    if "Out of Memory" in kind:
        return _too_large("memory")
    for word, pattern in _TYPE_WORDS.items():
        line = re.sub(rf"\b(?:{pattern})(?!\w)", word, line[:2000])
    for pattern, words in _PLAIN_WORDS.items():
        if found := re.search(pattern, line):
            return QueryError("invalid_query", found.expand(words)[:300], place)
    if "Parser" in kind:
        line = "one of its parts is incomplete, or stands where it cannot"
    return QueryError("invalid_query", f"the statement cannot be computed: {echo(line)}", place)


def _too_large(what: str) -> QueryError:
    detail = f"the statement needs too much {what}; use fewer groups, joins or subqueries"
    return QueryError("query_too_large", detail)
