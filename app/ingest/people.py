"""Several rows for a person: tell whose each row is, keep at most the cap, and forget who it was.

Which of a person's rows are kept depends on those rows and the operating system's generator alone.
No message here quotes an identifier.
"""

import os
import secrets
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.markers import UNCALCULATED, marks_missing
from app.ingest.problems import FileRefusedError, Findings, Problem, Tally, plural, refusal
from app.ingest.rows import Mask, Wholes, bare, distinct, mask, matches
from app.schema import Person, Schema, fold
from mechanism.domain import Codes

FLAGS = ["false", "true", "dropped"]
"""Whether a line that was capped at its source is of first rows, or of rows over the cap."""

_LONGEST = 500
_PERHAPS_MARKER = r"(?i)[^\pL\pN]*|[#<(\[\\].*|n.{1,3}|missing|00.*00|1900.*"


class Lines(NamedTuple):
    codes: Codes
    counts: Wholes | None


def person_keys(texts: pa.Array) -> pa.Array:
    """Identifiers without case, leading zeros or a float's `.0`.

    Two people who are taken for one lose rows. One who is taken for two would lose protection.
    """
    texts = bare(texts)
    odd = pc.invert(pc.string_is_ascii(texts))
    if odd.true_count:
        folded = pa.array(list(map(fold, texts.filter(odd).to_pylist())), pa.string())
        texts = pc.replace_with_mask(texts, odd, folded)
    return pc.replace_substring_regex(pc.ascii_lower(texts), r"^0*(\d+)(?:\.0+)?$", r"\1")


class Identifiers:
    """The person's column, as it is read."""

    def __init__(self, name: str, missing: list[str]) -> None:
        self.name = name
        self._missing = person_keys(pa.array(["", UNCALCULATED, *missing], pa.string()))
        self._absent = Tally()
        self._respelt = False
        self._keys: list[pa.Array] = []
        self._which: list[NDArray[np.int32]] = []
        self._lines: list[NDArray[np.uint32]] = []

    def absent(self, texts: pa.Array) -> Mask:
        return self._absent_among(bare(texts), person_keys(texts))

    def _absent_among(self, texts: pa.Array, keys: pa.Array) -> Mask:
        absent = mask(pc.is_in(keys, self._missing))
        absent |= mask(pc.greater(pc.utf8_length(keys), _LONGEST))
        suspects = matches(texts, _PERHAPS_MARKER)
        absent[suspects] |= np.fromiter(
            map(marks_missing, texts.filter(suspects).to_pylist()), bool
        )
        return absent

    def add(self, cells: pa.Array, lines: Wholes) -> pa.Array:
        """Returns each row's person."""
        texts, which = distinct(cells)
        texts, keys = bare(texts), person_keys(texts)
        if (absent := self._absent_among(texts, keys)).any():
            self._absent.add(lines[absent[which]])
            keys = pc.if_else(absent, "", keys)
        self._respelt = self._respelt or len(pc.unique(keys)) < len(pc.unique(texts))
        self._keys.append(keys.cast(pa.large_string()))
        self._which.append(which)
        self._lines.append(lines.astype(np.uint32))
        return keys.take(which)

    def report(self, findings: Findings) -> None:
        if absent := self._absent:
            message = f"The row has no identifier, or one of over {_LONGEST} characters."
            remedy = "Every row must be someone's: fill it in, or delete the row."
            line = absent.first[0]
            problem = Problem("missing_person", line, self.name, message, remedy, absent.count)
            findings.problems.append(problem)
        elif self._respelt:
            findings.warnings.append(
                "Identifiers that differ only in case or leading zeros were taken for one person."
            )

    def forget(self) -> tuple[Wholes, NDArray[np.uint32]]:
        """A number for each row's person, and the row's line. The identifiers are dropped."""
        numbered = pa.chunked_array(self._keys).dictionary_encode()
        people = [
            chunk.indices.to_numpy()[which]
            for chunk, which in zip(numbered.chunks, self._which, strict=True)
        ]
        self._keys, self._which = [], []
        return np.concatenate(people).astype(np.int64), np.concatenate(self._lines)


def capped(schema: Schema, person: Person, table: Lines, identifiers: Identifiers) -> Lines:
    """At most `max_rows` units of each person, and a last column that flags one of them."""
    people, lines = identifiers.forget()
    units = np.ones(len(people), np.int64) if table.counts is None else table.counts
    order = np.argsort(people, kind="stable")
    order = order[units[order] > 0]
    new = np.diff(people[order], prepend=-1) > 0
    _require_constant(schema, person, table.codes, order, new, lines)
    starts = np.flatnonzero(new)
    kept = _sample(units[order], starts, person.max_rows)
    firsts = order[_one_unit_each(kept, starts)]
    counts = np.zeros_like(units)
    counts[order] = kept
    if table.counts is None:
        chosen, flags = np.flatnonzero(counts), np.zeros(len(units), np.uint16)
        flags[firsts] = 1
        return Lines(np.vstack([table.codes[:, chosen], flags[chosen]]), None)
    counts[firsts] -= 1
    rest = np.flatnonzero(counts)
    flags = np.repeat(np.array([1, 0], np.uint16), [len(firsts), len(rest)])
    codes = np.vstack([table.codes[:, np.concatenate([firsts, rest])], flags])
    return Lines(codes, np.concatenate([np.ones_like(firsts), counts[rest]]))


def vouched(schema: Schema, person: Person, table: Lines) -> Lines:
    """The kept lines. They are refused if they plainly break the cap; passing proves nothing."""
    kept = table.codes[-1] != FLAGS.index("dropped")
    table = Lines(table.codes[:, kept], None if table.counts is None else table.counts[kept])
    names = [schema.domain.index(name) for name in person.constant]
    units = np.ones(table.codes.shape[1], np.int64) if table.counts is None else table.counts
    keys = {str(at): table.codes[at] for at in names}
    cells = pa.table({**keys, "rows": units, "people": units * table.codes[-1]})
    sums = cells.group_by(list(keys), use_threads=False).aggregate(
        [("rows", "sum"), ("people", "sum")]
    )
    if not units.any():
        raise refusal("no_rows", "Every row is marked as dropped.", "Check the export.")
    least = -(-sums["rows_sum"].to_numpy() // person.max_rows)
    if (least > sums["people_sum"].to_numpy()).any():
        among = ", among those who share their constant columns" * bool(names)
        message = f"There are more than {plural(person.max_rows, 'row')} to a first row{among}."
        remedy = "Cap each person at the source, and flag one of the rows that are kept."
        raise FileRefusedError([Problem("not_capped", None, person.first_column, message, remedy)])
    return table


def _require_constant(
    schema: Schema,
    person: Person,
    codes: Codes,
    order: Wholes,
    new: Mask,
    lines: NDArray[np.uint32],
) -> None:
    problems = []
    for name in person.constant:
        cells = codes[schema.domain.index(name)][order]
        if len(changes := np.flatnonzero((cells[1:] != cells[:-1]) & ~new[1:])):
            at = changes[np.argmin(lines[order[changes + 1]])]
            before, line = lines[order[at : at + 2]].tolist()
            message = f"The value differs from the same person's on line {before}."
            remedy = "Correct it, or take the column out of `constant`."
            problems.append(Problem("not_constant", line, name, message, remedy, len(changes)))
    if problems:
        raise FileRefusedError(problems)


def _sample(units: Wholes, starts: Wholes, most: int) -> Wholes:
    """How many of each line's units are kept. A person's lines begin at one of `starts`."""
    lengths = np.diff(starts, append=len(units))
    totals = np.add.reduceat(units, starts)
    over, plain = totals > most, totals == lengths
    kept = np.where(np.repeat(over, lengths), 0, units)
    # Where each line is one unit, shuffle the lines of each person and keep the first ones.
    sizes = lengths[over & plain]
    lines = np.flatnonzero(np.repeat(over & plain, lengths))
    shuffled = np.lexsort((_random_words(len(lines)), np.repeat(np.arange(len(sizes)), sizes)))
    ranks = np.arange(len(lines)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    kept[lines[shuffled[ranks < most]]] = 1
    chance = secrets.SystemRandom()
    for start, length in zip(starts[over & ~plain], lengths[over & ~plain], strict=True):
        ends = np.cumsum(units[start : start + length])
        drawn = np.searchsorted(ends, chance.sample(range(ends[-1]), most), side="right")
        kept[start : start + length] = np.bincount(drawn, minlength=length)
    return kept


def _one_unit_each(kept: Wholes, starts: Wholes) -> Wholes:
    """For each person, the line of a kept unit that is drawn at random."""
    totals = np.add.reduceat(kept, starts)
    offsets = (_random_words(len(starts)) % totals.astype(np.uint64)).astype(np.int64)
    places = np.cumsum(totals) - totals + offsets
    return np.asarray(np.searchsorted(np.cumsum(kept), places, side="right"), np.int64)


def _random_words(count: int) -> NDArray[np.uint64]:
    return np.frombuffer(os.urandom(8 * count), np.uint64)
