"""Printing. Results go to stdout and all else to stderr; no text is ever read as markup."""

import csv
import io
import json
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from app.spreadsheet import inert
from halfspace import errors
from halfspace.rounding import plain
from halfspace.text import aligned, printable


def at_a_terminal() -> bool:
    """Whether someone is there to answer a question."""
    return sys.stdin.isatty() and sys.stderr.isatty()


def say(text: str = "") -> None:
    print(printable(text, keep="\n"), flush=True)


def note(*lines: str) -> None:
    for line in lines:
        print(printable(line, keep="\n"), file=sys.stderr, flush=True)


def warn(texts: Iterable[str]) -> None:
    note(*(f"Warning: {text}" for text in texts))


@contextmanager
def showing_warnings(known: Collection[str] = ()) -> Iterator[None]:
    """Prints the client's warnings as the command's own, but for those that are `known`."""

    def show(warning: Warning | str, *place: object) -> None:
        warn({str(warning)}.difference(known))

    with warnings.catch_warnings(action="always", category=errors.Warning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def print_json(text: str) -> None:
    """Escapes what a terminal would act on, and all that is not ASCII unless stdout is UTF-8."""
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")

    def spelt(found: re.Match[str]) -> str:
        return found[0] if unicode and found[0].isprintable() else json.dumps(found[0])[1:-1]

    print(re.sub(r"[^\0-~]", spelt, text), flush=True)


def print_document(document: object, indent: int | None = 2) -> None:
    print_json(json.dumps(document, ensure_ascii=False, indent=indent))


def print_table(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    say(aligned(rows, right))


def print_csv(rows: Iterable[Iterable[Any]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    sys.stdout.flush()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return plain(value)
    return inert(printable(value, keep="\n\t")) if isinstance(value, str) else value
