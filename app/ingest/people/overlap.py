"""Whether two files hold the same people, from a keyed bottom-k MinHash sketch of each.

A sketch samples a file's identifiers, and its whole lines if nearly all are distinct. It is private
data. It can miss a small overlap, so its silence proves nothing.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from app.ingest.hashing import Hashes, keyed_hashes, mixed
from app.ingest.people.column_names import Rank, heading_rank
from app.ingest.people.identifiers import MissingIdentifiers, person_keys
from app.ingest.problems import FileRefusedError
from app.ingest.rows import Wholes, bare, distinct
from app.ingest.source import Source
from app.ingest.values.numbers import as_floats, canonical
from app.schema import Schema, fold

SIZE = 1_024
"""The hashes that a sketch keeps of each kind."""

_MOST_COLUMNS = 100
_MOST_COINCIDENCE = 0.1
_LEAST_SHARE = 0.08
_LEAST_MATCHES = 10
_STORED = np.dtype([("kind", "u1"), ("repeated", "?"), ("hash", "<u8")])
_IDENTIFIERS, _LINES = range(2)


class _Sample(NamedTuple):
    """The lowest hashes of a set, which are the same members' in any set that has them."""

    hashes: Hashes = np.empty(0, np.uint64)
    counts: Wholes = np.empty(0, np.int64)

    def with_more(self, hashes: Hashes, counts: Wholes) -> "_Sample":
        low = (hashes <= _reach(self.hashes)) & (counts > 0)
        found, which = np.unique(np.append(self.hashes, hashes[low]), return_inverse=True)
        sums = np.bincount(which, np.append(self.counts, counts[low])).astype(np.int64)
        return _Sample(found[:SIZE], sums[:SIZE])


class Sketcher:
    """Is shown a table's columns by their positions, whether or not the schema declares them."""

    def __init__(self, names: Sequence[str], schema: Schema, key: bytes) -> None:
        self._names, self._key = list(map(fold, names)), key
        self._missing = MissingIdentifiers(schema.missing)
        named = {name: at for at, name in enumerate(self._names) if name}
        self._counts = named.pop(fold(schema.count_column or ""), None)
        self._in_line = list(named.values())[:_MOST_COLUMNS]
        ranks = {at: heading_rank(names[at], SIZE) for at in named.values()}
        if schema.person and fold(schema.person.column) in named:
            ranks = {named[fold(schema.person.column)]: Rank.NAMED}
        self._who = max(
            (at for at in ranks if ranks[at] > Rank.GUESSED), key=ranks.__getitem__, default=None
        )
        self._row_numbers = self._who is not None and ranks[self._who] is Rank.LIKELY
        """Whether a bare `id` has only counted the rows so far, as those of any two files may."""
        self._rows = 0
        self._people = self._lines = _Sample()

    @property
    def positions(self) -> list[int]:
        return sorted({*self._in_line, *(at for at in (self._who, self._counts) if at is not None)})

    def add(self, cells: Mapping[int, pa.Array]) -> None:
        """Columns that are not among `cells` are left out."""
        if not self._in_line:
            return
        rows = len(next(iter(cells.values())))
        lines, units = np.zeros(rows, np.uint64), np.ones(rows, np.int64)
        if self._counts is not None and self._counts in cells:
            units = np.nan_to_num(_numbers(cells[self._counts]), nan=2).clip(0, 2).astype(np.int64)
        for at in cells.keys() & {*self._in_line, self._who}:
            texts, which = distinct(cells[at])
            keys = person_keys(texts)
            purpose = "identifier" if at == self._who else f"column {self._names[at]}"
            hashes = keyed_hashes(keys, self._key, purpose)
            lines += hashes[which]
            if at == self._who:
                known = ~self._missing.among(bare(texts), keys)
                self._people = self._people.with_more(hashes, known.astype(np.int64))
                if self._row_numbers:
                    first = _numbers(cells[at]) - np.arange(self._rows, self._rows + rows)
                    self._row_numbers = bool(np.isin(first, (0, 1)).all())
        self._lines = self._lines.with_more(mixed(lines), units)
        self._rows += rows

    def read(self, source: Source) -> None:
        """From a columnar file. A column that fails is no reason to refuse it, if undeclared."""
        with suppress(FileRefusedError):
            for cells in source.columns(list(source.first_batch(self.positions))):
                self.add(cells)

    def sketch(self) -> bytes | None:
        """None if the file has nothing by which to know its people again."""
        people = [] if self._row_numbers else self._people.hashes.tolist()
        entries = [(_IDENTIFIERS, False, value) for value in people]
        if len(self._lines.hashes) and _coincidence(self._lines.counts > 1) <= _MOST_COINCIDENCE:
            entries += [
                (_LINES, count > 1, value) for value, count in zip(*self._lines, strict=True)
            ]
        return np.array(entries, _STORED).tobytes() or None


def overlap(one: bytes, other: bytes) -> float:
    """About what share of the smaller file is in the other too; 0 unless it is beyond doubt.

    The sketches must have been made with one key.
    """
    sketches, shares = [np.frombuffer(each, _STORED) for each in (one, other)], [0.0]
    for kind in (_IDENTIFIERS, _LINES):
        samples = [sketch[sketch["kind"] == kind] for sketch in sketches]
        reach = min(_reach(sample["hash"]) for sample in samples)
        compared = [sample["hash"][sample["hash"] <= reach] for sample in samples]
        if (matches := len(np.intersect1d(*compared))) >= _LEAST_MATCHES:
            share = matches / min(map(len, compared))
            chance = max(_coincidence(sample["repeated"]) for sample in samples)
            if share >= chance + _LEAST_SHARE:
                shares.append((share - chance) / (1 - chance))
    return max(shares)


def _reach(hashes: Hashes) -> np.uint64:
    """A sample holds every hash of its set up to this one."""
    return np.uint64(hashes[-1] if len(hashes) == SIZE else 2**64 - 1)


def _coincidence(repeated: np.ndarray) -> float:
    """The share of lines that a like file of other people would have too, by Good and Turing."""
    return 2 * float(repeated.mean())


def _numbers(cells: pa.Array) -> np.ndarray:
    texts, which = distinct(cells)
    return as_floats(canonical(texts, "."))[which]
