"""The plan for a table whose rows have been replaced. Nothing here reads a row.

Every read has its usual sensitivity on the version that it reads, so prices, the coin and the tally
carry on. But a neighbour may now lack a row, so the number of rows is private from here on.
"""

from dataclasses import replace
from typing import TypeVar

from mechanism.errors import RefusalError, in_rows
from mechanism.privacy.plan import Plan

AnyPlan = TypeVar("AnyPlan", bound=Plan)

BOUNDS = (10, 100, 1000)
"""On the rows that one revision changes. They are public, and so too coarse to be a count."""

_REVISABLE = "median", "gaussian", "laplace"


class RevisionRefusedError(RefusalError):
    code = "revision_refused"


def changes_left(mechanism: str, error_bound: int, changes: int) -> int | None:
    """What the bounds of further revisions may add up to. None if the mechanism takes none."""
    return error_bound // 2 - changes if mechanism in _REVISABLE else None


def revised(plan: AnyPlan, changes: int) -> AnyPlan:
    """The plan after one more revision, which changes at most so many rows."""
    if changes not in BOUNDS:
        raise RevisionRefusedError("the bound on the rows that change is 10, 100 or 1000")
    left = changes_left(plan.policy.mechanism, plan.bound, plan.changes)
    if left is None:
        raise RevisionRefusedError(
            f"the {plan.policy.mechanism} mechanism needs the exact number of rows, which a "
            "revision makes private; upload the file as a new dataset"
        )
    if changes > left:
        remedy = "state a smaller bound, or upload" if left >= BOUNDS[0] else "upload"
        raise RevisionRefusedError(
            f"the bounds of all revisions may add up to {in_rows(plan.bound // 2)}, half of the "
            f"error bound, and that leaves {left:,}; {remedy} the file as a new dataset"
        )
    return replace(plan, changes=plan.changes + changes)
