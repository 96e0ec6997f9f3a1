"""All the columns that a schema wants of a file, each with its reader."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from app.ingest.layout.body import Expected, Fit
from app.ingest.layout.header import locate
from app.ingest.people.cap import FLAGS
from app.ingest.people.identifiers import Identifiers
from app.ingest.problems import FileRefusedError
from app.ingest.rows import Batch, Mask, Row, Wholes, bare, distinct
from app.ingest.source import Source
from app.ingest.values.categories import TRUTHS, CategoryParser
from app.ingest.values.column import ColumnReader
from app.ingest.values.faults import not_single_values
from app.ingest.values.format_evidence import proven
from app.ingest.values.guessed_encoding import GuessedEncoding
from app.ingest.values.ordered import NumberParser
from app.ingest.values.parser import Fault
from app.ingest.values.parsers import parser_for
from app.schema import CategoryColumn, Schema, SchemaColumn


class SchemaReader:
    """In the order of `Schema.file_columns`, and by their positions in the file."""

    def __init__(self, schema: Schema, source: Source, drafting: bool) -> None:
        self.schema, self.source = schema, source
        self.columns: dict[int, ColumnReader] = {}
        self.identifiers: Identifiers | None = None
        self._identifiers_at: int | None = None
        self._renamed: dict[int, dict[str, str]] = {}
        names, problems = schema.file_columns, source.findings.problems
        declared: dict[str, SchemaColumn] = {column.name: column for column in schema.columns}
        person = schema.person
        if person and person.capped_at_source:
            declared[names[-1]] = CategoryColumn(name=names[-1], type="category", values=FLAGS)
        positions = locate(source.names, names, source.header_line, source.findings)
        for name, at in zip(names, positions, strict=True):
            if at in source.unreadable:
                problems.append(not_single_values(name))
            elif at is None or any(problem.column == name for problem in problems):
                continue
            elif person and name == person.column and not person.capped_at_source:
                self.identifiers = Identifiers(name, schema.missing, drafting)
                self._identifiers_at = at
            else:
                self._open(at, name, declared.get(name))
        if not self.columns:
            raise FileRefusedError(problems)
        self._guess = GuessedEncoding(source.code_page, schema) if source.code_page else None
        self._located = [at for at in positions if at is not None]
        if self._guess and source.header_line:
            found = pa.array([source.names[at] for at in self._located], pa.string())
            self._guess.check(found, np.full(len(found), source.header_line))

    def _open(self, at: int, name: str, column: SchemaColumn | None) -> None:
        source = self.source
        parser = parser_for(column, self.schema.missing, source.options)
        if isinstance(parser, CategoryParser):
            parser.stores_numbers = source.delimiter is None
            if self.schema.person and name == self.schema.person.file_column:
                parser.folded |= TRUTHS
        self.columns[at] = reader = ColumnReader(name, column, parser)
        if at in source.labels:
            self._renamed[at] = _labels_to_use(source.labels[at].by_code, reader)

    def expected(self, extra: Sequence[int]) -> Expected:
        """What records look like. The `extra` positions are wanted too."""
        categories = {
            at: {label.strip().lower() for label in reader.column.labels}
            for at, reader in self.columns.items()
            if isinstance(reader.column, CategoryColumn)
        }
        nullable = all(reader.column and reader.column.nullable for reader in self.columns.values())
        people = [] if self._identifiers_at is None else [self._identifiers_at]
        positions = list(dict.fromkeys([*self.columns, *people, *extra]))
        return Expected(positions, categories, nullable and not people, self._fit, self._valid)

    def add(self, cells: dict[int, pa.Array], lines: Wholes) -> None:
        if self._guess:
            for at in cells.keys() & self._located:
                self._guess.check(cells[at], lines)
        owners = None
        if self.identifiers and self._identifiers_at is not None:
            owners = self.identifiers.add(cells[self._identifiers_at], lines)
        elif self.schema.person:  # The file names nobody, so all its lines may be one person's.
            owners = pa.repeat(0, len(lines))
        for at, reader in self.columns.items():
            names = self._renamed.get(at)
            reader.add(renamed(cells[at], names) if names else cells[at], lines, owners)

    def finish(self) -> list[list[np.ndarray]]:
        """Each column's cells, in parts."""
        readers, source = self.columns.values(), self.source
        if self.identifiers:
            self.identifiers.report(source.findings)
        marks = proven(each.evidence for each in readers if isinstance(each.parser, NumberParser))
        return [reader.finish(marks, source.delimiter, source.findings) for reader in readers]

    def _valid(self, batch: Batch) -> Mask:
        valid = np.ones(len(batch), np.bool_)
        if self.identifiers and self._identifiers_at is not None:
            valid &= ~self.identifiers.absent(batch.columns[self._identifiers_at])
        for at, reader in self.columns.items():
            if valid.any():
                texts, which = distinct(batch.columns[at])
                parser = reader.parser
                cells = [parser(texts, convention)[0] for convention in parser.conventions]
                valid &= (np.max(cells, axis=0) >= 0)[which]
        return valid

    def _fit(self, row: Row) -> Fit:
        batch = Batch.of([row], len(self.source.names))
        telling = False
        for at, reader in self.columns.items():
            parser = reader.parser
            for convention in parser.conventions:
                read = parser(batch.columns[at], convention)
                cell = read.cells[0]
                known = cell >= 0 and cell != parser.null and not parser.unrecognised(read)[0]
                telling |= bool(known or cell in (Fault.RANGE, Fault.FRACTION))
        return Fit(bool(self._valid(batch)[0]), telling)


def renamed(cells: pa.Array, names: dict[str, str]) -> pa.Array:
    """The cells, with their labels in place of codes."""
    texts, which = distinct(cells)
    pairs = zip(texts.to_pylist(), bare(texts).to_pylist(), strict=True)
    spelt = [names.get(text) or names.get(code, text) for text, code in pairs]
    return pa.DictionaryArray.from_arrays(which, pa.array(spelt, pa.string()))


def _labels_to_use(labels: dict[str, str], reader: ColumnReader) -> dict[str, str]:
    """A schema declares a coded column by its labels or by its codes: whichever it has more of."""
    parser = reader.parser

    def parsed(texts: Iterable[str]) -> tuple[int, Mask]:
        read = parser(pa.array(list(texts), pa.string()), parser.conventions[0])
        known = (read.cells >= 0) & ~parser.unrecognised(read)
        null = known & (read.cells == parser.null)
        return int((known & ~null).sum()), null

    labels = {code: label for code, label in labels.items() if label.strip()}
    (by_label, null), (by_code, _) = parsed(labels.values()), parsed(labels)
    if isinstance(parser, CategoryParser) and by_label >= max(by_code, 1):
        return labels
    return {code: label for (code, label), use in zip(labels.items(), null, strict=True) if use}
