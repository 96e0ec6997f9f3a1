"""A query's line in the history, which is written with its first charge at the latest."""

from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json

from mechanism.privacy.budget import WHOLE, as_share

UNFINISHED = (
    "this query paid for counts and has had no reply: it is still running, or it was cut short; "
    "ask it again, and what it paid for is not charged twice"
)
LOST = (
    "budget was set aside for this query, and the server failed before its answer was stored; "
    "that stays spent, or a failure could give an answer away"
)

_ABRIDGED_LENGTH = 400


@dataclass(eq=False)
class Receipt:
    """`query` is JSON, `cost` is in units, and `line` is its number in the history, once stored."""

    query: str
    cost: int = 0
    line: int | None = None

    def abridged(self) -> str:
        if len(self.query) <= _ABRIDGED_LENGTH:
            return self.query
        return as_text({"abridged": self.query[:_ABRIDGED_LENGTH] + "…"})


def charged(cost: int, spent: int) -> dict[str, float]:
    """The fields with which every reply ends."""
    return {"cost": as_share(cost), "budget_remaining": as_share(WHOLE - spent)}


def no_reply(why: str, cost: int, spent: int) -> str:
    """It has the shape of a grouped reply, which every reader of the history knows."""
    return as_text({"groups": [], "unfinished": True, "warnings": [why], **charged(cost, spent)})


def as_text(document: Any) -> str:
    return to_json(document).decode()
