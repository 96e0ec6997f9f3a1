"""Verdicts on many counts at once, for `median`.

Under one reservation, `check_list` flips once for them all. If that is hard, commit it, and then
call `sweep` under a new reservation, and again after each hard count, until every count has passed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mechanism.errors import RefusalError, UnsupportedError
from mechanism.marginals import Counts
from mechanism.privacy import answers
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.claims import Claims
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.reservations import reservation
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge, Tally


class ListVerdict(NamedTuple):
    """If it is not `hard`, each guess is an easy answer. `tally` is the dataset's new one."""

    hard: bool
    charges: tuple[Charge, ...]
    tally: Tally


class Sweep(NamedTuple):
    """Count `position` of list `number` was hard, and those before it are easy answers.

    With no `answer` they all are, and `number` is one past the last list.
    """

    number: int
    position: int
    answer: Answer | None
    tally: Tally


def affords_list(plan: Plan, tally: Tally, quota: int = WHOLE) -> bool:
    """Whether a sweep could follow a hard verdict on a list. If not, start with the sweep."""
    verdict = _median(plan).charges[0].amount
    try:
        reservation(plan, Tally(tally.spent + verdict, tally.hard + 1), quota=quota - verdict)
    except RefusalError:
        return False
    return True


def check_list(
    plan: Plan, table: PrivateTable, lists: Sequence[Claims], tally: Tally, noise: Noise
) -> ListVerdict:
    """One flip on the largest error. A hard one counts toward the cap, and releases no count."""
    plan, opened = _median(plan), [claims.open_counts(plan) for claims in lists]
    if not any(map(len, opened)):
        return ListVerdict(False, (), tally)
    reservation(plan, tally)
    if not plan.is_hard_list(_errors(plan, table, lists, opened), noise):
        return ListVerdict(False, (), tally._replace(asked=tally.asked + 1))
    charges = tuple(charge for charge in plan.hard_charges(tally) if charge.kind == "verdict")
    spent = tally.spent + sum(charge.amount for charge in charges)
    return ListVerdict(True, charges, Tally(spent, tally.hard + 1, tally.asked + 1))


def sweep(
    plan: Plan, table: PrivateTable, lists: Sequence[Claims], tally: Tally, noise: Noise
) -> Sweep:
    """`loop.decide` for the counts in their order: a flip for each, up to the first hard one."""
    plan, opened = _median(plan), [claims.open_counts(plan) for claims in lists]
    if not any(map(len, opened)):
        return Sweep(len(lists), 0, None, tally)
    reservation(plan, tally)
    errors = _errors(plan, table, lists, opened)
    passed = plan.coin.first_hard(errors, noise)
    if passed is None:
        return Sweep(len(lists), 0, None, tally._replace(asked=tally.asked + len(errors)))
    number = int(np.searchsorted(np.cumsum(list(map(len, opened))), passed, side="right"))
    position = int(np.concatenate(opened)[passed])
    predicate = lists[number].checklist.predicate(position)
    answer = answers.hard(plan, predicate, tally, *plan.release(table, predicate, tally, noise))
    after = tally._replace(asked=tally.asked + passed).after([answer])
    return Sweep(number, position, answer, after)


def _errors(
    plan: Plan, table: PrivateTable, lists: Sequence[Claims], opened: Sequence[Counts]
) -> Counts:
    """Private. Each is the error of one count, so a neighbour moves it as it moves a count."""
    table.require_covered(plan.policy)
    tabulations = {claims.checklist.tabulation for claims in lists}
    cells = {tabulation: table.tabulate(tabulation) for tabulation in tabulations}
    errors = [
        np.abs(claims.checklist.sums(cells[claims.checklist.tabulation]) - claims.guesses)[chosen]
        for claims, chosen in zip(lists, opened, strict=True)
    ]
    return np.concatenate(errors)


def _median(plan: Plan) -> MedianPlan:
    if not isinstance(plan, MedianPlan):
        raise UnsupportedError(
            f"the {plan.policy.mechanism} mechanism gives no verdict on a list of counts"
        )
    return plan
