"""What must be set aside before each read of the private table, or the refusal.

Nothing here reads a private value. A reservation is made durable before its read, and if the
outcome is lost, the whole reservation stays spent.
"""

from collections.abc import Sequence
from numbers import Integral

from mechanism.errors import (
    BudgetExhaustedError,
    QuotaExhaustedError,
    TooCostlyError,
    in_percent,
    in_rows,
)
from mechanism.marginals import Questionnaire
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, allowance, as_share
from mechanism.privacy.plan import Plan
from mechanism.records import Reservation, Tally
from mechanism.tabulation import Tabulation

DEFAULT_MAX_COST = 0.05

_STILL_FREE = "queries that were answered before still answer"
# A round that has shrunk further than this would measure nothing but its own noise.
_MOST_SHRINKING = 256


def survey_reservation(plan: Plan, questions: Questionnaire, tally: Tally) -> int:
    """A round's charge. After abandoned rounds, it and the later ones shrink alike to fit.

    It is 0 once too little of the survey's share is left, and the round is then empty.
    """
    if tally.spent >= WHOLE:
        raise BudgetExhaustedError("the whole budget is spent, so the survey cannot go on")
    left, planned = plan.survey_end - tally.spent, questions.charge + questions.later
    if left >= planned:
        return questions.charge
    return questions.charge * left // planned if left * _MOST_SHRINKING > planned else 0


def reservation(
    plan: Plan, tally: Tally, queries: int = 1, quota: int = WHOLE, model: Model | None = None
) -> Reservation:
    """The reservation for verdicts, up to the first hard one.

    Easy verdicts leak too, and the next hard one pays for them. So the dataset and the asker's
    remaining `quota` must each afford a hard verdict and its count before every flip.
    """
    left = plan.queries_left(tally)
    if left is not None and left <= 0:
        raise BudgetExhaustedError(f"the dataset has had all its planned queries; {_STILL_FREE}")
    if tally.hard >= plan.max_hard:
        raise BudgetExhaustedError(
            f"the dataset has used all {plan.max_hard} of its hard queries; {_STILL_FREE}"
        )
    if model is not None and model.exhausted:
        raise BudgetExhaustedError(
            f"no table agrees with the answers so far, so the mechanism has halted; {_STILL_FREE}"
        )
    amount = sum([charge.amount for charge in plan.hard_charges(tally)])
    afford(amount, tally, quota)
    return Reservation(amount, queries if left is None else min(queries, left))


def purchase_reservation(
    plan: Plan,
    tally: Tally,
    tabulation: Tabulation,
    tolerance: int | None = None,
    max_cost: float | None = None,
    quota: int = WHOLE,
) -> int:
    """The exact cost of `purchase`. Only a tolerance has a default `max_cost`."""
    if max_cost is None and tolerance is not None:
        max_cost = DEFAULT_MAX_COST
    return _bought(plan, tally, tolerance, bool(tabulation.shape), max_cost, quota)


def direct_reservation(
    plan: Plan,
    tally: Tally,
    tolerance: int,
    group_by: Sequence[int] = (),
    max_cost: float = DEFAULT_MAX_COST,
    quota: int = WHOLE,
) -> int:
    """The cost of `direct`, unless the schema proves its counts."""
    return _bought(plan, tally, tolerance, bool(group_by), max_cost, quota)


def sum_reservation(plan: Plan, tally: Tally, bound: int, share: float, quota: int = WHOLE) -> int:
    """The exact cost of `buy_sum`, for a sum with this bound."""
    amount = sum_price(share)
    plan.sum_sigma(bound, amount)  # refuses what the read would refuse, while nothing is spent
    afford(amount, tally, quota)
    return amount


def sum_price(share: float) -> int:
    if not as_share(1) <= share <= 1:
        raise ValueError("a sum's share of the budget must be above 0 and at most 1")
    return allowance(share)


def price(plan: Plan, tolerance: int | None, partition: bool) -> int:
    if tolerance is not None and (not isinstance(tolerance, Integral) or tolerance < 1):
        raise ValueError("tolerance must be a whole number of rows, at least 1")
    return plan.direct_charge(tolerance and int(tolerance), partition=partition)


def afford(amount: int, tally: Tally, quota: int = WHOLE) -> None:
    if amount <= min(WHOLE - tally.spent, quota):
        return
    cost = f"this query may cost {in_percent(as_share(amount))} of the budget"
    if tally.spent + amount > WHOLE:
        left = in_percent(as_share(WHOLE - tally.spent))
        raise BudgetExhaustedError(f"{cost} and {left} is left; {_STILL_FREE}")
    left = in_percent(as_share(max(quota, 0)))
    raise QuotaExhaustedError(f"{cost} and your share has {left} left; the admin can raise it")


def _bought(
    plan: Plan,
    tally: Tally,
    tolerance: int | None,
    partition: bool,
    max_cost: float | None,
    quota: int,
) -> int:
    amount = price(plan, tolerance, partition)
    if max_cost is not None and not as_share(amount) <= max_cost:
        what, remedy = "this table", "give a wide tolerance"
        if tolerance is not None:
            what, remedy = f"a tolerance of {in_rows(tolerance)}", "widen the tolerance"
        cost = f"{what} costs {in_percent(as_share(amount))} of the budget"
        left = max(min(WHOLE - tally.spent, quota), 0)
        if amount > left:
            spendable = in_percent(as_share(left))
            raise TooCostlyError(f"{cost}, and you have {spendable} to spend; {remedy}")
        raise TooCostlyError(
            f"{cost}, above the {in_percent(max_cost)} allowed; {remedy} or raise the cost limit"
        )
    afford(amount, tally, quota)
    return amount
