"""Look through a whole file for people who have several rows, where no `person` is declared.

No message here quotes an identifier.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.hashing import keyed_hashes
from app.ingest.people.column_names import (
    Rank,
    heading_rank,
    holds_details,
    names_others,
    names_period,
    names_things,
)
from app.ingest.people.groups import Groups
from app.ingest.people.identifiers import MissingIdentifiers, person_keys
from app.ingest.people.value_patterns import Pattern, pattern_of, person_rank
from app.ingest.problems import Problem
from app.ingest.rows import Wholes, bare, distinct, matches
from app.ingest.source import Source
from app.schema import CategoryColumn, Schema, SchemaColumn, fold

_MANY = 1 << 30
_MOST_TRAITS = 30
_TRAIT_VALUES = 1_000
_SEEN_VALUES = 200


def repeated_identifier(column: str) -> Problem:
    message = "The column seems to say who each row is about, and someone has several rows."
    remedy = (
        "Name it under `person` in the schema, so that people are protected: a draft with the "
        'option person (--person) does so. If single rows are what to protect, add "protect": '
        '"rows" to the schema.'
    )
    return Problem("repeated_identifier", None, column, message, remedy)


class _Candidate:
    """A column that may hold identifiers."""

    def __init__(
        self, name: str, declared: SchemaColumn | None, nobody: MissingIdentifiers
    ) -> None:
        self.name, self.declared, self._missing = name, declared, nobody
        self.named = bool(heading_rank(name, _MANY))
        self.sure = heading_rank(name, _MANY) > Rank.GUESSED
        self.groups = Groups()
        self.seen: dict[str, None] = {}
        self.pattern = Pattern.OTHER
        self._repeated = False
        self._keys: list[pa.Array] = []

    @property
    def given_up(self) -> bool:
        """Whether the values so far rule it out."""
        if self.named or len(self.seen) < 20:
            return False
        things = names_things(self.name) and self.pattern not in (
            Pattern.PERSONAL,
            Pattern.FULL_NAMES,
        )
        return things or self.pattern is Pattern.OTHER

    def add(self, cells: pa.Array, traits: Mapping[int, Wholes], units: Wholes | None) -> None:
        texts, which = distinct(cells)
        texts, keys = bare(texts), person_keys(texts)
        someone = ~self._missing.among(texts, keys)
        if room := _SEEN_VALUES - len(self.seen):
            self.seen |= dict.fromkeys(texts.filter(someone)[:room].to_pylist())
            self.pattern = pattern_of(list(self.seen))
        self.groups.add(keys, np.where(someone, _hashes(keys), -1), which, traits)
        if (self.named or self.pattern is Pattern.PERSONAL) and not self._repeated:
            # A bare `id` beside counts numbers the lines.
            counted = None if heading_rank(self.name, _MANY) is Rank.LIKELY else units
            self._repeated = bool((np.bincount(which, counted, len(keys))[someone] > 1).any())
            self._keys.append(keys.filter(someone).cast(pa.large_string()))

    def repeats(self) -> bool:
        """Exactly, if its name or look gives it away, and else among the sampled values."""
        keys = pa.chunked_array(self._keys, pa.large_string())
        return self._repeated or self.groups.repeated > 0 or len(pc.unique(keys)) < len(keys)

    def rank(self, leading: bool) -> Rank:
        """A `leading` column is one of the first two, where keys are usually put."""
        groups = self.groups
        rank = person_rank(self.name, list(self.seen), groups.values, groups.rows)
        if rank > Rank.GUESSED or self.pattern is Pattern.PERSONAL:
            return rank
        if rank and (self.declared is None or self.pattern is Pattern.FULL_NAMES):
            return rank
        # What is declared, or looks ordinary, must also group the rows as people do.
        unknown = not any(test(self.name) for test in (names_things, names_others, holds_details))
        if rank or (unknown and self.pattern is Pattern.SERIALS):
            panel = groups.values >= 10 and (groups.balanced or groups.has_trait)
        elif unknown and self.pattern in (Pattern.WHOLES, Pattern.WORDS) and groups.values >= 30:
            laid_out = leading and groups.values >= 100 and (groups.balanced or groups.together)
            # Words fix other columns too often: a town has one region.
            panel = laid_out or (self.pattern is Pattern.WHOLES and groups.has_trait)
            panel = panel and groups.rows <= 100 * groups.values
        else:
            panel = False
        return Rank.GUESSED if panel else Rank.NONE


class IdentifierScan:
    """Is shown a table's columns by their positions, and says which of them identify people."""

    def __init__(self, names: Sequence[str], schema: Schema | None) -> None:
        """Columns with no name are ignored. A draft has no `schema`."""
        declared = {fold(column.name): column for column in schema.columns} if schema else {}
        counts = fold(schema.count_column or "") if schema else ""
        usable = [at for at, name in enumerate(names) if fold(name) not in ("", counts)]
        self._counts = next((at for at, name in enumerate(names) if fold(name) == counts != ""), -1)
        self._candidates: dict[int, _Candidate] = {}
        for at in usable:
            column = declared.get(fold(names[at]))
            missing = [*(schema.missing if schema else ()), *(column.missing if column else ())]
            candidate = _Candidate(names[at], column, MissingIdentifiers(missing))
            if candidate.named or column is None or _may_list_people(column):
                self._candidates[at] = candidate
        self._width = len(names)
        # Each year has its own midpoints of income, so a year is constant within an amount.
        self._traits = [at for at in usable if not names_period(names[at])][:_MOST_TRAITS]
        self._equal: dict[tuple[int, int], int] = {}

    @property
    def positions(self) -> list[int]:
        """The columns that are still wanted."""
        return sorted({*self._candidates, *self._traits, self._counts} - {-1}) * bool(
            self._candidates
        )

    def add(self, cells: Mapping[int, pa.Array]) -> None:
        """A column that is not among `cells` is given up."""
        units = None
        if self._counts in cells and any(each.named for each in self._candidates.values()):
            texts, which = distinct(cells[self._counts])
            units = np.where(matches(bare(texts), r"0*[01](?:[.,]0*)?"), 1, 2)[which]
        self._candidates = {at: each for at, each in self._candidates.items() if at in cells}
        traits = {}
        doubted = [each for each in self._candidates.values() if not each.sure]
        for at in (at for at in self._traits if any(each.groups.follows(at) for each in doubted)):
            if at in cells and len((coded := distinct(cells[at]))[0]) <= _TRAIT_VALUES:
                traits[at] = _hashes(coded[0])[coded[1]]
        self._traits = list(traits)
        for at, candidate in self._candidates.items():
            candidate.add(cells[at], {key: traits[key] for key in traits if key != at}, units)
        self._candidates = {at: each for at, each in self._candidates.items() if not each.given_up}
        named = [at for at, each in self._candidates.items() if each.named][:10]
        for pair in ((one, other) for one in named for other in named if one != other):
            same = pc.equal(*(cells[at].cast(pa.string()) for at in pair)).true_count
            self._equal[pair] = self._equal.get(pair, 0) + same

    def read(self, source: Source, schema: Schema) -> None:
        """From a columnar file, whose first batch shows which columns are worth reading."""
        first = source.first_batch(self.positions)
        trial = IdentifierScan(source.names, schema)
        trial.add(first)
        positions = [at for at in trial.positions if at in first]
        for cells in source.columns(positions):
            self.add(cells)

    def identifiers(self) -> list[str]:
        """The columns that identify people and repeat, the likeliest first."""
        seen = {at: each for at, each in self._candidates.items() if each.seen}
        # In a table of counts every combination has a line, whatever the columns mean.
        leading = min(self._width - 1, 2) if self._counts < 0 else 0
        ranks = {at: each.rank(at < leading) for at, each in seen.items()}
        repeating = [at for at in seen if ranks[at] and seen[at].repeats()]
        keys = [at for at in seen if ranks[at] >= Rank.LIKELY and at not in repeating]

        def shared(at: int, key: int) -> bool:
            """Whether each row is a different person, or `at` refers to another person's row."""
            own = ranks[key] >= Rank.OFFICIAL and seen[key].groups.rows >= seen[at].groups.rows
            return own or 2 * self._equal.get((at, key), 0) >= seen[at].groups.values

        found = [
            at for at in repeating if ranks[at] > Rank.OWNED or not any(shared(at, k) for k in keys)
        ]
        return [seen[at].name for at in sorted(found, key=lambda at: -ranks[at])]


def _may_list_people(column: SchemaColumn) -> bool:
    if not isinstance(column, CategoryColumn):
        return False
    pattern = pattern_of(column.values[:_SEEN_VALUES])
    if pattern in (Pattern.PERSONAL, Pattern.FULL_NAMES):
        return True
    many = (
        len(column.values) >= (10 if pattern is Pattern.SERIALS else 30) or column.other is not None
    )
    return many and not names_things(column.name)


def _hashes(texts: pa.Array) -> Wholes:
    """With no key, so that `check` and the server sample the same values."""
    return (keyed_hashes(texts, b"", "sample") >> np.uint64(1)).astype(np.int64)
