"""Text for a terminal, in which whatever users wrote stays text."""

import re
import unicodedata
from collections.abc import Collection, Sequence

# Some scripts, and emoji, are spelt with these.
_JOINERS = "\u200c\u200d"
_CONTEXT = 36
_UNUSUAL = re.compile("[^ -~]")


def printable(text: str, keep: str = "") -> str:
    """`text`, with whatever a terminal would act on spelt out, as in \\x1b."""
    if text.isprintable():
        return text
    return _UNUSUAL.sub(lambda found: _spelt(found[0], keep), text)


def _spelt(char: str, keep: str) -> str:
    harmless = char.isprintable() or char in keep + _JOINERS or unicodedata.category(char) == "Zs"
    return char if harmless else ascii(char)[1:-1]


def width(text: str) -> int:
    """In a terminal's cells."""
    if text.isascii():
        return len(text)
    shown = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in shown)


def aligned(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    """Columns side by side. No figure is cut short to fit a narrow terminal."""
    columns = []
    for position, column in enumerate(zip(*rows, strict=True)):
        cells = [*map(printable, column)]
        widths, pad = [*map(width, cells)], str.rjust if position in right else str.ljust
        widest = max(widths)
        columns.append([pad(c, len(c) + widest - w) for c, w in zip(cells, widths, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def pointer(text: str, position: int, length: int) -> list[str]:
    """The part of the line around a fault, and marks beneath it."""
    text = text.replace("\t", " ").replace("\r", " ")
    before = text[:position].rpartition("\n")[2]
    rest = text[position:].partition("\n")[0]
    length = min(length, _CONTEXT)
    fault, after = rest[:length], rest[length:]
    if len(before) > _CONTEXT:
        before = "..." + before[-_CONTEXT:]
    if len(after) > _CONTEXT:
        after = after[:_CONTEXT] + "..."
    before, fault, after = map(printable, (before, fault, after))
    marks = " " * width(before) + "^" * max(width(fault), 1)
    return [f"    {before}{fault}{after}", f"    {marks}"]
