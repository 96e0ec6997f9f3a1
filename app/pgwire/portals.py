"""What a session holds by name: prepared statements, and portals, which cursors are too."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pygwire.messages import NoticeResponse

from app.pgwire.commands import Command
from app.pgwire.results import Column, Result, Row
from app.service.errors import ServiceError

_MOST_BYTES, _OVERHEAD_BYTES, _VALUE_BYTES = 16 << 20, 4096, 32


@dataclass
class Prepared:
    command: Command
    oids: list[int] = field(default_factory=list)
    """The types of its parameters. 0 is unspecified."""
    columns: list[Column] | None = None
    """As they were last described. The client reads later results by them."""
    margins: bool = False
    """Whether they include margins."""

    @property
    def size(self) -> int:
        return len(self.command.select.sql if self.command.select else "") + 8 * len(self.oids)


@dataclass
class Portal:
    """It runs at its first Execute. Later ones take more rows of the same result."""

    statement: Prepared
    parameters: list[Any] = field(default_factory=list)
    formats: list[int] | None = None
    """Of its columns. None in the simple protocol."""
    parameter_bytes: int = 0
    outlives_transaction: bool = False
    result: Result | None = None
    _taken: int = 0

    @property
    def size(self) -> int:
        rows = self.result.rows if self.result else []
        values = len(rows) * len(rows[0]) if rows else 0
        return self.statement.size + self.parameter_bytes + _VALUE_BYTES * values

    def take_rows(self, most: int | None) -> list[Row]:
        assert self.result is not None
        rows = self.result.rows[self._taken : None if most is None else self._taken + most]
        self._taken += len(rows)
        return rows

    def take_notices(self) -> list[NoticeResponse]:
        assert self.result is not None
        notices, self.result = self.result.notices, self.result._replace(notices=[])
        return list(notices)


Held = TypeVar("Held", Prepared, Portal)


class Named(Generic[Held]):
    """The one whose name is empty is replaced by the next."""

    def __init__(self, what: str) -> None:
        self._what = what
        self.held: dict[str, Held] = {}

    def add(self, name: str, new: Held) -> None:
        if name and name in self.held:
            raise ServiceError(f"duplicate_{self._what}", f"{self._what} {name[:63]!r} exists")
        self.drop(name)
        self.require_room(len(name) + new.size)
        self.held[name] = new

    def require_room(self, more: int = 0) -> None:
        sizes = (len(name) + each.size + _OVERHEAD_BYTES for name, each in self.held.items())
        if more + sum(sizes) > _MOST_BYTES:
            detail = f"this connection holds too many {self._what}s; close some"
            raise ServiceError("query_too_large", detail)

    def find(self, name: str) -> Held:
        if name not in self.held:
            raise ServiceError(f"unknown_{self._what}", f"there is no {self._what} {name[:63]!r}")
        return self.held[name]

    def drop(self, name: str) -> None:
        self.held.pop(name, None)
