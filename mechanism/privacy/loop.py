"""The loop of the paper's Figure 1, which every mechanism shares, and the door to all other reads.

A caller holds the dataset alone, asks for a reservation, makes it durable, reads, and makes the
outcome durable before showing it. If that is lost, the reservation is forfeited. `Session` does
this in memory; the server does it in a database.

    row_count_reservation → count_rows
    survey_reservation    → survey
    reservation           → decide, check_list, sweep
    purchase_reservation  → purchase
    direct_reservation    → direct
    sum_reservation       → buy_sum
"""

from collections.abc import Sequence
from dataclasses import replace

from mechanism.marginals import Questionnaire
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy import answers
from mechanism.privacy.answers import easy, exact, recalled, unchecked
from mechanism.privacy.claims import Claims
from mechanism.privacy.lists import Sweep, affords_list, check_list, sweep
from mechanism.privacy.noise import Noise
from mechanism.privacy.people import RowCount, count_rows, for_people, row_count_reservation
from mechanism.privacy.plan import Plan
from mechanism.privacy.proofs import UNPROVED, proved_counts
from mechanism.privacy.purchases import Sums, bought_sums, cell_answers, direct, purchase
from mechanism.privacy.reservations import (
    DEFAULT_MAX_COST,
    afford,
    direct_reservation,
    purchase_reservation,
    reservation,
    sum_reservation,
    survey_reservation,
)
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Round, Tally
from mechanism.sums import NoisySum, Sum

__all__ = [
    "DEFAULT_MAX_COST",
    "UNPROVED",
    "Claims",
    "RowCount",
    "Sums",
    "Sweep",
    "afford",
    "affords_list",
    "bought_sums",
    "buy_sum",
    "cell_answers",
    "check_list",
    "count_rows",
    "decide",
    "direct",
    "direct_reservation",
    "easy",
    "exact",
    "for_people",
    "proved_counts",
    "purchase",
    "purchase_reservation",
    "recalled",
    "reservation",
    "row_count_reservation",
    "sum_reservation",
    "survey",
    "survey_reservation",
    "sweep",
    "unchecked",
]

# Guesses are public, so making some that a hard query then leaves unused costs only time.
_GUESSED_AHEAD = 128


def survey(
    plan: Plan,
    table: PrivateTable,
    questions: Questionnaire,
    tally: Tally,
    noise: Noise,
    reserved: int | None = None,
) -> Round:
    """One round of the survey, at the charge that `survey_reservation` gave for this `tally`.

    Without `reserved` it is drawn at the questionnaire's own charge.
    """
    if reserved is not None:
        questions = replace(questions, charge=reserved)
    if not questions.charge:
        return Round(0, {"marginals": []})
    afford(questions.charge, tally)
    table.require_covered(plan.policy)
    return plan.survey(table, questions, noise)


def buy_sum(
    plan: Plan, table: PrivateTable, question: Sum, tally: Tally, noise: Noise, reserved: int
) -> NoisySum:
    """A noisy sum, at the charge that `sum_reservation` gave for this `tally`."""
    afford(reserved, tally)
    table.require_covered(plan.policy)
    return plan.release_sum(table, question, reserved, noise)


def decide(
    plan: Plan,
    model: Model,
    table: PrivateTable,
    predicates: Sequence[Predicate],
    tally: Tally,
    noise: Noise,
) -> list[Answer]:
    """Answer in order as far as one reservation reaches: up to and including the first hard query.

    `tally` is the one that the reservation was computed from. Never discard what this returns
    and ask again: that is a verdict for free. What the schema proves takes no flip.
    """
    proved = [exact(plan, each, impossible=table.domain.impossible) for each in predicates]
    flips = proved.count(None) and reservation(plan, tally, len(predicates), model=model).queries
    given: list[Answer] = []
    for number, (predicate, answer) in enumerate(zip(predicates, proved, strict=True)):
        if flips > 1 and number % _GUESSED_AHEAD == 0:
            model = model.ready_for(predicates[number : number + _GUESSED_AHEAD])
        if answer is None:
            if (flips := flips - 1) < 0:
                break
            table.require_covered(plan.policy)
            passed = plan.verdict(table, predicate, model, tally, noise)
            if passed is None:
                drawn = plan.release(table, predicate, tally, noise)
                return [*given, answers.hard(plan, predicate, tally, *drawn)]
            answer = easy(plan, *passed)
        given.append(answer)
    return given
