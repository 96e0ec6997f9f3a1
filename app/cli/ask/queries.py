"""Queries as people type them: a condition, a SELECT, or the API's own JSON."""

import codecs
import json
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from app.cli.ask.splitting import is_statement, queries_in, split_groups
from app.cli.errors import Failure
from halfspace.rounding import is_number
from halfspace.values import Json

_STATEMENT_FIELDS = {"params", "spend", "sampling"}
_BRIEF_LENGTH = 60


class Query(NamedTuple):
    line: int | None
    text: str
    request: Json
    fault: str | None = None
    """Why it cannot be sent."""
    statement: bool = False
    """Whether it goes straight to the route for statements, and has that route's reply."""

    @property
    def batchable(self) -> bool:
        return not (self.statement or self.fault or "stop_at" in self.request)

    @property
    def spend(self) -> float:
        spend = self.request.get("spend", 0)
        return float(spend) if is_number(spend) and 0 <= spend <= 1 else 0

    @property
    def brief(self) -> str:
        text = " ".join(self.text.split())
        return text if len(text) <= _BRIEF_LENGTH else text[: _BRIEF_LENGTH - 3] + "..."

    def as_statement(self) -> "Query":
        """Itself, if it is not a SELECT."""
        select = isinstance(self.request.get("sql"), str)
        return self._replace(statement=select and not self.request.keys() & {"where", "group_by"})

    def counting(self, series: str) -> "Query":
        """As a statement, which is all that a series takes."""
        if "sql" in self.request:
            return self._replace(statement=True)
        request = dict(self.request)
        where, groups = request.pop("where", None), request.pop("group_by", None) or ()
        keys = ['"' + str(name).replace('"', '""') + '"' for name in groups]
        sql = f'SELECT {", ".join([*keys, "COUNT(*) AS count"])} FROM "{series}"'
        sql += f" WHERE\n{where}\n" if where else " "
        sql += f"GROUP BY {', '.join(keys)}" if keys else ""
        return self._replace(request=request | {"sql": sql}, statement=True)

    def with_fields(self, **fields: Any) -> "Query":
        return self._replace(request=self.request | fields)


def parse(text: str, flags: Json, line: int | None = None) -> Query:
    """The fields of a query in JSON override the flags."""
    if re.search(r"[\ud800-\udfff]", text):
        return Query(line, text, {}, "the query has bytes that are not text in this locale")
    fields: Json = {"sql": text}
    if not is_statement(text):
        where, groups = split_groups(text)
        fields = {"where": where}
        if groups:
            fields["group_by"] = groups + flags.get("group_by", [])
    if text.lstrip().startswith("{"):
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "it is too deep or too long")
            return Query(line, text, {}, f"this is not one whole JSON object: {reason}")
    query = Query(line, text, flags | fields)
    if not (needed := query.request.keys() & _STATEMENT_FIELDS):
        return query
    if not query.as_statement().statement:
        return Query(line, text, {}, f"{min(needed)} goes with a whole SELECT, not a condition")
    return query.as_statement()


def read_queries(path: Path, flags: Json) -> list[Query]:
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise Failure(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise Failure(f"{path} is not text in UTF-8. Save it so, with a query on a line.") from None
    queries = [parse(query, flags, number) for number, query in queries_in(text)]
    if not queries:
        raise Failure(f"There is no query in {path}.")
    return [each.as_statement() if "\n" in each.text else each for each in queries]
