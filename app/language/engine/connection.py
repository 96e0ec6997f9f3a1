"""DuckDB, locked down. It holds declared values and released estimates, never a private row.

It gets only SQL that is written anew from a checked tree. Its own caps cover the memory of joins
and sorts, and the time of a running query. They miss long strings and the growth of a query while
it is planned, so `Writer` bounds those beforehand. `cardinality` refuses most of what would reach a
cap.
"""

import contextlib
import queue
import re
import time
from collections.abc import Iterator, Mapping

import duckdb
import pyarrow as pa

from app.language.errors import Place, QueryError, echo
from app.language.limits import ENGINE_MEGABYTES, ENGINE_SECONDS

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "threads": 1,
    "memory_limit": f"{ENGINE_MEGABYTES}MB",
    "max_execution_time": 1000 * ENGINE_SECONDS,
}
# These come last: they forbid some of the settings above, which are applied in no fixed order.
_LOCKS = "SET enable_external_access = false; SET lock_configuration = true"
_RESULT_BYTES, _MOST_RUNS = 64 * 2**20, 300
_TYPE_WORDS = {
    "text": "VARCHAR|STRING_LITERAL|ENUM\\(.*?'\\)",
    "integer": "INTEGER_LITERAL|U?(?:TINY|SMALL|BIG|HUGE)INT|INTEGER|INT\\d+",
    "number": "DOUBLE|FLOAT|DECIMAL(?:\\(\\d+, ?\\d+\\))?",
}
_PLAIN_WORDS = {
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


class Engine:
    def __init__(self, cursor: duckdb.DuckDBPyConnection) -> None:
        self._cursor, self._runs = cursor, 0
        self._deadline = time.monotonic() + 2 * ENGINE_SECONDS

    def hold(self, tables: Mapping[str, pa.Table]) -> None:
        for name, table in tables.items():
            self._cursor.register(name, table)

    def run(self, sql: str, place: Place = None) -> pa.Table:
        self._runs += 1
        if self._runs > _MOST_RUNS:
            detail = "the statement has too many different expressions or margins; split it"
            raise QueryError("query_too_large", detail)
        if time.monotonic() > self._deadline:
            raise _too_large("time")
        try:
            reader = self._cursor.sql(sql).to_arrow_reader(2048)
            batches, size = [], 0
            for batch in reader:
                batches.append(batch)
                if (size := size + batch.nbytes) > _RESULT_BYTES:
                    raise _too_large("memory")
            return pa.Table.from_batches(batches, reader.schema)
        except (duckdb.Error, pa.ArrowException, OSError, UnicodeError) as error:
            raise _explained(str(error), place) from None


@contextlib.contextmanager
def engine() -> Iterator[Engine]:
    try:
        connection = _idle.get_nowait()
    except queue.Empty:
        connection = duckdb.connect(":memory:", config=_SETTINGS)
        connection.execute(_LOCKS)
    try:
        with connection.cursor() as cursor:
            yield Engine(cursor)
    finally:
        # An internal error spoils a connection for good.
        with contextlib.suppress(queue.Full, duckdb.Error):
            connection.begin().rollback()
            _idle.put_nowait(connection)


def _explained(message: str, place: Place) -> QueryError:
    kind, _, line = message.split("\n")[0].rpartition(" Error: ")
    if "INTERRUPT" in kind or "Out of Memory" in kind:
        return _too_large("time" if "INTERRUPT" in kind else "memory")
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
