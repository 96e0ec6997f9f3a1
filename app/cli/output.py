"""Printing. Results go to stdout and all else to stderr; no text is ever read as markup."""

import json
import sys
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from halfspace.rounding import percent
from halfspace.text import aligned, printable

if TYPE_CHECKING:
    from rich.progress import Progress

__all__ = [
    "at_a_terminal",
    "note",
    "percent",
    "print_document",
    "print_json",
    "print_table",
    "printable",
    "progress",
    "say",
    "shortened",
]


def at_a_terminal() -> bool:
    """Whether someone is there to answer a question."""
    return sys.stdin.isatty() and sys.stderr.isatty()


def say(text: str = "") -> None:
    print(printable(text, keep="\n"), flush=True)


def note(text: str) -> None:
    print(printable(text, keep="\n"), file=sys.stderr, flush=True)


def print_json(text: str) -> None:
    """Escapes what a terminal would act on, and all that is not ASCII unless stdout is UTF-8."""
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    print(
        "".join(
            char if char < "\x7f" or (unicode and char.isprintable()) else json.dumps(char)[1:-1]
            for char in text
        ),
        flush=True,
    )


def print_document(document: object, indent: int | None = 2) -> None:
    print_json(json.dumps(document, ensure_ascii=False, indent=indent))


def print_table(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> None:
    say(aligned(rows, right))


def progress(shown: bool = True) -> "Progress":
    """A bar on stderr, if that is a terminal. It is gone when the work is done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not (shown and sys.stderr.isatty()),
    )


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
