"""Find the row that names the columns, under any titles."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from statistics import median_high

from app.ingest.markers import marks_missing
from app.ingest.options import option
from app.ingest.problems import TYPED, Findings, Problem, listed, shown
from app.ingest.rows import Row
from app.schema import fold

HEAD_LINES = 200

_NUMERIC = re.compile(rf"{TYPED}?[-+]?[\d.,/: -]*\d")


@dataclass(frozen=True)
class Header:
    row: Row
    above: list[Row]
    below: list[Row]
    """A sample of the rows under it."""
    score: tuple[int, ...]
    """How well it fits, to compare with what another delimiter or sheet gives."""
    row_names: bool = False
    """Whether the file's header is a cell short, because its rows begin with their names."""

    @property
    def names(self) -> list[str]:
        return [cell.replace(TYPED, "").strip() for cell in self.row.cells]

    @property
    def named_width(self) -> int:
        return max(at + 1 for at, name in enumerate(self.names) if name)

    @property
    def width(self) -> int:
        """How many cells a row has. Some programs end all rows but the header with a separator."""
        width = len(self.row.cells)
        rows = [row.cells for row in self.below if len(row.filled) > 1]
        longer = [cells for cells in rows if len(cells) == width + 1 and not cells[-1].strip()]
        return width + (len(longer) > 0.9 * len(rows))


def find_header(rows: list[Row], names: Sequence[str] | None, line: int | None) -> Header | None:
    """The row that holds most of `names`; without names, the one that looks like a header."""
    places = [at for at, row in enumerate(rows) if row.filled and line in (None, row.line)]
    if not places:
        return None
    if names is None:
        at = places[0] if line else _likeliest(rows, places)
        score = _regularity(rows, at)
    else:
        wanted = set(map(_loose, names))
        scores = {
            at: (len(wanted & set(map(_loose, rows[at].cells))), len(rows[at].filled) > 1)
            for at in places
        }
        at = max(places, key=scores.__getitem__)
        # A data row can hold a column's name too, and is no better a header for being longer.
        score = (*scores[at], -rows[at].line, len(rows[at].cells))
    return Header(rows[at], rows[:at], rows[at + 1 :], score)


def locate(
    found: Sequence[str], wanted: Sequence[str], line: int | None, findings: Findings
) -> list[int | None]:
    """The position of each wanted column among the file's."""
    by_fold, by_loose = defaultdict(list), defaultdict(list)
    claimed = set(map(fold, wanted))
    for at, name in enumerate(found):
        by_fold[fold(name)].append(at)
        if fold(name) not in claimed:
            by_loose[_loose(name)].append(at)
    rivals = Counter(_loose(name) for name in wanted if fold(name) not in by_fold)
    spare = [name for name in found if name and fold(name) not in claimed]
    positions: list[int | None] = []
    for name in wanted:
        places = by_fold[fold(name)] or (by_loose[_loose(name)] * (rivals[_loose(name)] == 1))
        places = [at for at in places if found[at] == name.strip()] or places
        positions.append(places[0] if places else None)
        if len(places) > 1:
            where = " and ".join(str(at + 1) for at in places[:5])
            message = f"The header names this column more than once, in positions {where}."
            remedy = "Rename or remove all but one."
            findings.problems.append(Problem("duplicate_header", line, name, message, remedy))
        elif not places:
            findings.problems.append(_absent(name, spare, line))
    if dropped := [name for at, name in enumerate(found) if name and at not in positions]:
        findings.warnings.append(f"Columns not in the schema were left out: {listed(dropped, 20)}.")
    return positions


def first_naming(rows: list[Row], names: Sequence[str]) -> int | None:
    """The first line that holds all of `names`. No record lies above it, so none can move it."""
    wanted = set(map(_loose, names))
    wide = (row for row in rows if len(row.cells) >= len(wanted))
    return next((row.line for row in wide if wanted <= set(map(_loose, row.cells))), None)


def no_header(header: Header, wanted: Sequence[str], discreet: bool = False) -> Problem:
    return Problem(
        "no_header",
        header.row.line,
        None,
        f"No line near the top names any of the schema's columns ({listed(wanted)})."
        + ("" if discreet else f" This one reads {header.row}."),
        f"Add a header, or set {option('header_line')} (to 0 if there is none) "
        f"or {option('delimiter')}.",
    )


def looks_numeric(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text.strip()))


def names_columns(row: Row, below: list[Row]) -> bool:
    """Whether the row is unlike the records `below`: words over numbers, and none that recurs."""
    columns = _with_columns(row, below)
    columns = [(cell, column) for cell, column in columns if not marks_missing(cell)]
    if any(looks_numeric(cell) or cell in column for cell, column in columns):
        return False
    return any(_numeric(column) for cell, column in columns if not re.search(r"\d", cell[:3]))


def is_record(row: Row, below: list[Row]) -> bool:
    """Whether a row that was taken for the header is like the records `below`."""
    columns = _with_columns(row, [other for other in below if other.cells != row.cells])
    words = [column for cell, column in columns if not (looks_numeric(cell) or marks_missing(cell))]
    if not columns or any(map(_numeric, words)):
        return False
    # Years, or a data frame's 0, 1, 2, are names too.
    wholes = [int(cell) for cell, _ in columns if re.fullmatch("[0-9]{1,4}", cell)]
    steps = [b - a for a, b in pairwise(wholes)]
    series = bool(steps) and min(steps) > 0 and (wholes[0] > 1900 or set(steps) == {1})
    alike = sum(
        _numeric(column) and not series if looks_numeric(cell) else column.count(cell) > 1
        for cell, column in columns
    )
    return 2 * alike > len(columns) or (2 * alike == len(columns) and alike > 1)


def _with_columns(row: Row, below: list[Row]) -> list[tuple[str, list[str]]]:
    """Each filled cell of the row, and the filled cells under it."""

    def text(row: Row, at: int) -> str:
        return row.cells[at].replace(TYPED, "").strip() if at < len(row.cells) else ""

    return [
        (text(row, at), [cell for other in below if (cell := text(other, at))])
        for at in range(len(row.cells))
        if text(row, at)
    ]


def _numeric(column: list[str]) -> bool:
    real = [text for text in column if not marks_missing(text)]
    return len(real) > 1 and sum(map(looks_numeric, real)) > 0.9 * len(real)


def _absent(name: str, spare: list[str], line: int | None) -> Problem:
    near = get_close_matches(name, [other[:100] for other in spare], 1)
    hint = f" The nearest is {shown(near[0])}." if near else ""
    if spare and not near:
        hint = f" Its other columns are {listed(spare)}."
    remedy = "Add or rename the column, or take it out of the schema."
    return Problem("missing_column", line, name, f"The file has no such column.{hint}", remedy)


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "", fold(name.replace(TYPED, "")))


def _likeliest(rows: list[Row], places: list[int]) -> int:
    """The first row that fills most of the table's width, unless it only groups the next one."""
    wide = [at for at in places if len(rows[at].filled) > 1]
    if not wide or (len(wide) == 1 and len(places) > 2 and wide[0] != places[0]):
        # One column: a title is told from the header by the blank line under it.
        titled = len(places) > 2 and places[1] > places[0] + 1 and " " in rows[places[0]].filled[0]
        return places[titled and not looks_numeric(rows[places[1]].filled[0])]
    usual = median_high(len(rows[at].filled) for at in wide)
    at = next(at for at in wide if len(rows[at].filled) > usual / 2)
    for later in (later for later in wide if at < later <= at + 10):
        cells, upper = rows[later].filled, rows[at].filled
        parted = any(not row.filled for row in rows[at:later])
        if parted and len(cells) >= len(upper) and names_columns(rows[later], rows[later + 1 :]):
            return later
        if len(cells) <= len(upper) and len(rows[later].cells) == len(rows[at].cells):
            continue
        grouping = later == at + 1 and len(upper) < len(cells) - 1
        if (parted or grouping) and len(cells) >= len(upper) and not any(map(looks_numeric, cells)):
            return later
        break
    # A data frame's index has no name, which leaves the header one short.
    above = rows[at - 1].cells if at else []
    if len(above) == len(rows[at].cells) == 2 and not above[0] and above[1].strip():
        return at - 1
    return at


def _regularity(rows: list[Row], at: int) -> tuple[int, ...]:
    """Whether the rows from `at` form a table of several columns, and how many agree with it."""
    header = rows[at]
    body = [row for row in rows[at + 1 :] if row.filled]
    agreeing = sum(len(row.cells) - len(header.cells) in (0, 1) for row in body)
    skipped = sum(bool(row.filled) for row in rows[:at])
    several = any(cell.strip() for cell in header.cells[1:])
    table = several and 2 * agreeing >= skipped
    # A lone column of "1,5" or "Lee, A" must not pass for two columns under a title.
    if at and len(header.cells) == 2 and len(rows[at - 1].cells) == 1:
        table &= not (all(map(looks_numeric, header.cells)) or header.cells[1].startswith(" "))
    return (table, (agreeing + 1) * table, -header.line)
