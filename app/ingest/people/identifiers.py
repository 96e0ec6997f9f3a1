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

SPACES = (
    "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007"
    "\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000"
)
"""In an identifier a run of these is one space, and at either end it is nothing."""
INVISIBLE = (
    "\xad\u061c\u180e\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066"
    "\u2067\u2068\u2069\ufeff"
)
"""Zero-width spaces, the soft hyphen and marks of direction: no part of an identifier."""

_LONGEST = 500
_PERHAPS_MARKER = r"(?i)[^\pL\pN]*|[#<(\[\\].*|n.{1,3}|missing|00.*00|1900.*"


class Lines(NamedTuple):
    codes: Codes
    counts: Wholes | None


def person_keys(texts: pa.Array) -> pa.Array:
    """Identifiers without case, odd spacing, leading zeros or a float's `.0`.

    Two people who are taken for one lose rows. One who is taken for two would lose protection.
    """
    texts = bare(texts)
    odd = pc.match_substring_regex(texts, "[^ -~]|  ")
    if odd.true_count:
        plain = pc.replace_substring_regex(texts.filter(odd), f"[{INVISIBLE}]", "")
        plain = pc.replace_substring_regex(plain, f"[{SPACES}]", " ")
        folded = pa.array(list(map(fold, plain.to_pylist())), pa.string())
        texts = pc.replace_with_mask(texts, odd, folded)
    return pc.replace_substring_regex(pc.ascii_lower(texts), r"^0*(\d+)(?:\.0+)?$", r"\1")


class MissingIdentifiers:
    """The spellings that stand where an identifier is missing."""

    def __init__(self, missing: list[str]) -> None:
        self._keys = person_keys(pa.array(["", UNCALCULATED, *missing], pa.string()))

    def among(self, texts: pa.Array, keys: pa.Array) -> Mask:
        absent = mask(pc.is_in(keys, self._keys))
        absent |= mask(pc.greater(pc.utf8_length(keys), _LONGEST))
        suspects = matches(keys, _PERHAPS_MARKER) | matches(texts, _PERHAPS_MARKER)
        pairs = zip(*(each.filter(suspects).to_pylist() for each in (texts, keys)), strict=True)
        absent[suspects] |= np.fromiter((any(map(marks_missing, pair)) for pair in pairs), bool)
        return absent


class Identifiers:
    """The person's column, as it is read."""

    def __init__(self, name: str, missing: list[str], drafting: bool) -> None:
        """While `drafting`, a row with no identifier is a person of its own."""
        self.name, self._drafting = name, drafting
        self._missing = MissingIdentifiers(missing)
        self._absent = Tally()
        self._respelt = False
        self._keys: list[pa.Array] = []
        self._which: list[NDArray[np.int32]] = []
        self._lines: list[NDArray[np.uint32]] = []

    def absent(self, texts: pa.Array) -> Mask:
        return self._missing.among(bare(texts), person_keys(texts))

    def add(self, cells: pa.Array, lines: Wholes) -> pa.Array:
        """Returns each row's person."""
        texts, which = distinct(cells)
        texts, keys = bare(texts), person_keys(texts)
        if (absent := self._missing.among(texts, keys)).any():
            self._absent.add(lines[absent[which]])
            keys = pc.if_else(absent, "", keys)
        self._respelt = self._respelt or len(pc.unique(keys)) < len(pc.unique(texts))
        self._keys.append(keys.cast(pa.large_string()))
        self._which.append(which)
        self._lines.append(lines.astype(np.uint32))
        return keys.take(which)

    def report(self, findings: Findings) -> None:
        if (absent := self._absent) and not self._drafting:
            message = f"The row has no identifier, or one of over {_LONGEST} characters."
            remedy = "Every row must be someone's: fill it in, or delete the row."
            findings.problems.append(
                Problem.on("missing_person", absent, self.name, message, remedy)
            )
        elif self._respelt:
            findings.warnings.append(
                "Identifiers that differ only in case, spacing or leading zeros were taken for one "
                "person."
            )

    def forget(self) -> tuple[Wholes, NDArray[np.uint32]]:
        """A number for each row's person, and the row's line. The identifiers are dropped."""
        numbered = pa.chunked_array(self._keys).dictionary_encode()
        people = [
            chunk.indices.to_numpy()[which]
            for chunk, which in zip(numbered.chunks, self._which, strict=True)
        ]
        self._keys, self._which = [], []
        whose = np.concatenate(people).astype(np.int64)
        nobody = whose == pc.index(numbered.chunks[-1].dictionary, "").as_py()
        whose[nobody] = whose.max() + 1 + np.arange(nobody.sum())
        return whose, np.concatenate(self._lines)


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
            changes = changes[np.argsort(lines[order[changes + 1]])]
            message = (
                f"The value differs from the same person's on line {lines[order[changes[0]]]}."
            )
            remedy = "Correct it, or take the column out of `constant`."
            found = Tally.of(lines[order[changes + 1]])
            problems.append(Problem.on("not_constant", found, name, message, remedy))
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
