"""Split delimited text into rows.

Arrow parses each block that is regular. It does not say on which line a row lies, and it lets a
stray quote swallow the rows after it, so any other block goes through the exact splitter here.
"""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv

from app.ingest.limits import ReadLimits, check_columns, row_too_long
from app.ingest.options import option
from app.ingest.problems import Findings, Tally
from app.ingest.rows import BATCH_BYTES, BATCH_CELLS, Batch, Mask, Row, Wholes, batched, matches

NO_DELIMITER = "\x1a"
"""For a file of one column. Decoding leaves none of these in the text."""

_QUOTE, _NEWLINE = ord('"'), ord("\n")
_MOST_BAD_QUOTES = 50_000


class Splitter:
    """Rows, one at a time, of text that ends with a line end."""

    def __init__(self, delimiter: str, limits: ReadLimits) -> None:
        self.delimiter, self.limits = delimiter, limits
        self.bad_quotes = Tally()
        self.spanning = Tally()
        self.rest = ""
        stop = re.escape(delimiter)
        pad = "" if delimiter == " " else " *+"
        self._open = re.compile(rf'{pad}"(?:[^"]++|"")*+\Z')
        self._cell = re.compile(
            rf'(?:{pad}"(?P<quoted>(?:[^"]++|"")*+)"{pad}'
            rf'|(?P<plain>(?!{pad}")[^{stop}\n]*+)'
            rf'|{pad}"(?P<escaped>(?:[^"\\\n]++|\\.)*+)"{pad}'
            rf'|(?P<literal>{pad}"[^"{stop}\n]*+"(?!")[^{stop}\n]*+)'
            rf")(?P<end>[{stop}\n])"
        )

    def rows(self, text: str, line: int, *, final: bool) -> Iterator[Row]:
        """Leaves in `rest` a last row whose quote is still open, unless the text is `final`."""
        start, self.rest = 0, ""
        while start < len(text):
            end = text.index("\n", start) + 1
            plain = text[start : end - 1]
            if '"' not in plain:
                cells = plain.split(self.delimiter) if plain.strip(" ") else []
            else:
                cells, stop = self._quoted(text, start)
                if cells:
                    end = stop
                elif not final and self._open.match(text, stop):
                    self.rest = text[start:]
                    return
                else:
                    self.bad_quotes.add(np.array([line]))
            if end - start > self.limits.line_bytes:
                raise row_too_long(line, self.limits)
            yield Row(line, cells)
            length = text.count("\n", start, end)
            if length > 1:
                self.spanning.add(np.array([line]))
            start, line = end, line + length

    def _quoted(self, text: str, at: int) -> tuple[list[str], int]:
        """A row's cells and its end; or no cells, and the place of a quote that goes wrong."""
        cells = []
        while found := self._cell.match(text, at):
            quoted, plain, escaped, literal, end = found.groups()
            if quoted is not None:
                cells.append(quoted.replace('""', '"'))
            elif escaped is not None:
                cells.append(re.sub(r'\\(["\\])', r"\1", escaped))
            else:
                cells.append(plain or literal or "")
            at = found.end()
            if end == "\n":
                return cells, at
        return [], at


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


def batches(
    chunks: Iterable[bytes],
    delimiter: str,
    header: Row,
    width: int,
    last_line: int | None,
    limits: ReadLimits,
    findings: Findings,
    valid: Callable[[Batch], Mask] | None = None,
) -> Iterator[Batch]:
    """The rows below `header`. A line inside quotes is refused if it is a `valid` record."""
    splitter, swallowed = Splitter(delimiter, limits), Tally()
    line = header.line + 1 + sum(cell.count("\n") for cell in header.cells)
    rest = b""
    most_lines = max(BATCH_CELLS // width, 1)
    for block, final in _blocks(chunks, line, most_lines, limits):
        whole = block = rest + block
        top, spanning, starts = line, splitter.spanning.count, []
        batch, used = _regular(block, line, width, splitter)
        if batch is not None:
            starts.append(batch.lines)
            yield batch
            line, block = line + block.count(b"\n", 0, used), block[used:]
        rows = splitter.rows(block.decode(), line, final=final)
        for batch in batched(_narrow(rows, limits), width):
            starts.append(batch.lines)
            yield batch
        rest = splitter.rest.encode()
        line += block.count(b"\n") - rest.count(b"\n")
        if valid and splitter.spanning.count > spanning:
            inner = np.setdiff1d(np.arange(top, line), np.concatenate(starts))
            for batch in batched(_alone(whole, top, inner, header, splitter), width):
                swallowed.add(batch.lines[valid(batch) & (batch.widths <= width)])
        if len(rest) > limits.line_bytes:
            raise row_too_long(line, limits)
        if splitter.bad_quotes.count > _MOST_BAD_QUOTES:  # Refused below, or past the last line.
            break
    if (bad := splitter.bad_quotes) and (last_line is None or bad.first[0] <= last_line):
        findings.refuse(
            "quote",
            bad.first[0],
            "A quote opens a cell and is not closed at the cell's end.",
            f'Close it, and double ("") any quote inside a cell; or check {option("delimiter")}.',
            bad.count,
        )
    if swallowed:
        findings.refuse(
            "quote",
            swallowed.first[0],
            "The line reads as a record, but lies inside a quote that opens on an earlier line.",
            f"Close that quote or, if the cell holds it, set {option('line_breaks')} to keep.",
            swallowed.count,
        )
    if tall := splitter.spanning:
        findings.warnings.append(
            f"A quoted cell holds a line break, so one row takes several lines, at {tall}."
        )


def _alone(block: bytes, top: int, lines: Wholes, header: Row, like: Splitter) -> Iterator[Row]:
    """Those of the `lines` that, each split by itself, have a cell for every name."""
    texts, splitter = block.decode().split("\n"), Splitter(like.delimiter, like.limits)
    least = max(at + 1 for at, name in enumerate(header.cells) if name.strip())
    for line in lines.tolist():
        if (text := texts[line - top]).count(like.delimiter) >= least - 1:
            rows = splitter.rows(text + "\n", line, final=True)
            yield from (row for row in rows if len(row.cells) >= least)


def _narrow(rows: Iterable[Row], limits: ReadLimits) -> Iterator[Row]:
    for row in rows:
        check_columns(len(row.cells), limits, row.line)
        yield row


def _blocks(
    chunks: Iterable[bytes], first_line: int, most_lines: int, limits: ReadLimits
) -> Iterator[tuple[bytes, bool]]:
    """Whole lines from `first_line` on, and whether the block is the last."""
    line, data = 1, b""
    for chunk, last in _gathered(chunks):
        data += chunk
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == _NEWLINE) + 1
        lengths = np.diff(ends, prepend=0, append=len(data))
        if lengths.max() > limits.line_bytes:
            raise row_too_long(line + int(np.argmax(lengths > limits.line_bytes)), limits)
        cuts = np.concatenate([[0], ends])
        for at in range(max(first_line - line, 0), len(ends), most_lines):
            yield data[cuts[at] : cuts[min(at + most_lines, len(ends))]], False
        line, data = line + len(ends), data[cuts[-1] :]
        if last:
            yield b"", True


def _gathered(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    held: list[bytes] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) >= BATCH_BYTES:
            yield b"".join(held), False
            held = []
    yield b"".join(held), True


def _regular(block: bytes, line: int, width: int, splitter: Splitter) -> tuple[Batch | None, int]:
    """The block's whole rows and their length, if all have `width` cells and orderly quotes."""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    last_lines = np.arange(len(ends))
    if quoted := b'"' in block:
        outside = np.searchsorted(np.flatnonzero(data == _QUOTE), ends) % 2 == 0
        ends, last_lines = ends[outside], last_lines[outside]
    if not len(ends):
        return None, 0
    whole, lengths = block[: ends[-1] + 1], np.diff(ends, prepend=-1)
    if lengths.max() > splitter.limits.line_bytes:
        return None, 0
    stop = f"\\x{ord(splitter.delimiter):02x}"
    orderly = rf'(?:(?:"(?:[^"]|"")*"|[^"{stop}\n]*)[{stop}\n])*'
    if quoted and not matches(pa.array([whole], pa.binary()), orderly)[0]:
        return None, 0
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(whole),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(whole) + 1),
            csv.ParseOptions(
                delimiter=splitter.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None, 0
    spans = np.diff(last_lines, prepend=-1)
    lines = line + last_lines - spans + 1
    splitter.spanning.add(lines[spans > 1])
    columns = [column.combine_chunks() for column in table.columns]
    widths = np.where(lengths > 1, width, 0)
    if width == 1:  # A line of spaces is as empty as one without; "" is a cell.
        widths[matches(columns[0], " +") & (data[ends - 1] != _QUOTE)] = 0
    return Batch(lines, widths, columns), len(whole)
