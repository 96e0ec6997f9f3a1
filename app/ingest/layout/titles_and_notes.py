"""Titles above the table and notes below it. Nothing that may be a record is taken for one."""

import re
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from app.ingest.layout.body import Body
from app.ingest.layout.header import looks_numeric
from app.ingest.options import option
from app.ingest.problems import Tally, plural
from app.ingest.rows import Batch, Mask, Row

_FOOT_ROWS = 100
_NOTE = re.compile(
    r"(?i)(?:(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|quellen?|hinweise?|anmerkung(?:en)?"
    r"|fuentes?|notas?|fontes?|bron|remarques?|注|资料来源|出典)(?: ?\d+|\(\w+\))? ?[:：]"
    r"|(?:generated|exported|printed|created|downloaded|last updated)(?::| on | by | at | from )"
    r"|(?:[*†‡]+ ?|#+ )[^\W\d]+\W* \w|©|copyright |```$|[-=*_]{5,}$|\(\d+ rows?(?: affected)?\)$"
    r"|end of (?:report|file|data)"
)


def data_rows(body: Body, batches: Iterable[Batch]) -> Iterator[Batch]:
    """The records among `batches`. The last rows are held back until the file's end is seen."""
    _report_titles(body)
    held: deque[tuple[Batch, Mask]] = deque()
    for batch, follows_blank in body.without_blanks(batches):
        held.append((batch, follows_blank))
        while sum(len(later) for later, _ in held) - len(held[0][0]) >= _FOOT_ROWS:
            yield body.data(held.popleft()[0])
        if body.given_up:
            body.report()
            return
    end = _table_end(body, held) if body.options.last_line is None else None
    for batch, _ in held:
        yield body.data(batch if end is None else batch.where(batch.lines < end))
    body.report()


def _report_titles(body: Body) -> None:
    titles, quoted = [row for row in body.header.above if row.filled], body.findings.quoted
    if titles and titles[0].line == 1 and re.match(r"(?i)sep=", titles[0].filled[0]):
        titles = titles[1:]
    if body.options.header_line is None:
        for row in titles:
            if len(row.filled) > body.named_width / 2 and all(body.expected.fit(row)):
                message = f"This row looks like a record, but lies above the header: {quoted(row)}."
                remedy = f"Move the header to the top, or set {option('header_line')} to skip it."
                body.findings.refuse("row_above_header", Tally(1, [row.line]), message, remedy)
                return
    if titles:
        body.findings.warnings.append(
            f"Skipped {plural(len(titles), 'line')} above the header on line "
            f"{body.header.row.line}, starting {quoted(titles[0])}."
        )


def _table_end(body: Body, held: deque[tuple[Batch, Mask]]) -> int | None:
    """The line from which on there are only totals and notes, which are reported here."""
    rows = (
        (batch.row(at), bool(follows_blank[at]))
        for batch, follows_blank in reversed(held)
        for at in reversed(range(len(batch)))
    )
    foot: list[tuple[Row, bool]] = []
    last: Row | None = None
    for row, parted in rows:
        if len(foot) == _FOOT_ROWS or not _may_be_note(body, row):
            last = row
            break
        foot.insert(0, (row, parted))
    while foot and not _starts_notes(body, *foot[0]):
        last = foot.pop(0)[0]
    notes = [row for row, _ in foot]
    if notes:
        _report_notes(body, notes)
    if last is not None:
        if body.take_if_total(last):
            return last.line
        _doubt_last_row(body, last, held)
    return notes[0].line if notes else None


def _may_be_note(body: Body, row: Row) -> bool:
    filled = row.filled
    if filled and _NOTE.match(filled[0]):
        # Unquoted, a note's commas part it into any number of cells.
        sparse = len(filled) < min(3, body.named_width) or len(filled) == 1
        shaped = sparse or filled[0].endswith(":") or len(row.cells) > body.width
        return len(row.cells) < body.named_width or (shaped and not body.expected.fit(row).telling)
    if not filled or len(filled) > min(2, max(body.named_width - 1, 1)):
        return False
    if len(filled) == 2 and not _is_prose(filled[1]):
        return False
    # A numbered note begins with "1." where a number may be expected; its prose gives it away.
    return not body.expected.fit(row).telling or bool(
        len(filled) == 2 and re.fullmatch(r"\d\d?[.)]", filled[0]) and _is_prose(filled[1])
    )


def _starts_notes(body: Body, row: Row, parted: bool) -> bool:
    if _NOTE.match(row.filled[0]):
        return True
    return parted and _is_prose(" ".join(row.filled))


def _is_prose(text: str) -> bool:
    return len(text.split()) >= 4


def _report_notes(body: Body, notes: list[Row]) -> None:
    first, quoted = notes[0], body.findings.quoted
    if doubtful := next(filter(body.could_be_record, notes), None):
        message = f"This row may be a note or a record: {quoted(doubtful)}."
        remedy = f"Set {option('last_line')} to the table's last line."
        body.findings.refuse("ambiguous_note", Tally(1, [doubtful.line]), message, remedy)
        return
    body.findings.warnings.append(
        f"Skipped {plural(len(notes), 'line')} of notes under the table, "
        f"from line {first.line}: {quoted(first)}."
    )


def _doubt_last_row(body: Body, row: Row, held: deque[tuple[Batch, Mask]]) -> None:
    """Remark on a last row that is read as a record, but is shaped like a note or a total."""
    filled = row.filled
    if not filled or body.named_width < 2:
        return
    note = len(filled) == 1 and _is_prose(filled[0]) and not body.expected.fit(row).telling
    starts = np.concatenate([batch.first_filled()[1] for batch, _ in held])
    unlabelled = (starts > starts.min()).sum() == 1 and not row.cells[starts.min()].strip()
    if note or (unlabelled and len(starts) > 2 and all(map(looks_numeric, filled))):
        body.findings.warnings.append(
            f"Line {row.line} was read as a record, but may be a {'note' if note else 'total'}: "
            f"{body.findings.quoted(row)}. If it is, set {option('last_line')}."
        )
