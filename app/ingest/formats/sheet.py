"""The rows of one sheet of a workbook."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from app.ingest.formats.workbook import MOST_DEPTH, Attributes, Workbook, local, unescaped
from app.ingest.limits import check_columns, check_lines, check_unpacked, row_too_long
from app.ingest.markers import SHEET_ERROR, UNCALCULATED
from app.ingest.problems import TYPED, Findings, damaged, listed, too_large
from app.ingest.rows import Batch, Row, batched

_MOST_ROWS = 1 << 20
# The markup around a cell is many times the length of its text.
_MARKUP_FACTOR = 8


class Sheet:
    def __init__(self, book: Workbook, name: str) -> None:
        self.book, self.name = book, name
        self._merged_down: list[str] = []
        """The first few ranges that join rows of the table. Known once all is read."""
        self._done: list[Row] = []
        self._line = self._column = self._depth = 0
        self._cells: list[str] = []
        self._cell: Attributes = {}
        self._value: str | None = None
        self._wanted = self._formula = self._phonetic = False
        self._in_row = self._progress = self._any_formula = False
        self._header_line = 0

    def head(self, lines: int) -> list[Row]:
        """At most the first `lines` rows, and fewer if they are very long."""
        head, size = [], 0
        for row in islice(self._rows(), lines):
            head.append(row)
            size += sum(map(len, row.cells))
            if size > 2 * self.book.limits.line_bytes:
                break
        return head

    def batches(self, header: Row, findings: Findings) -> Iterator[Batch]:
        """A sheet has no ragged rows: cells to the right of the header are outside the table."""
        width = len(header.cells)
        padding = [""] * width
        outside, totals = 0, self._totals()

        def even() -> Iterator[Row]:
            nonlocal outside
            for line, cells in self._rows(below=header.line):
                if line in totals:
                    cells = ["" if at in totals[line] else cell for at, cell in enumerate(cells)]
                    findings.warnings.append(f"Skipped a table's declared totals, on line {line}.")
                    if not any(cells[:width]):
                        continue
                if len(cells) > width:
                    outside = outside or line
                # In a single column, an empty row must stay as doubtful as an empty line.
                yield Row(line, (cells + padding)[:width] if cells or width > 1 else [])

        yield from batched(even(), width)
        if outside:
            findings.warnings.append(
                f"Cells to the right of the header were left out, from line {outside} on."
            )
        if self._merged_down:
            findings.warnings.append(
                f"Merged cells ({listed(self._merged_down)}) hold their value in the first row "
                "only; the rows under it were read as empty. Unmerge them and fill each row."
            )
        if self._any_formula and self.book.manual:
            findings.warnings.append(
                "The workbook calculates only on request, so its formulas may be out of date."
            )

    def _totals(self) -> dict[int, set[int]]:
        """The positions that hold declared totals, by line."""
        found: dict[int, set[int]] = {}
        for ref, rows in self.book.totals(self.name):
            corners = re.fullmatch(r"([A-Z]{1,3})\d+:([A-Z]{1,3})(\d{1,7})", ref.replace("$", ""))
            if not corners:
                raise damaged("workbook")
            positions = range(_position(corners[1]) - 1, _position(corners[2]))
            for line in range(int(corners[3]), int(corners[3]) - rows, -1):
                found.setdefault(line, set()).update(positions)
        return found

    def _rows(self, below: int = 0) -> Iterator[Row]:
        """The rows under line `below`, the empty ones between them too."""
        limits = self.book.limits
        self._header_line = below
        line = unbroken = size = 0
        part = self.book.sheets[self.name]
        for length in self.book.parse(part, self._start, self._end, self._text):
            unbroken, self._progress = 0 if self._progress else unbroken + length, False
            if unbroken > _MARKUP_FACTOR * limits.line_bytes:
                raise row_too_long(self._line, limits)
            for row in self._done:
                # Cells can share one long text, so the part's size does not bound theirs.
                size += (text := sum(map(len, row.cells)) + len(row.cells))
                check_unpacked(size, limits)
                if text > limits.line_bytes:
                    raise row_too_long(row.line, limits)
                for empty in range(max(line, below) + 1, row.line):
                    yield Row(empty, [])
                line = row.line
                if line > below:
                    yield row
            self._done.clear()

    def _start(self, tag: str, attributes: Attributes) -> None:
        if ":" in tag:
            tag = local(tag)
        self._depth += 1
        if tag == "c":
            self._cell, self._value, self._formula = attributes, None, False
        elif tag == "v" or tag == "t":
            self._wanted = not self._phonetic
        elif tag == "row":
            line = int(attributes.get("r", self._line + 1))
            if line <= self._line:
                raise ValueError("rows out of order")
            check_lines(line, self.book.limits)
            if line > _MOST_ROWS:
                raise too_large("The sheet", _MOST_ROWS, "rows", "Save the table as CSV.")
            self._line, self._cells, self._column = line, [], 0
            self._in_row = True
        elif tag == "f":
            self._formula = self._any_formula = True
        elif tag == "rPh":
            self._phonetic = True
        elif tag == "mergeCell" and len(self._merged_down) < 5:
            top, bottom = map(int, (re.findall(r"\d+", attributes["ref"]) * 2)[:2])
            if bottom > max(top, self._header_line):
                self._merged_down.append(attributes["ref"])
        if self._depth > MOST_DEPTH:
            raise ValueError("elements nested too deeply")

    def _text(self, piece: str) -> None:
        if self._wanted:
            self._value = piece if self._value is None else self._value + piece

    def _end(self, tag: str) -> None:
        if ":" in tag:
            tag = local(tag)
        self._depth -= 1
        self._wanted = False
        if tag == "c" and self._in_row:
            place = self._cell.get("r")
            self._column = _position(place.rstrip("0123456789")) if place else self._column + 1
            if text := self._shown():
                gap = self._column - len(self._cells) - 1
                if gap < 0:
                    raise ValueError("cells out of order")
                check_columns(self._column, self.book.limits, self._line)
                self._cells += [""] * gap
                self._cells.append(text)
        elif tag == "row" and self._in_row:
            self._done.append(Row(self._line, self._cells))
            self._in_row, self._progress = False, True
        elif tag == "rPh":
            self._phonetic = False
        elif not self._in_row:
            self._progress = True

    def _shown(self) -> str:
        kind, value = self._cell.get("t", "n"), self._value
        if self._formula and self.book.uncalculated and value in (None, "0"):
            return UNCALCULATED  # Writers that cannot calculate store a 0, and ask for it later.
        if kind == "e":
            return value if value and SHEET_ERROR.fullmatch(value) else "#UNKNOWN!"
        if value is None:
            return UNCALCULATED if self._formula and kind != "str" else ""
        if kind == "s":
            if int(value) < 0:
                raise ValueError("not a text's number")
            return self.book.strings[int(value)]
        if kind == "n":
            return self.book.number(value, self._cell.get("s"))
        if kind == "b":
            return "TRUE" if value.strip() in ("1", "true") else "FALSE"
        return TYPED + value if kind == "d" else unescaped(value)


@lru_cache(maxsize=1 << 14)
def _position(letters: str) -> int:
    """A is 1, and AA is 27."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("not a cell reference")
    position = 0
    for letter in letters:
        position = 26 * position + ord(letter) - ord("A") + 1
    return position
