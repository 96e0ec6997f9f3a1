"""Open a file of any format as named columns and batches of records."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from app.ingest.formats import delimited
from app.ingest.formats.encoding import (
    CodePage,
    UndecodableError,
    as_utf8,
    evident_encoding,
    is_accented_utf8,
    settle_code_page,
    western_sample,
)
from app.ingest.formats.parquet import Parquet
from app.ingest.formats.readstat import ReadStat
from app.ingest.formats.sheet import Sheet
from app.ingest.formats.statistics_files import Labels, StatisticsFile, Weight
from app.ingest.formats.unpack import chunks, count_lines, format_of
from app.ingest.formats.workbook import Workbook
from app.ingest.layout.body import Body, Expected
from app.ingest.layout.header import HEAD_LINES, Header, locate
from app.ingest.layout.header_choice import HeaderChoice, with_row_names
from app.ingest.layout.titles_and_notes import data_rows
from app.ingest.limits import ReadLimits, check_cells
from app.ingest.options import ReadOptions, option
from app.ingest.problems import Findings, listed, refusal, shown
from app.ingest.rows import Batch, Row
from app.schema import CategoryColumn, Schema, fold

T = TypeVar("T")

_DELIMITERS = ("\t", ";", ",", "|")
_MOST_SHEETS = 500
_HINT = re.compile(r'(?i)"?sep=([\t !#-/:-@\[-`{-~])"?[,;\t]*\n')
_SPACED_HEADER = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\n')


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
    """Columns of lists, records or durations."""
    options: ReadOptions = field(default_factory=ReadOptions)
    """Those that were given, over those of the schema."""
    sample: list[Row] = field(default_factory=list, repr=False)
    """The first rows under the header, if the format has one."""
    labels: dict[int, Labels] = field(default_factory=dict)
    inferred: dict[str, str | int] = field(default_factory=dict)
    """The options that a draft had to guess."""
    columnar: bool = False
    """Whether each column is read only if it is asked for, and can be asked for again."""
    weight: Weight | None = None
    descriptions: dict[str, str] = field(default_factory=dict)
    """What the file's header says of its columns, by name."""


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
        if kind == "labelled":
            return use(opener.labelled(stack.enter_context(closing(ReadStat()))))
        if kind == "workbook":
            archive = stack.enter_context(zipfile.ZipFile(path))
            return use(opener.workbook(Workbook(archive, limits)))
    opener.check_size(count_lines(path, limits) - 1)
    stated = opener.stated_encoding()
    try:
        try:
            return use(opener.text(stated or "utf-8"))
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
        self.path, self.schema, self.given, self.limits = path, schema, options, limits
        self.options = options.over(schema.file if schema else None)
        self.wanted = None if schema is None else schema.file_columns
        top = max(self.options.header_line or 0, self.options.first_line or 0)
        self.head_lines = HEAD_LINES + min(top, 100_000)

    def _findings(self) -> Findings:
        return Findings(discreet=self.schema is not None and self.schema.person is not None)

    def check_size(self, rows: int) -> None:
        check_cells(rows * len(self.schema.columns if self.schema else ()), self.limits)

    def parquet(self) -> Source:
        file = Parquet(self.path, self.limits)
        unreadable = frozenset(at for at in range(len(file.names)) if not file.readable(at))
        return replace(self._records_only(file, "Parquet"), unreadable=unreadable)

    def labelled(self, library: ReadStat) -> Source:
        file = StatisticsFile(self.path, self.options.encoding, self.limits, library)
        return replace(
            self._records_only(file, file.package),
            labels=file.labels,
            weight=file.weight,
            descriptions=file.descriptions,
        )

    def _records_only(self, file: Parquet | StatisticsFile, kind: str) -> Source:
        self.check_size(file.rows)
        given = self.given
        if given.header_line or given.first_line or given.last_line or given.totals:
            message = (
                f"A {kind} file has only records, so options on lines and totals do not apply."
            )
            raise refusal("option", message, "Leave them out.")
        return Source(
            file.names,
            None,
            lambda expected: file.batches(expected.positions),
            self._findings(),
            options=self.options,
            columnar=True,
        )

    def stated_encoding(self) -> str | None:
        start = next(chunks(self.path, self.limits), b"")
        stated = evident_encoding(start, self.options.encoding)
        legacy = stated and not stated.startswith("utf") and self.given.encoding is None
        if legacy and is_accented_utf8(chunks(self.path, self.limits)):
            message = f"The schema says that the file is {stated}, but it reads as UTF-8."
            remedy = f"Correct `file` in the schema, or set {option('encoding')}."
            raise refusal("ambiguous_encoding", message, remedy)
        return stated

    def legacy_text(self) -> Source | None:
        words = list(self.wanted or ())
        if self.schema is not None:
            words += self.schema.missing
            for column in self.schema.columns:
                words += column.missing
                words += column.labels if isinstance(column, CategoryColumn) else []
                words += filter(None, [getattr(column, "symbol", None)])
        page = settle_code_page(chunks(self.path, self.limits), words)
        if page is None:
            return None
        if self.schema is None:
            sample = western_sample(chunks(self.path, self.limits))
            warning = (
                f"The file is not UTF-8; cp1252 is a guess. If text such as {sample} looks wrong, "
                f"set {option('encoding')}."
            )
            source = self.text("cp1252", warning)
            return replace(source, inferred=source.inferred | {"encoding": "cp1252"})
        warning = (
            f"The file is not UTF-8. It was read as {page.name}, which fits the schema's words."
            if page.confirmed
            else "The file is not UTF-8, but its encoding makes no difference to the table."
        )
        source = self.text(page.name, warning)
        self._require_sure_names(source.names, page)
        return replace(source, page=page)

    def _require_sure_names(self, names: list[str], page: CodePage) -> None:
        """Refuse a header in which another code page would find the columns elsewhere."""
        places = locate(names, self.wanted or [], None, Findings())
        for rival in page.rivals:
            others = [name.encode(page.name).decode(rival, "replace") for name in names]
            found = locate(others, self.wanted or [], None, Findings())
            if None not in found + places and found != places:
                message = f"The header fits both {page.name} and {rival}, with other columns."
                raise refusal("ambiguous_encoding", message, f"Set {option('encoding')}.")

    def text(self, encoding: str, *warnings: str) -> Source:
        def content() -> Iterator[bytes]:
            return as_utf8(chunks(self.path, self.limits), encoding)

        head = delimited.first_text(content(), self.head_lines, self.limits)
        hint = _HINT.match(head)
        usual = [" "] if _SPACED_HEADER.match(head) else [delimited.NO_DELIMITER, *_DELIMITERS]
        stated = self.options.delimiter or (hint[1] if hint else None)
        choice = HeaderChoice(self.schema, self.options, self.limits)
        for delimiter in [stated] if stated else usual:
            rows = list(delimited.Splitter(delimiter, self.limits).rows(head, 1, final=True))
            choice.add(delimiter, rows[bool(hint) :])
        delimiter = choice.best()[0]
        header, findings = choice.found[delimiter], self._findings()
        findings.warnings += warnings
        if self.options.header_line != 0:
            header = with_row_names(header)
        if header.row_names:
            findings.warnings.append("The header is a cell short: rows begin with their names.")

        def below(expected: Expected) -> Iterator[Batch]:
            valid = None if self.options.line_breaks else expected.valid
            return delimited.batches(
                content(), delimiter, header.row, header.width, self.options.last_line, self.limits,
                findings, valid,
            )  # fmt: skip

        source = self._table(header, below, findings)
        odd = {} if delimiter in (",", delimited.NO_DELIMITER) else {"delimiter": delimiter}
        return replace(source, delimiter=delimiter, inferred={**odd, **source.inferred})

    def workbook(self, book: Workbook) -> Source:
        choice = HeaderChoice(self.schema, self.options, self.limits)
        for name in self._sheets(book):
            choice.add(name, Sheet(book, name).head(self.head_lines))
        name, *rivals = choice.best(among_sheets=True)
        if rivals:
            message = f"Several sheets could hold the table: {listed([name, *rivals], 20)}."
            raise refusal("ambiguous_sheet", message, f"Choose one with {option('sheet')}.")
        findings = self._findings()
        if others := [other for other in book.sheets if other != name]:
            findings.warnings.append(f"Read the sheet {shown(name)}, and not {listed(others)}.")
        header, sheet = replace(choice.found[name], below=[]), Sheet(book, name)
        source = self._table(header, lambda _: sheet.batches(header.row, findings), findings, True)
        inferred = source.inferred | ({"sheet": name} if others else {})
        return replace(source, sample=choice.found[name].below, inferred=inferred)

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

    def _table(
        self,
        header: Header,
        below: Callable[[Expected], Iterator[Batch]],
        findings: Findings,
        open_ended: bool = False,
    ) -> Source:
        def records(expected: Expected) -> Iterator[Batch]:
            body = Body(header, expected, self.options, self.limits, findings, open_ended)
            for batch in data_rows(body, below(expected)):
                if len(batch):
                    yield replace(batch, columns=[batch.columns[at] for at in expected.positions])

        line = None if self.options.header_line == 0 else header.row.line
        return Source(
            header.names,
            line,
            records,
            findings,
            options=self.options,
            sample=header.below,
            inferred={"header_line": header.row.line} if header.above else {},
        )
