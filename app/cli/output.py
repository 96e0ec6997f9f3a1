"""Printing. Results go to stdout and all else to stderr; no text is ever read as markup."""

import json
import sys
import unicodedata
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

# Some scripts, and emoji, are spelt with these.
_JOINERS = "\u200c\u200d"


def printable(text: str, keep: str = "") -> str:
    """`text`, with whatever a terminal would act on spelt out, as in \\x1b."""
    if text.isprintable():
        return text
    return "".join(char if char in keep or _harmless(char) else ascii(char)[1:-1] for char in text)


def _harmless(char: str) -> bool:
    return char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"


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
    """Aligned columns. Rich's tables would cut figures short to fit a narrow terminal."""
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(position: int, cell: str) -> str:
        room = " " * (widths[position] - cell_len(cell))
        return room + cell if position in right else cell + room

    say("\n".join("  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in cells))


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


def percent(share: float) -> str:
    """Never 0% for a share that is not nothing, nor 100% for one that is not all."""
    if 0.9999 < share < 1:
        return "99.99%"
    figure = f"{100 * share:.2g}" if share < 0.001 else f"{round(100 * share, 2):g}"
    return f"{figure}%"


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
