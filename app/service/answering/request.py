"""What an analyst asks, and what they get."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.language import Dialect
from app.service.errors import ServiceError

Body = dict[str, Any]
Reply = Body | ServiceError


@dataclass(frozen=True)
class Query:
    where: str | None = None
    sql: str | None = None
    group_by: Sequence[str] | None = None
    tolerance: int | None = None
    max_cost: float | None = None
    unchecked: bool = False
    params: Sequence[Any] | dict[str, Any] | None = None
    """For a statement."""
    stop_at: float | None = None
    sampling: bool = False
    dialect: Dialect = None
    spend: float | None = None
    """For a statement: a share of the budget, to narrow it with."""

    def require_coherent(self) -> None:
        if self.tolerance is not None and self.unchecked:
            detail = "an unchecked answer has no interval; leave out either tolerance or unchecked"
            raise ServiceError("invalid_query", detail)
        if self.spend is not None and (self.tolerance is not None or self.unchecked):
            detail = "spend chooses its own purchase; leave out tolerance and unchecked"
            raise ServiceError("invalid_query", detail)

    def to_json(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None and v is not False}


def body_of(reply: Reply) -> Body:
    if isinstance(reply, ServiceError):
        raise reply
    return reply
