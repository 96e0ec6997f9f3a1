"""A schema's columns by the names that analysts call them. Built once for each schema."""

import re
import weakref
from functools import cached_property

from app.columns.fields import fold
from app.columns.types import SchemaColumn
from app.language.conditions.axes import LISTED, Axis, CategoryAxis
from app.language.conditions.ordered import BooleanAxis, DateAxis, IntegerAxis, NumberAxis, TimeAxis
from app.language.conditions.suggestions import Speller, advice
from app.language.errors import Place, QueryError, echo
from app.language.parse.text import fold_name, spell_name, spell_text
from app.language.schema import Schema

_QUOTES = '"`‘’“”'


class Catalog:
    def __init__(self, schema: Schema) -> None:
        self.axes = [_axis(position, column) for position, column in enumerate(schema.columns)]
        self._exact = {axis.name: axis for axis in self.axes}
        self._folded = {fold(axis.name): axis for axis in self.axes}

    def get(self, name: str) -> Axis | None:
        return self._exact.get(name) or self._folded.get(fold_name(name))

    def find(self, name: str, place: Place = None) -> Axis:
        axis = self.get(name)
        if axis is None:
            raise self._unknown(name, place)
        return axis

    def find_in(self, table: str, name: str, dataset: str, place: Place) -> Axis:
        """The column `table.name`."""
        if fold_name(table) == fold_name(dataset):
            return self.find(name, place)
        if dotted := self.get(f"{table}.{name}"):
            return dotted
        detail = f"{echo(table)} is not this dataset; write the column's name alone"
        raise QueryError("unknown_table", detail, place)

    def misspelt_at(self, text: str, position: int) -> tuple[Axis, range] | None:
        """A column whose name stands around `position`, in a form that SQL does not read as one.

        It lacks its quotes, or has other marks between its words.
        """
        for axis in self.axes:
            words = "[-_. ]".join(map(re.escape, re.split("[-_. ]", axis.name)))
            pattern = re.compile(rf"""(?<![\w"'`]){words}(?!\w)""", re.IGNORECASE)
            reach = len(axis.name) + 1
            found = pattern.search(text, max(position - reach, 0), position + reach + 1)
            if not (found and found.start() <= position < found.end()):
                continue
            if spell_name(found[0]) != found[0] and not ("." in found[0] and self.get(found[0])):
                return axis, range(*found.span())
        return None

    def _unknown(self, name: str, place: Place) -> QueryError:
        problem = f"there is no column {echo(spell_name(name))}"
        bare = name.strip(_QUOTES)
        if place is not None and (value := self._categories.get(fold_name(bare))):
            detail = f"{problem}; a value takes straight single quotes: {spell_text(value)}"
            return QueryError("unknown_column", detail, place, [spell_text(value)])
        nearest = self._speller.nearest(name)
        some = [axis.sql for axis in self.axes[:LISTED]]
        detail = f"{problem}; {advice(list(map(spell_name, nearest)), some, len(self.axes))}"
        if place is not None and not nearest:
            detail += f". If it is a value, use single quotes: {echo(spell_text(bare))}"
        return QueryError("unknown_column", detail, place, nearest)

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self._exact)

    @cached_property
    def _categories(self) -> dict[str, str]:
        axes = [axis for axis in self.axes if isinstance(axis, CategoryAxis)]
        return {fold(label): label for axis in axes for label in axis.labels}


def _axis(position: int, column: SchemaColumn) -> Axis:
    match column.type:
        case "category":
            return CategoryAxis(position, column)
        case "boolean":
            return BooleanAxis(position, column)
        case "integer":
            return IntegerAxis(position, column)
        case "number":
            return NumberAxis(position, column)
        case "date":
            return DateAxis(position, column)
        case "time":
            return TimeAxis(position, column)


# A schema is frozen but not hashable, so it is known by its identity for as long as it lives.
_catalogs: dict[int, Catalog] = {}


def catalog_of(schema: Schema) -> Catalog:
    catalog = _catalogs.get(id(schema))
    if catalog is None:
        catalog = _catalogs[id(schema)] = Catalog(schema)
        weakref.finalize(schema, _catalogs.pop, id(schema), None)
    return catalog
