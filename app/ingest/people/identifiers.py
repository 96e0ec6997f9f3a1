"""Whose each row is. No message here quotes an identifier."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.markers import UNCALCULATED, marks_missing
from app.ingest.problems import Findings, Problem, Tally
from app.ingest.rows import Mask, Wholes, bare, distinct, mask, matches
from app.schema import fold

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
        self._lines: list[Wholes] = []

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
        self._lines.append(lines)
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

    def numbered(self) -> tuple[Wholes, pa.Array, Wholes]:
        """A number for each row's person, each number's identifier, and the rows' lines."""
        numbered = pa.chunked_array(self._keys).dictionary_encode()
        people = [
            chunk.indices.to_numpy()[which]
            for chunk, which in zip(numbered.chunks, self._which, strict=True)
        ]
        whose, names = np.concatenate(people).astype(np.int64), numbered.chunks[-1].dictionary
        unnamed = np.flatnonzero(whose == pc.index(names, "").as_py())
        whose[unnamed] = len(names) + np.arange(len(unnamed))
        names = pa.concat_arrays([names, pa.repeat("", len(unnamed)).cast(names.type)])
        return whose, names, np.concatenate(self._lines)
