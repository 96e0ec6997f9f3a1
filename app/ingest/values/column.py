"""One column, read under every convention that it might follow until the file settles which."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.options import option
from app.ingest.problems import Findings, Problem, Tally, listed, shown
from app.ingest.rows import Mask, Wholes, distinct
from app.ingest.values.faults import describe, describe_moved
from app.ingest.values.format_evidence import Evidence
from app.ingest.values.ordered import DateParser, NumberParser
from app.ingest.values.parser import Fault, Parsed, Parser
from app.schema import SchemaColumn

_EXAMPLES = 5
_CONVENTIONS = {
    ".": "commas between thousands and a decimal point",
    ",": "points between thousands and a decimal comma",
    "dmy": "the day first",
    "mdy": "the month first",
}


@dataclass
class _Cases:
    """The rows that share a fault, and a few of their texts."""

    lines: Tally = field(default_factory=Tally)
    texts: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return self.lines.count

    def add(self, chosen: Mask, texts: pa.Array, which: NDArray[np.int32], lines: Wholes) -> None:
        if not chosen.any():
            return
        rows = np.flatnonzero(chosen[which])
        self.lines.add(lines[rows])
        if len(self.texts) < _EXAMPLES:
            first = list(dict.fromkeys(which[rows[:1000]].tolist()))[:_EXAMPLES]
            examples = [texts[at].as_py()[:200] for at in first]
            self.texts = list(dict.fromkeys(self.texts + examples))[:_EXAMPLES]


@dataclass
class _Reading:
    parts: list[np.ndarray] = field(default_factory=list)
    faults: defaultdict[Fault, _Cases] = field(default_factory=lambda: defaultdict(_Cases))
    moved: _Cases = field(default_factory=_Cases)
    unread: _Cases = field(default_factory=_Cases)
    fits: bool = True
    """Whether the column takes every value that another convention would read differently."""

    @property
    def misspelt(self) -> int:
        return self.faults[Fault.SPELLING].count if Fault.SPELLING in self.faults else 0


class ColumnReader:
    """`column` is None for the count column."""

    def __init__(self, name: str, column: SchemaColumn | None, parser: Parser) -> None:
        self.name, self.column, self.parser = name, column, parser
        self.evidence = {convention: Evidence() for convention in parser.conventions}
        """For each convention, whose rows it alone can read."""
        self._readings = {convention: _Reading() for convention in parser.conventions}
        self._differing = _Cases()
        """Texts that are spelt rightly under both conventions, with different outcomes."""
        self._two_cells = _Cases()
        """Those of them that would be accepted under either."""

    def add(self, cells: pa.Array, lines: Wholes, owners: pa.Array | None = None) -> None:
        """`owners` says whose each row is, if a person can have several."""
        texts, which = distinct(cells)
        first: Parsed | None = None
        part = None
        for convention, reading in self._readings.items():
            parsed = self.parser(texts, convention)
            for fault in np.unique(parsed.cells[parsed.cells < 0]):
                reading.faults[Fault(fault)].add(parsed.cells == fault, texts, which, lines)
            unread = parsed.moved & (parsed.cells == self.parser.null)
            reading.moved.add(parsed.moved & ~unread, texts, which, lines)
            reading.unread.add(unread, texts, which, lines)
            if first is None:
                first = parsed
            elif (differs := first.cells != parsed.cells).any():
                both = (first.cells != Fault.SPELLING) & (parsed.cells != Fault.SPELLING)
                taken = (first.cells >= 0) & (parsed.cells >= 0)
                self._differing.add(differs & both, texts, which, lines)
                self._two_cells.add(differs & taken, texts, which, lines)
                whose = pa.array(lines) if owners is None else owners
                for name, read in zip(self._readings, (first, parsed), strict=True):
                    self._readings[name].fits &= bool((read.cells[differs & both] >= 0).all())
                    self.evidence[name].add((read.cells >= 0) & ~taken, which, whose)
                part = None
            if reading.faults:
                reading.parts.clear()
                continue
            if part is None:
                part = parsed.cells.astype(np.uint16 if self.column else np.int64)[which]
            reading.parts.append(part)

    @property
    def evident(self) -> str | None:
        """The one convention under which most of the column's values can be read."""
        ranked = sorted(self._readings, key=lambda name: self._readings[name].misspelt)
        if len(ranked) > 1 and len({self._readings[name].misspelt for name in ranked[:2]}) == 1:
            return None
        return ranked[0]

    def finish(
        self, marks: set[str], delimiter: str | None, findings: Findings
    ) -> list[np.ndarray]:
        """The column's cells, in parts. `marks` holds the decimal mark that the file proves."""
        convention = self._settle(marks, delimiter, findings)
        reading = self._readings[convention]
        self._readings.clear()
        for fault, cases in reading.faults.items():
            kind, message, remedy = describe(fault, self.column, cases.texts, convention)
            problem = Problem.on(kind, cases.lines, self.name, message, remedy)
            findings.problems.append(problem)
        for cases, unread in ((reading.moved, False), (reading.unread, True)):
            if cases.count and self.column:
                findings.warnings.append(
                    f"{describe_moved(self.column, cases.count, unread=unread)}, from line "
                    f"{cases.lines.first[0]} on, such as {listed(cases.texts)}."
                )
        return reading.parts

    def _settle(self, marks: set[str], delimiter: str | None, findings: Findings) -> str:
        convention, reason = self.evident, "as its other values have"
        default = next(iter(self._readings))
        if not self._differing.count:
            return convention or default
        if convention is None and isinstance(self.parser, NumberParser):
            fitting = [mark for mark, reading in self._readings.items() if reading.fits]
            if len(marks) == 1:
                convention, reason = next(iter(marks)), "as other columns have"
            elif fitting == ["."] or (fitting == [","] and delimiter == ";"):
                convention, reason = fitting[0], "the only way that fits the schema"
            elif not fitting:  # Refused either way, so the ambiguity is beside the point.
                return default
        if convention and self._two_cells.count and not self._readings[convention].faults:
            borne_out = self.evidence[convention].enough or marks == {convention}
            convention = convention if borne_out else None
        cases = self._two_cells if self._two_cells.count else self._differing
        example = cases.texts[0]
        if convention is None:
            dates = isinstance(self.parser, DateParser)
            findings.problems.append(
                ambiguity(self.name, example, cases.lines.first[0], dates=dates)
            )
            return min(self._readings, key=lambda name: len(self._readings[name].faults))
        # An ordinary decimal point, borne out by the column itself, needs no remark.
        if convention != "." or self.evident is None:
            findings.warnings.append(
                f"Column {shown(self.name)}: values like {shown(example)} were read with "
                f"{_CONVENTIONS[convention]}, {reason}."
            )
        return convention


def ambiguity(name: str, text: str, line: int | None, *, dates: bool) -> Problem:
    if dates:
        message = (
            f"{shown(text)} may have the day or the month first, and too few other dates tell."
        )
        remedy = (
            f"Give the column a `format`, such as %d/%m/%Y, or set {option('date_order')} "
            "to dmy or mdy."
        )
        return Problem("ambiguous_date", line, name, message, remedy)
    message = (
        f"{shown(text)} may hold a decimal mark or a thousands separator, "
        "and too few other numbers tell."
    )
    remedy = f"Set {option('decimal')} to the file's decimal mark, '.' or ','."
    return Problem("ambiguous_number", line, name, message, remedy)
