"""Columns as the language sees them. A set of a column's cells is a mask: bit i is cell i."""

import re
import unicodedata
from abc import ABC, abstractmethod
from bisect import bisect_left
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.columns.types import CategoryColumn, SchemaColumn
from app.language.conditions.suggestions import Speller, advice
from app.language.conditions.values import Value
from app.language.errors import QueryError
from app.language.limits import term_weight
from app.language.parse.text import spell_name, spell_text
from mechanism.predicates import Predicate, from_mask

Key = str | int | bool | None

LISTED = 12
"""How many names an error lists when none is near."""

_PLACEHOLDERS = {"", "null", "none", "nan", "na", "n/a", "unknown", "missing", "-", "?"}
# As in '25-34', '<50K' and 'under 5', but not in a code such as 'E11'.
_AMOUNT = re.compile(r"(?P<before>\W*+|\D{0,40}\s\W?)(?P<number>\d[\d,]*(\.\d+)?)")


def pack(cells: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(cells, bitorder="little").tobytes(), "little")


def unpack(mask: int, size: int) -> NDArray[np.bool_]:
    octets = np.frombuffer(mask.to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.unpackbits(octets, count=size, bitorder="little").view(np.bool_)


class Axis(ABC):
    holds: str
    """What the column holds, in words. Columns that hold the same can be compared."""

    def __init__(self, position: int, column: SchemaColumn) -> None:
        self.position = position
        self.name = column.name
        self.sql = spell_name(column.name)
        self.labels = column.labels
        self.nullable = column.nullable
        self._resize(len(column.labels))

    def _resize(self, values: int) -> None:
        self.values = values
        self.size = values + self.nullable
        self.filled = (1 << values) - 1
        self.null = self.nullable << values
        self.weight = term_weight(self.size)

    def among(self, mask: int) -> Predicate:
        return from_mask(self.position, self.size, mask)

    def key(self, cell: int) -> Key:
        """The cell as a group's key."""
        return None if cell == self.values else self._key(cell)

    def condition(self, cell: int) -> str:
        """The cell as a condition in SQL."""
        return f"{self.sql} IS NULL" if cell == self.values else self._condition(cell)

    def _key(self, cell: int) -> Key:
        return self.labels[cell]

    @abstractmethod
    def _condition(self, cell: int) -> str: ...


class CategoryAxis(Axis):
    holds = "text"

    def __init__(self, position: int, column: CategoryColumn) -> None:
        super().__init__(position, column)
        self.cells = {label: cell for cell, label in enumerate(self.labels)}
        self.characters = sum(map(len, self.labels))
        self.other = column.other
        self.ordered = column.ordered

    def find(self, text: str) -> int | None:
        cell = self.cells.get(text)
        return self._composed.get(_compose(text)) if cell is None else cell

    def cell(self, value: Value) -> int:
        if (cell := self.find(value.text)) is None:
            raise self.unknown(value, f"{self.sql} has no value {value}")
        return cell

    def lacks_placeholder(self, text: str) -> bool:
        """Whether `text` is a usual stand-in for no value, such as '', which no row can have."""
        word = text.strip().lower()
        if word not in _PLACEHOLDERS or (word and self.other is not None):
            return False
        return all(label.strip().lower() != word for label in self.labels)

    def misorders(self, text: str) -> bool:
        """Whether `text` is an amount, and the order of text would put some values out of place."""
        if not _AMOUNT.match(text):
            return False
        found = [m for m in map(_AMOUNT.match, sorted([*self.labels, text])) if m]
        amounts = [float(m["number"].replace(",", "")) for m in found]
        return any(m["before"] for m in found) or amounts != sorted(amounts)

    def unknown(self, value: Value, problem: str) -> QueryError:
        nearest = self._speller.nearest(value.text)
        some = list(map(spell_text, self.labels[:LISTED]))
        detail = f"{problem}; {advice(list(map(spell_text, nearest)), some, self.values)}"
        if self.other is not None:
            detail += f" (all undeclared values are stored as {spell_text(self.other)})"
        return QueryError("unknown_value", detail, value.place, nearest)

    def before(self, text: str, *, inclusive: bool) -> int:
        """The cells whose text sorts before `text`, by code point."""
        ordered, ranks = self._order
        return pack(ranks < bisect_left(ordered, text + "\0" if inclusive else text))

    def _condition(self, cell: int) -> str:
        return f"{self.sql} = {spell_text(self.labels[cell])}"

    @cached_property
    def _composed(self) -> dict[str, int]:
        """An accent can be typed in two ways that nobody can tell apart on a screen."""
        return {_compose(label): cell for label, cell in self.cells.items()}

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.labels)

    @cached_property
    def _order(self) -> tuple[list[str], NDArray[np.intp]]:
        ordered = sorted(self.labels)
        return ordered, np.argsort([self.cells[label] for label in ordered])


def _compose(text: str) -> str:
    # Normalising is quadratic in a run of accents, and no declared value is this long.
    return unicodedata.normalize("NFC", text[:2000])
