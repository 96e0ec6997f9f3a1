"""What the language needs of a schema. `app.schema` sits above it, since rules are conditions."""

from collections.abc import Sequence
from typing import Protocol

from app.columns.types import SchemaColumn
from mechanism.domain import Domain


class Person(Protocol):
    @property
    def column(self) -> str: ...
    @property
    def constant(self) -> Sequence[str]: ...


class Schema(Protocol):
    @property
    def columns(self) -> Sequence[SchemaColumn]: ...
    @property
    def person(self) -> Person | None: ...
    @property
    def description(self) -> str | None: ...
    @property
    def weight(self) -> str | None: ...
    @property
    def max_rows(self) -> int: ...
    @property
    def domain(self) -> Domain: ...
