"""Open a file of any format as named columns and batches of records."""

import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import pyarrow as pa

from app.ingest.formats import delimited
from app.ingest.formats.encoding import Encoding, as_utf8, encoding_of, reads_as_utf8
from app.ingest.formats.parquet import Parquet
from app.ingest.formats.readstat import ReadStat
from app.ingest.formats.sheet import Sheet
from app.ingest.formats.signatures import format_of
from app.ingest.formats.statistics_files import Labels, StatisticsFile, Weight
from app.ingest.formats.unpack import chunks, outline
from app.ingest.formats.workbook import Workbook
from app.ingest.layout.body import Body, Expected
from app.ingest.layout.header import HEAD_LINES, Header
from app.ingest.layout.header_choice import HeaderChoice, with_row_names
from app.ingest.layout.titles_and_notes import data_rows
from app.ingest.limits import ReadLimits, check_cells
from app.ingest.options import ReadOptions, option
from app.ingest.problems import FileRefusedError, Findings, listed, refusal, shown
from app.ingest.rows import Batch, Row
from app.schema import Schema, fold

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
    code_page: str | None = None
    """The encoding, if it is a guess and not one of Unicode's."""
    unreadable: frozenset[int] = frozenset()
    """Columns of lists, records or periods."""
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

    def columns(self, positions: list[int]) -> Iterator[dict[int, pa.Array]]:
        """Of a columnar file: batches of some columns, by position."""
        for batch in self.records(Expected(positions)) if positions else ():
            yield dict(zip(positions, batch.columns, strict=True))

    def first_batch(self, positions: list[int]) -> dict[int, pa.Array]:
        """Of a columnar file, without the columns that cannot be read."""
        times = Counter(self.names)
        some = [at for at in positions if times[self.names[at]] == 1 and at not in self.unreadable]
        with suppress(FileRefusedError):
            return next(self.columns(some), {})
        half = len(some) // 2
        return self.first_batch(some[:half]) | self.first_batch(some[half:]) if half else {}


@contextmanager
def opened(
    path: Path, schema: Schema | None, options: ReadOptions, limits: ReadLimits
) -> Iterator[Source]:
    opener, kind = _Opener(path, schema, options, limits), format_of(path)
    if kind == "statistics":
        with closing(ReadStat()) as library:
            yield opener.statistics(library)
    elif kind == "workbook":
        with zipfile.ZipFile(path) as archive:
            yield opener.workbook(Workbook(archive, limits))
    else:
        yield opener.parquet() if kind == "parquet" else opener.text()


class _Opener:
    def __init__(
        self, path: Path, schema: Schema | None, options: ReadOptions, limits: ReadLimits
    ) -> None:
        self.path, self.schema, self.given, self.limits = path, schema, options, limits
        self.options = options.over(schema.file if schema else None)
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

    def statistics(self, library: ReadStat) -> Source:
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

    def _encoding(self) -> Encoding:
        file = outline(self.path, self.limits)
        self.check_size(file.lines - 1)
        encoding = encoding_of(file, self.options.encoding)
        if not (self.given.encoding or encoding.is_unicode) and reads_as_utf8(file.sample):
            message = f"The schema says that the file is {encoding.name}, but it reads as UTF-8."
            remedy = f"Correct `file` in the schema, or set {option('encoding')}."
            raise refusal("ambiguous_encoding", message, remedy)
        return encoding

    def text(self) -> Source:
        encoding = self._encoding()

        def content() -> Iterator[bytes]:
            return as_utf8(chunks(self.path, self.limits), encoding.name)

        head = delimited.first_text(content(), self.head_lines, self.limits)
        hint = _HINT.match(head)
        usual = [" "] if _SPACED_HEADER.match(head) else [delimited.NO_DELIMITER, *_DELIMITERS]
        stated = self.options.delimiter or (hint[1] if hint else None)
        choice = HeaderChoice(self.schema, self.options, self.limits)
        for delimiter in [stated] if stated else usual:
            rows = delimited.Splitter(delimiter, self.limits).rows(head.encode())
            choice.add(delimiter, rows[bool(hint) :])
        delimiter = choice.best()[0]
        header, findings = choice.found[delimiter], self._findings()
        code_page = encoding.name if encoding.guessed and not encoding.is_unicode else None
        if code_page:
            findings.warnings.append(
                f"The file is not UTF-8, and {code_page} is a guess. If accents or signs look "
                f"wrong, set {option('encoding')}."
            )
        if self.options.header_line != 0:
            header = with_row_names(header)
        if header.row_names:
            findings.warnings.append("The header is a cell short: rows begin with their names.")

        def below(expected: Expected) -> Iterator[Batch]:
            valid = None if self.options.line_breaks else expected.valid
            splitter = delimited.Splitter(delimiter, self.limits)
            yield from splitter.batches(content(), header.row, header.width, valid)
            splitter.report(findings, self.options.last_line)

        source = self._table(header, below, findings)
        inferred = source.inferred | ({"encoding": encoding.name} if encoding.guessed else {})
        if delimiter not in (",", delimited.NO_DELIMITER):
            inferred["delimiter"] = delimiter
        return replace(source, delimiter=delimiter, code_page=code_page, inferred=inferred)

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
