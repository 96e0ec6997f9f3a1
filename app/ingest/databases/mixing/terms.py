"""What is known of a query's values and rows, before any of them is read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import NamedTuple

from sqlglot import exp

PLAIN = "?"

Keys = dict[str, tuple[str, ...]]
"""For each table of people, the columns that together say whose a row is."""


@dataclass(frozen=True, eq=False)
class Scan:
    """One use of a stored table, or of a list of values. A self-join has two."""

    table: str
    node: exp.Expr
    columns: list[str] | None
    key: tuple[str, ...]
    """Empty unless the table holds people."""


class Leaf(NamedTuple):
    scan: Scan
    column: str


@dataclass(frozen=True)
class Term:
    """A value: a function, named by `shape`, of stored columns. By default, an unknown one."""

    shape: str = ""
    leaves: tuple[Leaf, ...] = ()
    optional: bool = False
    """An outer join may have put NULL in its place, which is then the same for many people."""

    def parts(self, owner: Scan | None) -> tuple[int | None, ...]:
        """Where each leaf is in the owner's key."""
        return tuple(
            scan.key.index(column) if scan is owner and column in scan.key else None
            for scan, column in self.leaves
        )

    def of_owner(self, owner: Scan | None, alike: list[Scan]) -> "Term":
        """With the `owner`'s key in place of the keys of scans that are of the same person."""
        leaves = tuple(
            Leaf(owner, owner.key[scan.key.index(column)])
            if owner and scan in alike and column in scan.key[: len(owner.key)]
            else Leaf(scan, column)
            for scan, column in self.leaves
        )
        return replace(self, leaves=leaves)


class Reach(IntEnum):
    """What rows depend on, apart from their own person. A join has the greater of two."""

    CONSTANT = auto()
    """Only the query's text, or the enclosing row."""
    STORED = auto()
    """A table in which no person is to be seen: a look-up table, or people under another key."""
    ENCLOSING = auto()
    """The rows of the person whom the enclosing query's row is about."""


Columns = list[tuple[str, Term]]


@dataclass(frozen=True)
class Rows:
    """A table, or the result of a query."""

    columns: Columns = field(default_factory=list)
    owner: Scan | None = None
    """The scan whose key tells the one person on whom each row depends."""
    reach: Reach = Reach.CONSTANT
    unlisted: Scan | None = None
    """A scan whose columns are among these too, though the engine did not list them."""

    def column(self, name: str) -> Term | None:
        return next((term for each, term in self.columns if each == name), None)

    def guess(self, name: str) -> Term:
        return Term(PLAIN, (Leaf(self.unlisted, name),)) if self.unlisted else Term()

    def renamed(self, names: list[str]) -> "Rows":
        terms = [term for _, term in self.columns] + [Term()] * len(names)
        return replace(
            self, columns=[*zip(names, terms, strict=False), *self.columns[len(names) :]]
        )

    def made_optional(self) -> "Rows":
        return replace(self, columns=[(n, replace(t, optional=True)) for n, t in self.columns])


Pairs = list[tuple[Term, Term]]
"""Values that a condition makes equal."""


@dataclass(frozen=True)
class Identity:
    """Tells which values identify a person."""

    shape: str = PLAIN
    """How the result's own identifier is made of a key, if it is more than a copy."""

    def among(self, terms: Iterable[Term], owner: Scan) -> bool:
        """Whether rows that agree on all the `terms` are one person's."""
        sure = [term for term in terms if not term.optional]
        return self._whole([(term, term.parts(owner)) for term in sure], owner)

    def equated(self, pairs: Pairs, one: Scan, other: Scan) -> bool:
        """Whether the `pairs` make two scans' rows the same person's."""
        matched = [
            (left, left.parts(one))
            for pair in pairs
            for left, right in (pair, pair[::-1])
            if left.shape == right.shape and left.parts(one) == right.parts(other)
        ]
        return len(one.key) == len(other.key) and self._whole(matched, one)

    def _whole(self, terms: list[tuple[Term, tuple[int | None, ...]]], owner: Scan) -> bool:
        found = {
            part
            for term, parts in terms
            if term.shape in (PLAIN, self.shape) and None not in parts
            for part in parts
        }
        return len(found) == len(owner.key)
