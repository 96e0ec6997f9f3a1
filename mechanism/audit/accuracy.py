"""How often an analyst who knows the table gets any answer outside its interval."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mechanism.audit.target import FLAGGED, SUPPORT_RECORDS, Target, table_with
from mechanism.domain import Column, Domain
from mechanism.errors import BudgetExhaustedError
from mechanism.predicates import Predicate, all_of, any_of, one_of
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer
from mechanism.session import Session

_SIDE = 6
_CUBE = Domain(tuple(Column(name, _SIDE) for name in "xyz"))
_PATIENCE = 10


def loop_misses(plan: MedianPlan, noise: Noise, runs: int, target: type[Target] = Target) -> int:
    """The runs with a wrong answer, when every guess is off by one row more than the bound.

    Smaller errors are never wrong, and larger ones meet the same entry of the coin.
    """
    truth = plan.rows // 2
    table = table_with(truth, plan.rows)
    misses = 0
    for _ in range(runs):
        answers = target(plan, table, noise).ask(truth - plan.bound - 1, _PATIENCE * plan.max_hard)
        misses += any(_is_wrong(answer, truth) for answer in answers if answer.interval)
    return misses


def purchase_misses(plan: Plan, noise: Noise, runs: int, kind: type[Session] = Session) -> int:
    """The runs in which a count is wrong, when bought again after 100 of its rows have left."""
    truth, tolerance = plan.rows // 2, 20
    before, after = table_with(truth + 100, plan.rows), table_with(truth, plan.rows - 100)
    misses = 0
    for _ in range(runs):
        session = kind(before, plan, noise=noise)
        session.ask_within(FLAGGED, tolerance, max_cost=1)
        session.revise(after, 100)
        misses += _is_wrong(session.ask_within(FLAGGED, tolerance, max_cost=1)[0], truth)
    return misses


def session_misses(
    plan: MedianPlan, noise: Noise, runs: int, rng: np.random.Generator
) -> tuple[int, float]:
    """The same through a whole `Session`, with its survey, fits and walks. Also returns the mean
    number of queries in a run whose guess the analyst did get outside the bound.

    The table lies on a plane of the cube, x + y + z ≡ 0, which no pair of columns shows.
    """
    plan = replace(plan, design=plan.design._replace(records=SUPPORT_RECORDS))
    x, y = np.divmod(np.arange(plan.rows) % _SIDE**2, _SIDE)
    table = PrivateTable(_CUBE, np.stack([x, y, -(x + y) % _SIDE]))
    cells = [
        all_of(one_of(_CUBE, column, [value]) for column, value in enumerate(cell))
        for cell in _CUBE.every_cell().T.tolist()
    ]
    occupied = [cell for cell in cells if table.count(cell)]
    misses = attacks = 0
    for _ in range(runs):
        session, wrong = Session(table, plan, rng=rng, noise=noise), False
        for _ in range(_PATIENCE * plan.max_hard):
            query = _badly_guessed(session, table, (occupied[i] for i in rng.permutation(_SIDE**2)))
            if query is None:
                break
            try:
                answer = session.ask(query)
            except BudgetExhaustedError:
                break
            attacks += answer.kind != "repeat"
            wrong |= _is_wrong(answer, table.count(query))
        misses += wrong
    return misses, attacks / runs


def _badly_guessed(
    session: Session, table: PrivateTable, cells: Iterable[Predicate]
) -> Predicate | None:
    """A union of underrated cells, just large enough to be guessed outside the bound."""

    def shortfall(query: Predicate) -> int:
        return table.count(query) - session.ask_unchecked(query).count

    chosen = []
    for cell in cells:
        if shortfall(cell) > 0:
            chosen.append(cell)
            if shortfall(query := any_of(chosen)) > session.plan.bound:
                return query
    return None


def _is_wrong(answer: Answer, truth: int) -> bool:
    return answer.interval is None or not answer.interval[0] <= truth <= answer.interval[1]
