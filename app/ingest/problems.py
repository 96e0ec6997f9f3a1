"""What is wrong with a file. Messages quote private values: show them to the admin, never log."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

TYPED = "\uffff"
"""Starts the text of a number or date that the file stores as one, so that no locale applies."""

MOST_LINES = 100
"""How many lines a problem lists."""

_MOST_PROBLEMS = 100
_CODES = {"too_large": "file_too_large", "repeated_identifier": "repeated_identifier"}


@dataclass
class Tally:
    """Lines of one kind: how many, and the first of them."""

    count: int = 0
    first: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, lines: NDArray[np.integer]) -> "Tally":
        return cls(len(lines), lines[:MOST_LINES].tolist())

    def add(self, lines: NDArray[np.int64]) -> None:
        self.count += len(lines)
        self.first += lines[: MOST_LINES - len(self.first)].tolist()

    def __bool__(self) -> bool:
        return self.count > 0

    def __str__(self) -> str:
        more = ", ..." if self.count > 5 else ""
        return f"line{'s' * (self.count > 1)} {', '.join(map(str, self.first[:5]))}{more}"


@dataclass(frozen=True)
class Problem:
    kind: str
    line: int | None
    column: str | None
    message: str
    remedy: str
    count: int = 1
    lines: list[int] = field(default_factory=list)
    """The first lines that have it, from `line` on."""

    def __post_init__(self) -> None:
        if self.line is not None and not self.lines:
            self.lines.append(self.line)

    @classmethod
    def on(
        cls, kind: str, lines: Tally, column: str | None, message: str, remedy: str
    ) -> "Problem":
        first = sorted(lines.first)
        return cls(kind, first[0], column, message, remedy, lines.count, first)

    def __str__(self) -> str:
        place = [f"line {self.line}"] if self.line is not None else []
        if self.column is not None:
            place.append(f"column {shown(self.column)}")
        where = ", ".join(place) + ": " if place else ""
        return f"{where}{self.message}{self._others()} {self.remedy}"

    def _others(self) -> str:
        if self.count == 1:
            return ""
        others = self.lines[1:]
        where = f": line{'s' * (len(others) > 1)} {', '.join(map(str, others))}" * bool(others)
        unlisted = " and others" * (1 < len(self.lines) < self.count)
        return f" ({self.count - 1:,} more like it{where}{unlisted}.)"


class FileRefusedError(Exception):
    subject = "file"

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = sorted(problems, key=lambda problem: problem.line or 0)
        codes = (_CODES[problem.kind] for problem in problems if problem.kind in _CODES)
        self.code = next(codes, "invalid_file")

    def __str__(self) -> str:
        lines = [f"- {problem}" for problem in self.problems[:_MOST_PROBLEMS]]
        if len(self.problems) > _MOST_PROBLEMS:
            lines.append(f"- and {plural(len(self.problems) - _MOST_PROBLEMS, 'more problem')}")
        return "\n".join([f"The {self.subject} was refused:", *lines])

    def __repr__(self) -> str:
        return f"FileRefusedError({self.code}, {[problem.kind for problem in self.problems]})"


def refusal(kind: str, message: str, remedy: str, line: int | None = None) -> FileRefusedError:
    return FileRefusedError([Problem(kind, line, None, message, remedy)])


def too_large(
    what: str, limit: int, unit: str, remedy: str, line: int | None = None
) -> FileRefusedError:
    return refusal("too_large", f"{what} is over the limit of {limit:,} {unit}.", remedy, line)


def damaged(what: str) -> FileRefusedError:
    # The library's own message is left out, because it may quote the file at any length.
    return refusal("damaged", f"The {what} is damaged or cut short.", "Save or copy it again.")


@dataclass
class Findings:
    """The problems that do not stop the reading, and what the admin should know besides."""

    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    discreet: bool = False
    """Whether rows hold people's identifiers, and so are never quoted whole."""

    def quoted(self, row: object) -> str:
        return "(not shown, as it may identify someone)" if self.discreet else str(row)

    def refuse(self, kind: str, lines: Tally, message: str, remedy: str) -> None:
        """If there are any such `lines`."""
        if lines:
            self.problems.append(Problem.on(kind, lines, None, message, remedy))


def shown(text: str, length: int = 40) -> str:
    """`text` quoted, shortened, and without any character that a terminal would act on."""
    text = text.replace(TYPED, "")
    return repr(text if len(text) <= length else text[:length] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    items = list(texts)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + more


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
