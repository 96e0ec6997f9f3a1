"""The loop of the paper's Figure 1, which every mechanism shares.

A caller holds the dataset alone, asks for a `stake`, makes it durable, calls `decide`, and makes
the answers durable before showing them. If they are lost, the stake is forfeited. `Session` does
this in memory; the server does it in a database.
"""

from collections.abc import Sequence
from numbers import Integral

from mechanism.errors import BudgetExhaustedError, QuotaExhaustedError, TooCostlyError, in_rows
from mechanism.marginals import Questionnaire
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge, Round, Stake, Tally

DEFAULT_MAX_COST = 0.05

_STILL_FREE = "queries that were answered before still answer"


def survey(
    plan: Plan, table: PrivateTable, questions: Questionnaire, tally: Tally, noise: Noise
) -> Round:
    """One round of the opening survey. Make it durable, with its charge, before using it."""
    _afford(questions.charge, tally, WHOLE)
    return plan.survey(table, questions, noise)


def stake(
    plan: Plan, tally: Tally, queries: int = 1, quota: int = WHOLE, model: Model | None = None
) -> Stake:
    """What must be set aside before any verdict, or the refusal. It reads no private value.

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
    amount = sum(charge.amount for charge in plan.hard_charges(tally))
    _afford(amount, tally, quota)
    return Stake(amount, queries if left is None else min(queries, left))


def decide(
    plan: Plan,
    model: Model,
    table: PrivateTable,
    predicates: Sequence[Predicate],
    tally: Tally,
    noise: Noise,
) -> list[Answer]:
    """Answer in order as far as one stake reaches: up to and including the first hard query.

    `tally` is the one that the stake was computed from. Never discard what this returns and ask
    again: that would be a verdict for free.
    """
    answers = []
    for predicate in predicates[: stake(plan, tally, len(predicates), model=model).queries]:
        guess = plan.judge(table, predicate, model, tally, noise)
        if guess is not None:
            answers.append(Answer("easy", guess, _interval(plan, guess, plan.bound)))
            continue
        count = _clamped(plan, plan.measure(table, predicate, tally, noise))
        interval = _interval(plan, count, plan.bound)
        cut = plan.cut(predicate, count)
        answers.append(Answer("hard", count, interval, plan.hard_charges(tally), cut))
        break
    return answers


def direct_stake(
    plan: Plan,
    tally: Tally,
    tolerance: int,
    group_by: Sequence[int] = (),
    max_cost: float = DEFAULT_MAX_COST,
    quota: int = WHOLE,
) -> int:
    """The exact cost of `direct`, or the refusal. It reads no private value."""
    amount = _direct_charge(plan, tolerance, group_by)
    if not as_share(amount) <= max_cost:
        remedy = "" if tally.spent + amount > WHOLE else " or raise max_cost"
        raise TooCostlyError(
            f"a tolerance of {in_rows(tolerance)} costs {as_share(amount):.4g} of the budget, "
            f"above max_cost {max_cost:g}; widen the tolerance{remedy}"
        )
    _afford(amount, tally, quota)
    return amount


def direct(
    plan: Plan,
    table: PrivateTable,
    where: Predicate,
    tolerance: int,
    group_by: Sequence[int],
    noise: Noise,
) -> list[Answer]:
    """A noisy count of `where` in each cell of `group_by`, the last column varying fastest.

    The groups are disjoint by construction, so one charge, on the first answer, pays for them all.
    """
    charges = (Charge("direct", _direct_charge(plan, tolerance, group_by)),)
    counts = table.partition(where, group_by) if group_by else [table.count(where)]
    noisy = [_clamped(plan, count) for count in plan.direct_noise(counts, tolerance, noise)]
    return [
        Answer("direct", count, _interval(plan, count, tolerance), () if position else charges)
        for position, count in enumerate(noisy)
    ]


def unchecked(model: Model, predicate: Predicate) -> Answer:
    """The guess without the coin: free, and promised nothing."""
    return Answer("unchecked", model.guess(predicate), None)


def _direct_charge(plan: Plan, tolerance: int, group_by: Sequence[int]) -> int:
    if not isinstance(tolerance, Integral) or tolerance < 1:
        raise ValueError("tolerance must be a whole number of rows, at least 1")
    return plan.direct_charge(int(tolerance), partition=bool(group_by))


def _afford(amount: int, tally: Tally, quota: int) -> None:
    if tally.spent + amount > WHOLE:
        raise BudgetExhaustedError(
            f"this query may cost {as_share(amount):.4g} of the budget and "
            f"{as_share(WHOLE - tally.spent):.4g} is left; {_STILL_FREE}"
        )
    if amount > quota:
        raise QuotaExhaustedError(
            f"this query may cost {as_share(amount):.4g} of the budget and your share has "
            f"{as_share(max(quota, 0)):.4g} left; ask the admin for a larger budget_share"
        )


def _clamped(plan: Plan, count: int) -> int:
    return min(max(count, 0), plan.rows)


def _interval(plan: Plan, count: int, radius: int) -> tuple[int, int]:
    return max(count - radius, 0), min(count + radius, plan.rows)
