"""Open a file of any format as named columns and batches of records."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from app.ingest import delimited
from app.ingest.body import Body, Expected
from app.ingest.encoding import (
    CodePage,
    UndecodableError,
    as_utf8,
    evident_encoding,
    settle_code_page,
    western_sample,
)
from app.ingest.header import HEAD_LINES, Header, find_header, no_header
from app.ingest.margins import data_rows
from app.ingest.options import ReadLimits, ReadOptions, option
from app.ingest.parquet import Parquet
from app.ingest.problems import FileRefusedError, Findings, damaged, listed, refusal, shown
from app.ingest.rows import Batch, Row
from app.ingest.sheet import Sheet
from app.ingest.unpack import check_cells, check_columns, chunks, count_lines, format_of
from app.ingest.workbook import Workbook
from app.schema import CategoryColumn, Schema, fold

T = TypeVar("T")

_DELIMITERS = ("\t", ";", ",", "|")
_MOST_SHEETS = 500


@dataclass(frozen=True)
class Source:
    names: list[str]
    header_line: int | None
    records: Callable[[Expected], Iterator[Batch]]
    """Batches of the columns at the expected positions, in that order."""
    findings: Findings
    delimiter: str | None = None
    page: CodePage | None = None
    unreadable: frozenset[int] = frozenset()
    """Columns of lists, records or opaque bytes."""


def with_source(
    path: Path,
    schema: Schema | None,
    options: ReadOptions,
    limits: ReadLimits,
    use: Callable[[Source], T],
) -> T:
    """Call `use` on the file; and again from the start, if it turns out not to be UTF-8."""
    opener = _Opener(path, schema, options, limits)
    with ExitStack() as stack:
        if (kind := format_of(path)) == "parquet":
            return use(opener.parquet())
        if kind == "workbook":
            try:
                archive = stack.enter_context(zipfile.ZipFile(path))
            except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
                raise damaged("workbook") from None
            return use(opener.workbook(Workbook(archive, limits)))
    opener.check_size(count_lines(path, limits) - 1)
    stated = opener.stated_encoding()
    try:
        try:
            return use(opener.text(stated or "utf-8", Findings()))
        except UndecodableError:
            if stated or (source := opener.legacy_text()) is None:
                raise
        return use(source)
    except UndecodableError as error:
        raise error.refusal() from None


class _Opener:
    def __init__(
        self, path: Path, schema: Schema | None, options: ReadOptions, limits: ReadLimits
    ) -> None:
        self.path, self.schema, self.options, self.limits = path, schema, options, limits
        self.wanted = None if schema is None else schema.file_columns
        self.head_lines = HEAD_LINES + min(options.header_line or 0, 100_000)

    def check_size(self, rows: int) -> None:
        check_cells(rows * len(self.schema.columns if self.schema else ()), self.limits)

    def parquet(self) -> Source:
        file = Parquet(self.path, self.limits)
        self.check_size(file.rows)
        unreadable = frozenset(at for at in range(len(file.names)) if not file.readable(at))
        findings = Findings()
        rows_only = self.options.model_dump(include={"header_line", "last_line", "totals"})
        if any(rows_only.values()):
            message = "A Parquet file has only records, so header_line, last_line and totals "
            raise refusal("option", message + "do not apply.", "Leave them out.")
        return Source(
            file.names,
            None,
            lambda expected: file.batches(expected.positions),
            findings,
            unreadable=unreadable,
        )

    def stated_encoding(self) -> str | None:
        start = next(chunks(self.path, self.limits), b"")
        return evident_encoding(start, self.options.encoding)

    def legacy_text(self) -> Source | None:
        words = list(self.wanted or ())
        if self.schema is not None:
            words += self.schema.missing
            for column in self.schema.columns:
                words += column.labels if isinstance(column, CategoryColumn) else []
        page = settle_code_page(chunks(self.path, self.limits), words)
        if page is None:
            return None
        if self.schema is None:
            sample = western_sample(chunks(self.path, self.limits))
            warning = (
                f"The file is not UTF-8; cp1252 is a guess. If text such as {sample} looks wrong, "
                f"set {option('encoding')}."
            )
            return self.text("cp1252", Findings(warnings=[warning]))
        warning = (
            f"The file is not UTF-8. It was read as {page.name}, which fits the schema's words."
            if page.confirmed
            else "The file is not UTF-8, but its encoding makes no difference to the table."
        )
        return replace(self.text(page.name, Findings(warnings=[warning])), page=page)

    def text(self, encoding: str, findings: Findings) -> Source:
        def content() -> Iterator[bytes]:
            return as_utf8(chunks(self.path, self.limits), encoding)

        head = delimited.first_text(content(), self.head_lines, self.limits)
        hint = re.match(r'(?i)"?sep=([\t !#-/:-@\[-`{-~])"?[,;\t]*\n', head)
        stated = self.options.delimiter or (hint[1] if hint else None)
        found = {}
        for delimiter in [stated] if stated else [delimited.NO_DELIMITER, *_DELIMITERS]:
            rows = list(delimited.Splitter(delimiter, self.limits).rows(head, 1, final=True))
            if header := self._header(rows[bool(hint) :]):
                found[delimiter] = header
        delimiter = self._best(found)[0]
        header = found[delimiter]
        below = delimited.batches(
            content(), delimiter, header.row, header.width, self.options.last_line, self.limits,
            findings,
        )  # fmt: skip
        return replace(self._table(header, below, findings), delimiter=delimiter)

    def workbook(self, book: Workbook) -> Source:
        found = {}
        for name in self._sheets(book):
            rows = Sheet(book, name).head(self.head_lines)
            if header := self._header(rows):
                found[name] = header
        name, *rivals = self._best(found, among_sheets=True)
        if rivals:
            message = f"Several sheets could hold the table: {listed([name, *rivals], 20)}."
            raise refusal("ambiguous_sheet", message, f"Choose one with {option('sheet')}.")
        findings = Findings()
        if others := [other for other in book.sheets if other != name]:
            findings.warnings.append(f"Read the sheet {shown(name)}, and not {listed(others)}.")
        header = replace(found[name], below=[])
        return self._table(header, Sheet(book, name).batches(header.row, findings), findings)

    def _sheets(self, book: Workbook) -> list[str]:
        names, choice = list(book.sheets), self.options.sheet
        if choice is None and len(names) <= _MOST_SHEETS:
            return [name for name in names if name not in book.hidden]
        chosen = [name for name in names if choice and fold(name) == fold(choice)]
        chosen += [name for number, name in enumerate(names, 1) if str(number) == choice]
        if not chosen:
            lack = f"no sheet {shown(choice)}" if choice else "too many sheets to search"
            message = f"The workbook has {lack}. Its sheets are {listed(names, 20)}."
            raise refusal("unknown_sheet", message, f"Choose one with {option('sheet')}.")
        return chosen[:1]

    def _header(self, rows: list[Row]) -> Header | None:
        for row in rows:
            if len(row.cells) > self.limits.file_columns:
                # Perhaps only under this delimiter. If not, the row is refused when it is read.
                del row.cells[self.limits.file_columns + 1 :]
        return find_header(rows, self.wanted, self.options.header_line)

    def _best(self, found: dict[str, Header], *, among_sheets: bool = False) -> list[str]:
        """The delimiters or sheets whose headers fit best."""
        if not found:
            line = self.options.header_line
            message = (
                "The line is empty." if line else "The file is empty, or begins with blanks only."
            )
            remedy = f"Check the export, or set {option('header_line')}."
            raise refusal("no_rows", message, remedy, line)
        scores = {key: header.score[: 1 if among_sheets else None] for key, header in found.items()}
        best = [key for key, score in scores.items() if score == max(scores.values())]
        header = found[best[0]]
        check_columns(len(header.row.cells), self.limits, header.row.line)
        if self.wanted is not None and not header.score[0]:
            raise FileRefusedError([no_header(header, self.wanted)])
        return best

    def _table(self, header: Header, below: Iterator[Batch], findings: Findings) -> Source:
        def records(expected: Expected) -> Iterator[Batch]:
            body = Body(header, expected, self.options, self.limits, findings)
            for batch in data_rows(body, below):
                if len(batch):
                    yield replace(batch, columns=[batch.columns[at] for at in expected.positions])

        return Source(header.names, header.row.line, records, findings)
