"""What the cores of one statement share. It has one for each dataset that it must read.

The last core drafts the reply, from its own values and those that the others have left here.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from app.language import Part, Refused, Statement
from app.service.answering import combining
from app.service.answering.core import Released, digest, octets, unchecked_because
from app.service.answering.request import Body
from mechanism.tabulation import Checklist

OF_A_PART = "dataset", "revision", "kind", "cost", "budget_remaining"


class Outcome(NamedTuple):
    """How one dataset's part has ended."""

    refusal: Refused | None
    provisional: bool
    cost: int


class Shared:
    """`name` is that of the statement's first table.

    A stored reply is found by `terms`, of which the first is the statement's normal form. If it
    rests on the rows of several datasets, it is also found by the `versions` of those.
    """

    def __init__(
        self,
        statement: Statement,
        name: str,
        terms: Sequence[object],
        versions: Sequence[object],
        *,
        is_staged: bool,
    ) -> None:
        self.is_staged = is_staged
        self.statement, self.name, self.terms = statement, name, terms
        self.versions = versions if len(versions) > 1 else ()
        self.parts = list(statement.parts)
        self.read = [n for n, part in enumerate(self.parts) if part.tabulations or part.needs_model]
        """The numbers of the parts that have a core."""
        self.outcomes: dict[str, Outcome] = {}
        self.outdated = False
        """Some part has changed since the last core's draft."""
        self.list_key = cache(_list_key)
        """Most parts of a series have the very same lists."""

    def hold(self, number: int, part: Part) -> None:
        self.parts[number], self.outdated = part, number != self.read[-1]

    def note(self, dataset: str, released: Released) -> None:
        cost = released.receipt.cost
        self.outcomes[dataset] = Outcome(released.refusal, released.provisional, cost)

    @property
    def has_paid(self) -> bool:
        return any(outcome.cost for outcome in self.outcomes.values())

    @property
    def caveats(self) -> list[str]:
        """Why the reply is less than was asked for, if it is."""
        found = []
        for dataset, outcome in self.outcomes.items():
            if outcome.refusal is not None:
                found.append(self.about(dataset, unchecked_because(cause(outcome.refusal.detail))))
            elif outcome.provisional:
                found.append(self.about(dataset, combining.NOT_COMBINED))
        return found

    def about(self, dataset: str, detail: str) -> str:
        return detail if len(self.parts) == 1 else f"{dataset}: {detail}"


def _list_key(checklists: tuple[Checklist, ...]) -> bytes:
    runs = ((c.tabulation.key, *map(octets, (c.order, c.starts, c.stops))) for c in checklists)
    return digest(b"list", *(part for four in runs for part in four))


def of_parts(parts: Sequence[Body]) -> Body:
    """The fields of a reply that has these `parts`. Each cost is a share of its own budget."""
    return {
        "cost": max(part["cost"] for part in parts),
        "budget_remaining": min(part["budget_remaining"] for part in parts),
        "revision": None,
        "parts": parts,
    }


def cause(detail: str) -> str:
    """Without the promise that earlier queries repeat: a statement's estimates may have changed."""
    return detail.partition("; queries that were answered")[0]
