"""The first release of a table whose people have several rows: a noisy count of its rows.

Store the policy that `for_people` gives, with the table. Then reserve `row_count_reservation`, call
`count_rows`, and plan from what it returns. Nothing before that may depend on the number of rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from mechanism.errors import BudgetExhaustedError, PolicyError
from mechanism.policy import MAX_ROWS, People, Policy
from mechanism.predicates import EVERYTHING
from mechanism.privacy.budget import ROW_COUNT, WHOLE, as_share, budget_of, laplace_charge
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import LAPLACE_SIGMA
from mechanism.records import Charge, Tally

# Scales are worked out in floating point with this much to spare, then priced exactly.
_HEADROOM = 1 + 1e-9


class RowCount(NamedTuple):
    """`rows` and `policy` are for `plan_for_people`. Both may be shown to anyone."""

    rows: int
    policy: Policy
    charge: Charge


def for_people(policy: Policy, max_rows: int, *, choose_mechanism: bool = False) -> Policy:
    """The policy for people of up to `max_rows` rows, with delta and the Rényi order fixed."""
    policy = replace(policy, people=People(max_rows))
    require_mechanism(policy)
    budget = budget_of(policy, MAX_ROWS)
    if budget.total <= 0:
        raise PolicyError(f"epsilon {policy.epsilon:g} buys nothing at delta {budget.delta:g}")
    people = People(max_rows, budget.order, choose_mechanism=choose_mechanism)
    return replace(policy, delta=budget.delta, people=people)


def require_mechanism(policy: Policy) -> None:
    if policy.people and policy.mechanism not in ("median", "gaussian", "laplace"):
        raise PolicyError(
            f"the {policy.mechanism} mechanism protects one row and needs the exact number of "
            "rows, so it cannot protect a person; use median, gaussian or laplace"
        )


def row_count_reservation(tally: Tally) -> int:
    """The cost of `count_rows`. A count that was lost stays spent, and the next costs the same."""
    if tally.spent + ROW_COUNT > WHOLE:
        raise BudgetExhaustedError("too little of the budget is left to count the rows")
    return ROW_COUNT


def count_rows(policy: Policy, table: PrivateTable, tally: Tally, noise: Noise) -> RowCount:
    """The noisy count, raised to at least one person's rows. `tally` omits its reservation."""
    amount, people = row_count_reservation(tally), policy.people
    if people is None or people.order is None:
        raise ValueError("the rows are counted under a policy from for_people")
    table.require_covered(policy)
    draw: Callable[[Sequence[int], float], list[int]]
    if policy.mechanism == "laplace":
        scale = _HEADROOM * policy.shift / (as_share(amount) * policy.epsilon)
        price, sigma, draw = laplace_charge(policy, scale), LAPLACE_SIGMA * scale, noise.laplace
    else:
        budget = budget_of(policy, MAX_ROWS)
        scale = _HEADROOM / math.sqrt(2 * Fraction(amount, WHOLE) * budget.for_one_row)
        price, sigma, draw = budget.count(scale), scale, noise.gaussian
    if price > amount:
        raise ArithmeticError("the row count would cost more than its charge")
    (noisy,) = draw([table.count(EVERYTHING)], scale)
    counted = replace(policy, people=replace(people, spent=tally.spent + amount, sigma=sigma))
    return RowCount(min(max(noisy, policy.shift), MAX_ROWS), counted, Charge("survey", amount))
