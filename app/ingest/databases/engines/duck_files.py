"""The files that a DuckDB query reads, and the calls that read them."""

import os
import re
from dataclasses import dataclass
from typing import Any

from sqlglot import exp

from app.ingest.databases.engines.base import Engine

_SUFFIX = re.compile(r"(?i)\.(csv|tsv|parquet|json|jsonl|ndjson|xlsx)(?:\.gz|\.zst)?$")
_READER = re.compile(r"read_(?:nd)?([a-z]+)(?:_auto)?|(parquet)_scan")
_FORMATS = {"tsv": "csv", "jsonl": "json", "ndjson": "json"}


@dataclass(frozen=True)
class FileScan:
    format: str
    patterns: list[str]
    options: dict[str, str]
    """The call's named arguments, as SQL."""
    engine: Engine

    @classmethod
    def of(cls, table: exp.Table, engine: Engine) -> "FileScan | None":
        """None unless the table is a path, or a call such as read_csv."""
        call = table.this
        if not isinstance(call, exp.Func):
            path = ".".join(part.name for part in table.parts)
            suffix = _SUFFIX.search(path)
            kind = suffix[1].lower() if suffix else ""
            return cls(_FORMATS.get(kind, kind), [path], {}, engine) if kind else None
        anonymous = isinstance(call, exp.Anonymous)
        reader = _READER.fullmatch((call.name if anonymous else call.sql_name()).lower())
        if reader is None:
            return None
        first, *named = call.expressions if anonymous else call.iter_expressions()
        [(given,)] = engine.rows(f"SELECT {first.sql('duckdb')}")
        options = {
            each.this.name.lower(): each.expression.sql("duckdb")
            for each in (option.unnest() for option in named)
        }
        patterns = [given] if isinstance(given, str) else list(given)
        return cls(reader[1] or reader[2], patterns, options, engine)

    @property
    def paths(self) -> str:
        """As a list in SQL. DuckDB takes a folder for all the files of its format beneath it."""
        patterns = (
            os.path.join(each, "**", f"*.{self.format}") if os.path.isdir(each) else each
            for each in map(os.path.expanduser, self.patterns)
        )
        return f"[{', '.join(map(self.engine.quoted, patterns))}]"

    def option(self, *names: str) -> Any:
        """The value of the first of these that is given, or None."""
        sql = next((self.options[name] for name in names if name in self.options), None)
        return None if sql is None else self.engine.rows(f"SELECT {sql}")[0][0]

    def call(self, options: dict[str, str]) -> str:
        named = "".join(f", {name} = {value}" for name, value in options.items())
        return f"read_{self.format}({self.paths}{named})"

    @property
    def listing(self) -> str:
        """A query for each file's name and version. It reads no content."""
        return f"SELECT filename, size, epoch_us(last_modified) FROM read_blob({self.paths})"
