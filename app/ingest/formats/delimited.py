"""Split delimited text into rows, with Arrow.

Arrow does not say on which line a row lies, and it lets a stray quote swallow the rows after it. So
the quotes are first made standard; then a line end after an even number of them ends a row.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import csv

from app.ingest.limits import ReadLimits, check_columns, row_too_long
from app.ingest.options import option
from app.ingest.problems import Findings, Tally
from app.ingest.rows import BATCH_BYTES, BATCH_CELLS, Batch, Mask, Row, Wholes, matches

NO_DELIMITER = "\x1a"
"""For a file of one column. Decoding leaves none of these in the text."""


class Splitter:
    """Takes UTF-8 text that ends with a line end."""

    def __init__(self, delimiter: str, limits: ReadLimits) -> None:
        self.delimiter, self.limits = delimiter, limits
        self._unclosed, self._spanning, self._swallowed = Tally(), Tally(), Tally()

    def rows(self, text: bytes) -> list[Row]:
        """The rows of a file's first lines. One that is too wide keeps a cell too many."""
        parts, _ = self._split(self._requoted(text, 1, final=True), 1, 1)
        cells = (
            zip(*(column.to_pylist() for column in part.columns), strict=True) for part in parts
        )
        return sorted(
            Row(line, list(row[:width]))
            for part, rows in zip(parts, cells, strict=True)
            for line, width, row in zip(part.lines.tolist(), part.widths, rows, strict=True)
        )

    def batches(
        self,
        chunks: Iterable[bytes],
        header: Row,
        width: int,
        valid: Callable[[Batch], Mask] | None,
    ) -> Iterator[Batch]:
        """The rows below `header`. A line inside quotes is refused if it is a `valid` record."""
        line, rest = header.line + 1 + sum(cell.count("\n") for cell in header.cells), b""
        for block in chain(_blocks(chunks, line, max(BATCH_CELLS // width, 1), self.limits), [b""]):
            text = self._requoted(rest + block, line, final=not block)
            parts, rest = self._split(text, line, width)
            top, line = line, line + text.count(b"\n") - rest.count(b"\n")
            if len(rest) > self.limits.line_bytes:
                raise row_too_long(line, self.limits)
            if not parts:
                continue
            batch = Batch.merged(parts, width)
            widest = int(batch.widths.argmax())
            check_columns(int(batch.widths[widest]), self.limits, int(batch.lines[widest]))
            self._spanning.add(batch.lines[np.diff(batch.lines, append=line) > 1])
            if valid and len(batch) < line - top:
                inner = np.setdiff1d(np.arange(top, line), batch.lines)
                least = max(at + 1 for at, name in enumerate(header.cells) if name.strip())
                if parts := self._inner_rows(text, top, inner, least):
                    rows = Batch.merged(parts, width)
                    shaped = (least <= rows.widths) & (rows.widths <= width)
                    self._swallowed.add(rows.lines[shaped & valid(rows)])
            yield batch

    def report(self, findings: Findings, last_line: int | None) -> None:
        if self._unclosed and (last_line is None or self._unclosed.first[0] <= last_line):
            message = "A quote opens a cell and is not closed at the cell's end."
            remedy = (
                'Close it, and double ("") any quote inside a cell; '
                f"or check {option('delimiter')}."
            )
            findings.refuse("quote", self._unclosed, message, remedy)
        message = (
            "The line reads as a record, but lies inside a quote that opens on an earlier line."
        )
        remedy = f"Close that quote or, if the cell holds it, set {option('line_breaks')} to keep."
        findings.refuse("quote", self._swallowed, message, remedy)
        if self._spanning:
            findings.warnings.append(
                "A quoted cell holds a line break, so one row takes several lines, "
                f"at {self._spanning}."
            )

    def _requoted(self, text: bytes, line: int, *, final: bool) -> bytes:
        """With RFC 4180's quotes in place of padded ones, backslashes and inch marks.

        Unless the text is `final`, its last cell may stay open.
        """
        stop, pad = rf"\x{ord(self.delimiter):02x}\n", "" if self.delimiter == " " else " *+"
        standard = rf'(?:(?:"(?:[^"]|"")*"|[^"{stop}]*)[{stop}])*(?:"(?:[^"]|"")*)?'
        if b'"' not in text or (
            not final and b'\\"' not in text and matches(pa.array([text]), standard)[0]
        ):
            return text
        kinds = [
            rf'{pad}(?P<quoted>"(?:[^"]++|"")*+"){pad}(?=[{stop}])',
            rf'{pad}"(?P<escaped>(?:[^"\\\n]++|\\.)*+)"{pad}(?=[{stop}])',
            *([] if final else [rf'{pad}(?P<open>"(?:[^"]++|"")*+)\Z']),
            rf'(?P<unclosed>{pad}"(?![^"{stop}]*+"(?!"))[^{stop}]*+)',
            rf'(?P<plain>[^"{stop}]*+"[^{stop}]*+)',
        ]
        unclosed: list[int] = []

        def requote(cell: re.Match[bytes]) -> bytes:
            kind = cell.lastgroup or ""
            if kind in ("quoted", "open"):
                return cell[kind]
            if kind == "unclosed":
                unclosed.append(cell.start())
            inner = re.sub(rb'\\(["\\])', rb"\1", cell[kind]) if kind == "escaped" else cell[kind]
            return b'"%b"' % inner.replace(b'"', b'""')

        requoted = re.sub(rf"(?<![^{stop}])(?:{'|'.join(kinds)})".encode(), requote, text)
        self._unclosed.add(line + np.unique(np.searchsorted(_places(text, "\n"), unclosed)))
        return requoted

    def _split(self, text: bytes, line: int, width: int) -> tuple[list[Batch], bytes]:
        """A batch for each number of cells that rows have, and a last row that is still open."""
        ends = _places(text, "\n")
        last_lines = np.flatnonzero(np.searchsorted(_places(text, '"'), ends) % 2 == 0)
        if not len(last_lines):
            return [], text
        cuts = np.append(0, ends[last_lines] + 1)
        lines = line + np.append(0, last_lines[:-1] + 1)
        rows = pa.LargeBinaryArray.from_buffers(
            pa.large_binary(), len(lines), [None, pa.py_buffer(cuts), pa.py_buffer(text)]
        )
        if (too_long := np.diff(cuts) > self.limits.line_bytes).any():
            raise row_too_long(int(lines[too_long][0]), self.limits)
        filled = ~matches(rows, " *\n")
        usual, ragged = self._parse(text[: cuts[-1]], width)
        groups = [(np.delete(np.arange(len(lines)), [*chain(*ragged.values())]), width, usual)]
        for cells, which in ragged.items():
            columns, _ = self._parse(b"".join(rows.take(which).to_pylist()), cells)
            groups.append((np.array(which), cells, columns))
        parts = [Batch(lines[at], filled[at] * cells, columns) for at, cells, columns in groups]
        return parts, text[cuts[-1] :]

    def _parse(self, text: bytes, width: int) -> tuple[list[pa.Array], dict[int, list[int]]]:
        """The columns of the rows that have `width` cells, and the other rows by their width."""
        ragged = defaultdict(list)

        def set_aside(row: csv.InvalidRow) -> str:
            ragged[row.actual_columns].append(row.number - 1)
            return "skip"

        names = list(map(str, range(width)))
        kept = names[: self.limits.file_columns + 1]
        table = csv.read_csv(
            pa.BufferReader(text),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.string()),
                include_columns=kept,
                check_utf8=False,
            ),
        )
        return [column.combine_chunks() for column in table.columns], ragged

    def _inner_rows(self, text: bytes, top: int, inner: Wholes, least: int) -> list[Batch]:
        """Those of the `inner` lines that may have `least` cells, each split by itself."""
        texts, alone = text.split(b"\n"), Splitter(self.delimiter, self.limits)
        wide = inner[[texts[at].count(self.delimiter.encode()) >= least - 1 for at in inner - top]]
        lines = (alone._requoted(texts[at] + b"\n", 0, final=True) for at in wide - top)
        parts, _ = alone._split(b"".join(lines), 0, least)
        return [replace(part, lines=wide[part.lines]) for part in parts]


def first_text(chunks: Iterable[bytes], lines: int, limits: ReadLimits) -> str:
    """At most the first `lines` lines, and fewer if they are very long."""
    data = b""
    for chunk in chunks:
        data += chunk
        if len(data) - data.rfind(b"\n") > limits.line_bytes + 1:
            raise row_too_long(data.count(b"\n") + 1, limits)
        if data.count(b"\n") >= lines or len(data) > 2 * limits.line_bytes + BATCH_BYTES:
            break
    return b"".join(line + b"\n" for line in data.split(b"\n", lines)[:-1]).decode()


def _blocks(
    chunks: Iterable[bytes], first_line: int, most_lines: int, limits: ReadLimits
) -> Iterator[bytes]:
    """Whole lines, from `first_line` on."""
    line, data = 1, b""
    for chunk in chain(chunks, [b""]):
        data += chunk
        if chunk and len(data) < BATCH_BYTES:
            continue
        cuts = np.append(0, _places(data, "\n") + 1)
        for at in range(max(first_line - line, 0), len(cuts) - 1, most_lines):
            yield data[cuts[at] : cuts[min(at + most_lines, len(cuts) - 1)]]
        line, data = line + len(cuts) - 1, data[cuts[-1] :]
        if len(data) > limits.line_bytes:
            raise row_too_long(line, limits)


def _places(text: bytes, character: str) -> Wholes:
    return np.flatnonzero(np.frombuffer(text, np.uint8) == ord(character))
