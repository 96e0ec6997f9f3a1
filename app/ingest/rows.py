"""Rows of text, as every format hands them on: singly, or in batches of Arrow columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.problems import TYPED, shown

Mask = NDArray[np.bool_]
Wholes = NDArray[np.int64]

BATCH_CELLS = 1_000_000
BATCH_BYTES = 4 << 20


class Row(NamedTuple):
    """`line` is where the row starts in the file. A line with nothing on it has no cells."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip())]

    def __str__(self) -> str:
        return shown(", ".join(self.filled), 60)


@dataclass(frozen=True)
class Batch:
    """Rows cut or padded to one width. `widths` is how many cells each really had."""

    lines: Wholes
    widths: Wholes
    columns: list[pa.Array]

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> Self:
        padding = [""] * width
        even = (cells if len(cells) == width else (cells + padding)[:width] for _, cells in rows)
        return cls(
            np.array([row.line for row in rows], np.int64),
            np.array([len(row.cells) for row in rows], np.int64),
            [pa.array(column, pa.string()) for column in zip(*even, strict=True)],
        )

    @classmethod
    def merged(cls, parts: Sequence["Batch"], width: int) -> "Batch":
        """The rows of batches of any widths, in the order of their lines."""
        if len(parts) == 1 and len(parts[0].columns) == width:
            return parts[0]
        lines = np.concatenate([part.lines for part in parts])
        order = np.argsort(lines)
        padded = ((part.columns + [pa.repeat("", len(part))] * width)[:width] for part in parts)
        columns = [pa.concat_arrays(pieces).take(order) for pieces in zip(*padded, strict=True)]
        return cls(lines[order], np.concatenate([part.widths for part in parts])[order], columns)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, keep: Mask) -> Self:
        if keep.all():
            return self
        chosen = pa.array(keep)
        columns = [column.filter(chosen) for column in self.columns]
        return replace(self, lines=self.lines[keep], widths=self.widths[keep], columns=columns)

    def row(self, index: int) -> Row:
        cells = [column[index].as_py() for column in self.columns[: self.widths[index]]]
        return Row(int(self.lines[index]), cells + [""] * (self.widths[index] - len(cells)))

    def first_filled(self) -> tuple[pa.Array, Wholes]:
        """Each row's first text, which is empty for a blank row, and its position."""
        first = pc.utf8_trim_whitespace(self.columns[0])
        positions = np.zeros(len(self), np.int64)
        for column in self.columns[1:]:
            empty = pc.equal(first, "")
            if not empty.true_count:
                break
            first = pc.if_else(empty, pc.utf8_trim_whitespace(column), first)
            positions += mask(empty)
        return first, positions


def batched(rows: Iterable[Row], width: int) -> Iterator[Batch]:
    held: list[Row] = []
    size = 0
    for row in rows:
        held.append(row)
        size += sum(map(len, row.cells)) + 16 * max(width, len(row.cells), 8)
        if size >= BATCH_BYTES:
            yield Batch.of(held, width)
            held, size = [], 0
    if held:
        yield Batch.of(held, width)


def mask(flags: pa.Array) -> Mask:
    return np.array(flags.to_numpy(zero_copy_only=False), np.bool_)


def matches(texts: pa.Array, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def distinct(column: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different texts of a column, and which of them each row holds."""
    encoded = column.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def bare(texts: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(pc.utf8_ltrim(texts, TYPED))


def as_clock(seconds: int) -> str:
    """The text of a time of day, or of a duration."""
    minutes, second = divmod(abs(seconds), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60:02}:{minutes % 60:02}:{second:02}"
