"""Queries as people type them, and their way to the server and back."""

import codecs
import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from app.cli.client import Client
from app.cli.failure import Failure
from app.cli.refusals import RefusedError
from app.cli.scripts import is_statement, may_read, queries_in

BATCH_SIZE = 500

# The server refuses a whole batch for these before it answers any of it.
_WHOLE_BATCH = ("invalid_request", "batch_too_large", "body_too_large")
# The route for queries refuses with these what the one for statements may answer.
_BEYOND_QUERIES = (
    "invalid_query",
    "unknown_column",
    "unknown_table",
    "unknown_value",
    "cuts_bin",
    "unsupported",
    "unsupported_sql",
    "query_too_large",
)

Reply = dict[str, Any]


class Question(NamedTuple):
    line: int | None
    text: str
    body: dict[str, Any]
    fault: str | None = None
    """Why the line cannot be sent."""
    whole: bool = False
    """Whether it goes straight to the route for statements, and has that route's reply."""

    @property
    def sql(self) -> str | None:
        """The text that an error's position counts in."""
        text = self.body.get("sql") or self.body.get("where")
        return text if isinstance(text, str) else None

    def as_statement(self) -> "Question":
        """Itself, if it is not one."""
        fits = isinstance(self.body.get("sql"), str) and not self.body.keys() & {
            "where",
            "group_by",
        }
        return self._replace(whole=fits)


@dataclass
class Cap:
    """The share of the budget that several requests may spend between them."""

    limit: float
    binds_all: bool
    """Or only the questions that have no `max_cost`."""
    spent: float = 0
    lifted: bool = False

    def binds(self, question: Question) -> bool:
        return "stop_at" not in question.body and (
            self.binds_all or "max_cost" not in question.body
        )

    def terms(self) -> dict[str, float]:
        return {} if self.lifted else {"stop_at": max(self.limit - self.spent, 0)}


def parse(text: str, flags: dict[str, Any], line: int | None = None) -> Question:
    """A condition, a statement, or the API's own JSON, whose fields override the flags."""
    if re.search(r"[\ud800-\udfff]", text):
        return Question(line, text, {}, "the query has bytes that are not text in this locale")
    if not text.lstrip().startswith("{"):
        return Question(line, text, flags | {"sql" if is_statement(text) else "where": text})
    try:
        question = Question(line, text, flags | json.loads(text))
        return question.as_statement() if "params" in question.body else question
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
    questions = [parse(query, flags, number) for number, query in queries_in(text)]
    if not questions:
        raise Failure(f"There is no query in {path}.")
    return [each.as_statement() if "\n" in each.text else each for each in questions]


def ask_one(client: Client, dataset: str, question: Question, route: str) -> Reply:
    """The reply, or `{error}` if the fault is this query's own."""
    if question.fault:
        return {"error": {"code": "invalid_request", "detail": question.fault}}
    if not question.whole:
        reply = _post(client, f"/v1/datasets/{dataset}/{route}", question)
        if not _is_beyond_queries(question, reply):
            return reply
    # A statement names its own dataset, and must not spend another's budget by a slip.
    if not may_read(question.body["sql"], dataset):
        return {"error": {"code": "unknown_table", "detail": f"FROM must name {dataset}"}}
    return _post(client, "/v1/statements" + "/quotes" * (route == "quotes"), question)


def _is_beyond_queries(question: Question, reply: Reply) -> bool:
    """A refusal for the text costs nothing, so a statement can go on to its own route."""
    return reply.get("error", {}).get("code") in _BEYOND_QUERIES and question.as_statement().whole


def _post(client: Client, path: str, question: Question) -> Reply:
    try:
        reply: Reply = client.call("POST", path, question.body)
    except RefusedError as refused:
        spent = refused.code in ("budget_exhausted", "quota_exhausted")
        if not spent and refused.error.get("status") not in (413, 422):
            raise
        return {"error": {k: v for k, v in refused.error.items() if k not in ("status", "title")}}
    return reply


def ask_all(
    client: Client, dataset: str, questions: Sequence[Question], cap: Cap
) -> Iterator[Reply]:
    """A reply for each question, in order."""

    def kind(question: Question) -> tuple[bool, bool]:
        alone = question.whole or bool(question.fault) or "stop_at" in question.body
        return alone, cap.binds(question)

    for (alone, bound), alike in groupby(questions, kind):
        run, size = list(alike), 1 if alone else BATCH_SIZE
        for start in range(0, len(run), size):
            yield from _ask_batch(
                client, dataset, run[start : start + size], cap if bound else None
            )


def _ask_batch(
    client: Client, dataset: str, batch: Sequence[Question], cap: Cap | None
) -> Iterator[Reply]:
    """Halves a refused batch, until it fits the server's limits or a bad line stands alone."""
    if len(batch) == 1:
        yield _paid(cap, ask_one(client, dataset, _capped(batch[0], cap), "queries"))
        return
    body = {"queries": [question.body for question in batch], **(cap.terms() if cap else {})}
    try:
        results = client.call("POST", f"/v1/datasets/{dataset}/batches", body)["results"]
    except RefusedError as refused:
        if refused.code not in _WHOLE_BATCH:
            raise
        middle = len(batch) // 2
        yield from _ask_batch(client, dataset, batch[:middle], cap)
        yield from _ask_batch(client, dataset, batch[middle:], cap)
        return
    for question, reply in zip(batch, [_paid(cap, reply) for reply in results], strict=True):
        if _is_beyond_queries(question, reply):
            yield from _ask_batch(client, dataset, [question.as_statement()], cap)
        else:
            yield reply


def _capped(question: Question, cap: Cap | None) -> Question:
    return question._replace(body=question.body | cap.terms()) if cap else question


def _paid(cap: Cap | None, reply: Reply) -> Reply:
    if cap:
        cap.spent += reply.get("cost", 0)
    return reply
