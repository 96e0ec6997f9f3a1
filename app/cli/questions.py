"""Queries as people type them, and their way to the server and back."""

import codecs
import json
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from app.cli.client import Client
from app.cli.failure import Failure
from app.cli.refusals import RefusedError

BATCH_SIZE = 500

_STATEMENT = re.compile(r"(?:\s|--[^\n]*+|/\*.*?\*/)*+select\b", re.IGNORECASE | re.DOTALL)
# The server refuses a whole batch for these before it answers any of it.
_WHOLE_BATCH = ("invalid_request", "batch_too_large", "body_too_large")

Reply = dict[str, Any]


class Question(NamedTuple):
    line: int | None
    text: str
    body: dict[str, Any]
    fault: str | None = None
    """Why the line cannot be sent."""

    @property
    def sql(self) -> str | None:
        """The text that an error's position counts in."""
        text = self.body.get("sql") or self.body.get("where")
        return text if isinstance(text, str) else None


def parse(text: str, flags: dict[str, Any], line: int | None = None) -> Question:
    """A condition, a statement, or the API's own JSON, whose fields override the flags."""
    if re.search(r"[\ud800-\udfff]", text):
        return Question(line, text, {}, "the query has bytes that are not text in this locale")
    if not text.lstrip().startswith("{"):
        return Question(line, text, flags | {"sql" if _STATEMENT.match(text) else "where": text})
    try:
        return Question(line, text, flags | json.loads(text))
    except (ValueError, RecursionError) as error:
        reason = getattr(error, "msg", "it is too deep or too long")
        return Question(line, text, {}, f"this is not one whole JSON object: {reason}")


def read_questions(path: Path, flags: dict[str, Any]) -> list[Question]:
    try:
        content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise Failure(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise Failure(f"{path} is not text in UTF-8. Save it so, with a query on a line.") from None
    lines = enumerate((line.strip() for line in re.split(r"\r\n?|\n", text)), 1)
    questions = [
        parse(line, flags, number)
        for number, line in lines
        if line and not line.startswith(("#", "--"))
    ]
    if not questions:
        raise Failure(f"There is no query in {path}.")
    return questions


def ask_one(client: Client, dataset: str, question: Question, route: str) -> Reply:
    """The reply, or `{error}` if the fault is this query's own."""
    if question.fault:
        return {"error": {"code": "invalid_request", "detail": question.fault}}
    try:
        reply: Reply = client.call("POST", f"/v1/datasets/{dataset}/{route}", question.body)
    except RefusedError as refused:
        spent = refused.code in ("budget_exhausted", "quota_exhausted")
        if not spent and refused.error.get("status") not in (413, 422):
            raise
        return {"error": {k: v for k, v in refused.error.items() if k not in ("status", "title")}}
    return reply


def ask_all(client: Client, dataset: str, questions: Sequence[Question]) -> Iterator[Reply]:
    """A reply for each question, in order."""
    for start in range(0, len(questions), BATCH_SIZE):
        batch = questions[start : start + BATCH_SIZE]
        replies = _ask_batch(client, dataset, [each for each in batch if not each.fault])
        for each in batch:
            yield ask_one(client, dataset, each, "queries") if each.fault else next(replies)


def _ask_batch(client: Client, dataset: str, batch: Sequence[Question]) -> Iterator[Reply]:
    """Halves a refused batch, until it fits the server's limits or a bad line stands alone."""
    if len(batch) == 1:
        yield ask_one(client, dataset, batch[0], "queries")
        return
    body = {"queries": [question.body for question in batch]}
    try:
        results = client.call("POST", f"/v1/datasets/{dataset}/batches", body)["results"]
    except RefusedError as refused:
        if refused.code not in _WHOLE_BATCH:
            raise
        middle = len(batch) // 2
        yield from _ask_batch(client, dataset, batch[:middle])
        yield from _ask_batch(client, dataset, batch[middle:])
    else:
        yield from results
