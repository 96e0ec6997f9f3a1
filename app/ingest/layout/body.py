"""Part the table's data from what lies in and around it: blanks, totals, notes, ragged rows."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.layout.header import Header
from app.ingest.limits import ReadLimits, check_lines
from app.ingest.options import ReadOptions, option
from app.ingest.problems import Findings, Tally, plural, too_large
from app.ingest.rows import Batch, Mask, Row, Wholes, bare, distinct, mask, matches

_TOTAL = (
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totalt)|sum|summe|gesamt(?:summe)?|insgesamt"
    r"|total g[eé]n[eé]ral|итого|всего|合计|合計|总计|總計|총계|합계"
)
_TOTAL_LABEL = rf"(?i)\s*(?:{_TOTAL})\s*(?:\(.*\))?:?\s*"
_MOST_RAGGED = 50_000
_MOST_BLANK_CELLS = 100_000_000


class Fit(NamedTuple):
    valid: bool
    """Whether the row could be read with no fault."""
    telling: bool
    """Whether it holds a declared category, a number or a date where the schema has one."""


@dataclass(frozen=True)
class Expected:
    """What the schema says that data looks like. A draft, with no schema, has the defaults."""

    positions: list[int] = field(default_factory=list)
    categories: dict[int, set[str]] = field(default_factory=dict)
    """The declared categories at each position, in lower case."""
    all_nullable: bool = False
    fit: Callable[[Row], Fit] = lambda _: Fit(valid=False, telling=False)
    valid: Callable[[Batch], Mask] = lambda batch: np.zeros(len(batch), np.bool_)
    """Which rows could be read with no fault. No such row is skipped for what it holds."""


class Body:
    """Passes on the rows that are data, and reports all others."""

    def __init__(
        self,
        header: Header,
        expected: Expected,
        options: ReadOptions,
        limits: ReadLimits,
        findings: Findings,
        open_ended: bool = False,
    ) -> None:
        """A table is `open_ended` if it stops at its last value, as a sheet's does."""
        self.open_ended = open_ended
        self.header, self.expected, self.options = header, expected, options
        self.limits, self.findings = limits, findings
        self.width, self.named_width = header.width, header.named_width
        self.blank, self.maybe_null, self.beyond = Tally(), Tally(), Tally()
        self.ragged, self.totals, self.repeats = Tally(), Tally(), Tally()
        self.labels, self.doubtful_totals, self.doubtful_repeats = Tally(), Tally(), Tally()
        self.examples: dict[str, str] = {}
        self.last_line = 0

    def without_blanks(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, Mask]]:
        """The rows that hold something, and which of them follow a blank one."""
        previous = False
        for batch in batches:
            check_lines(int(batch.lines[-1]), self.limits)
            blank = mask(pc.equal(batch.first_filled()[0], "")) & (batch.widths <= self.width)
            if self.options.last_line is not None:
                within = batch.lines <= self.options.last_line
                self.beyond.add(batch.lines[~within & ~blank])
                batch, blank = batch.where(within), blank[within]
            if self.options.first_line is not None:
                within = batch.lines >= self.options.first_line
                self.labels.add(batch.lines[~within & ~blank])
                batch, blank = batch.where(within), blank[within]
            blank &= ~self._null_rows(batch, blank)
            self.blank.add(batch.lines[blank])
            if self.blank.count * self.width > _MOST_BLANK_CELLS:
                most = _MOST_BLANK_CELLS // self.width
                raise too_large("The number of blank rows", most, "rows", "Delete them.")
            follows = np.concatenate([[previous], blank])
            previous = bool(follows[-1])
            if not blank.all():
                yield batch.where(~blank), follows[:-1][~blank]

    def _null_rows(self, batch: Batch, blank: Mask) -> Mask:
        """Which blank rows are rows of NULLs. An empty line is one only in a single column."""
        single = self.width == 1
        possible = blank & (single | (batch.widths >= self.named_width))
        quoted = possible & single & (batch.widths == 1)  # Written as "", so that it is not lost.
        if self.options.blank_lines is None and self.expected.all_nullable:
            self.maybe_null.add(batch.lines[possible & ~quoted])
        return possible if self.options.blank_lines == "null" else quoted

    def data(self, batch: Batch) -> Batch:
        """The batch without ragged rows, totals and repeats of the header."""
        totals = self._totals(batch)
        cells = np.maximum(batch.widths, 1)  # An empty line that is kept is one empty cell.
        ragged = ~totals & ((cells < self.named_width) | (cells > self.width))
        if self.width > len(self.header.row.cells):
            ragged |= ~totals & mask(pc.not_equal(bare(batch.columns[-1]), ""))
        if self.header.row_names:  # Were this cell empty, the row might end with a separator.
            ragged |= ~totals & mask(pc.equal(bare(batch.columns[-1]), ""))
        repeats = self._repeats(batch) & ~ragged
        if totals.any():
            self.doubtful_totals.add(self._records_among(batch.where(totals)))
        if repeats.any():
            self.doubtful_repeats.add(self._records_among(batch.where(repeats)))
        if ragged.any() and not self.ragged:
            at = int(np.argmax(ragged))
            self.examples["ragged"] = (
                f"The row has {plural(int(batch.widths[at]), 'cell')} and the header has "
                f"{len(self.header.row.cells) - self.header.row_names:,}: "
                f"{self.findings.quoted(batch.row(at))}."
            )
        if totals.any() and not self.totals:
            self.examples["totals"] = self.findings.quoted(batch.row(int(np.argmax(totals))))
        self.ragged.add(batch.lines[ragged])
        self.totals.add(batch.lines[totals])
        self.repeats.add(batch.lines[repeats])
        batch = batch.where(~(ragged | totals | repeats))
        self.last_line = int(batch.lines[-1]) if len(batch) else self.last_line
        return batch

    def _records_among(self, batch: Batch) -> Wholes:
        """The lines of the rows that could be read as records."""
        shaped = (batch.widths >= self.named_width) & (batch.widths <= self.width)
        return batch.lines[shaped & self.expected.valid(batch)]

    def could_be_record(self, row: Row) -> bool:
        return len(self._records_among(Batch.of([row], self.width))) > 0

    @property
    def given_up(self) -> bool:
        return self.ragged.count > _MOST_RAGGED

    def take_if_total(self, row: Row) -> bool:
        """At the table's foot, a looser label such as "Total patients" marks a total too."""
        label = row.filled[0] if row.filled else ""
        loose = re.search(rf"(?i)^(?:{_TOTAL})\b|\btotal:?$", label)
        if self.options.totals == "keep" or not loose or len(label) > 60:
            return False
        if any(label.lower() in words for words in self.expected.categories.values()):
            return False
        self.examples.setdefault("totals", self.findings.quoted(row))
        self.doubtful_totals.add(self._records_among(Batch.of([row], self.width)))
        self.totals.add(np.array([row.line]))
        return True

    def _totals(self, batch: Batch) -> Mask:
        """Rows that begin with "Total", or hold it as a category that was not declared."""
        found = np.zeros(len(batch), np.bool_)
        if self.options.totals == "keep":
            return found
        first, positions = batch.first_filled()
        leading = positions[matches(first, _TOTAL_LABEL)].tolist()
        for position in {*leading, *self.expected.categories}:
            texts, which = distinct(batch.columns[position])
            labels = matches(texts, _TOTAL_LABEL)
            declared = self.expected.categories.get(position)
            if declared and labels.any():
                words = pa.array(list(declared), pa.string())
                labels &= ~mask(pc.is_in(pc.utf8_lower(bare(texts)), words))
            if labels.any():
                found |= labels[which] & (declared is not None or positions == position)
        return found

    def _repeats(self, batch: Batch) -> Mask:
        """Copies of the header, as when exports are joined end to end."""
        same = np.ones(len(batch), np.bool_)
        for column, name in zip(batch.columns, self.header.names, strict=False):
            same &= mask(pc.equal(bare(column), name))
            if not same.any():
                return same
        return same & (not all(self.expected.fit(self.header.row)))

    def report(self) -> None:
        refuse, warn = self.findings.refuse, self.findings.warnings.append
        if self.ragged:
            stopped = " Reading stopped early, with so many of them." if self.given_up else ""
            remedy = (
                "Give it one cell for each column, and quote any cell that holds the separator. "
                f"If the table ends above it, set {option('last_line')}."
            )
            if self.header.row_names:
                remedy += " If the rows begin with names, begin the header with a separator."
            message = self.examples["ragged"] + stopped
            refuse("ragged_row", self.ragged, message, remedy)
        self._report_totals()
        message = "The row repeats the header, but it could be a record too."
        refuse("ambiguous_header", self.doubtful_repeats, message, "Delete it.")
        choose = f"{option('blank_lines')} to null or skip"
        closed = self.width == 1 or not self.open_ended
        if self.maybe_null and (closed or self.maybe_null.first[0] < self.last_line):
            message = "The blank row may be a record in which every value is missing."
            refuse("ambiguous_blank", self.maybe_null, message, f"Set {choose}.")
        elif self.blank:
            doubt = f" If they may be records, set {choose}." if self.maybe_null else ""
            warn(f"Skipped {plural(self.blank.count, 'blank row')}: {self.blank}.{doubt}")
        if self.repeats:
            warn(f"Skipped the header where it is repeated: {self.repeats}.")
        if self.labels:
            warn(f"Skipped {plural(self.labels.count, 'row')} above the first line: {self.labels}.")
        if self.beyond:
            warn(f"Skipped {plural(self.beyond.count, 'row')} after the last line: {self.beyond}.")

    def _report_totals(self) -> None:
        totals, doubtful, setting = self.totals, self.doubtful_totals, option("totals")
        if not totals:
            return
        if self.options.totals and not doubtful:
            skipped = f"Skipped {plural(totals.count, 'row')} of totals: {totals}."
            self.findings.warnings.append(skipped)
            return
        message = f"The row looks like a total, not a record: {self.examples['totals']}."
        remedy = f"Delete it, or set {setting} to skip (or keep, if it is a record)."
        if doubtful:
            # Were it skipped for its label, a person named Total would change the number of rows.
            remedy = (
                f"Delete it, or end the table above it with {option('last_line')}. "
                f"If it is a record, set {setting} to keep."
            )
        if self.options.totals:
            message, totals = "The row is labelled as a total, but could be a record.", doubtful
        self.findings.refuse("totals_row", totals, message, remedy)
