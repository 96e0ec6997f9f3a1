"""Reserve, decide, commit: the only way from a query to the private table.

The dataset's lock is held over both transactions. So a reservation that the next holder finds was
abandoned, whatever became of its owner, and it is charged as the worst that it could have hidden.
"""

import logging
from collections.abc import Sequence

from sqlalchemy import Connection

from app.logs import log
from app.service import runs
from app.service.access import Caller, require_ready
from app.service.cache import Dataset
from app.service.core import PATIENCE, Service
from app.service.errors import unavailable
from app.service.runs import Run
from app.service.worklist import Want, Worklist
from app.storage import answers, datasets, ledger, releases
from app.storage.database import Store
from app.storage.datasets import State
from mechanism.errors import BudgetExhaustedError
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share
from mechanism.privacy.noise import Noise
from mechanism.records import Answer, Charge, Stake, Tally

_LEDGER_TEXT = 1_000


def take_turn(service: Service, dataset: Dataset, caller: Caller, work: Worklist) -> None:
    """Answer the next counts of `work`, up to the first hard one.

    If this raises `LockBusyError` or `ModelBehindError` it has done nothing and may be called
    again. After any other exception, nothing in `work` may be shown to anyone.
    """
    dataset.table()
    with service.database.locked(dataset.id, PATIENCE) as store:
        state = require_ready(settled_state(store, dataset))
        with store.read() as connection:
            quota = runs.quota(connection, state, caller)
            run = runs.sort_out(connection, dataset, work.next_wants())
        runs.set_stake(run, dataset, state, quota)
        runs.set_guesses(run, dataset, state)

        try:
            decided: dict[bytes, Answer] = {}
            if run.stake is not None:
                with store.write() as connection:
                    state = ledger.reserve(connection, state, run.stake, caller.analyst_id)
                decided = _decide(dataset, run, state.tally, service.noise)
            exchanges = work.record(run.outcomes(decided), state.spent)
            if decided or exchanges:
                with store.write() as connection:
                    state = _commit(connection, dataset, state, caller, run, decided, exchanges)
        except Exception as error:
            # The reservation stays open, and the reply is the same whatever the verdict was.
            log("answers_not_committed", logging.ERROR, error, dataset_id=dataset.id)
            raise unavailable() from None
    if run.stake is not None:
        dataset.modeller.reach(state.halfspaces)


def settled_state(store: Store, dataset: Dataset) -> State:
    """The state, with any abandoned reservation forfeited. The caller holds the lock."""
    with store.read() as connection:
        found = datasets.get(connection, dataset.id)
    if not found.reserved and not newly_exhausted(dataset, found):
        return found
    with store.write() as connection:
        state = forfeit(connection, found)
        if newly_exhausted(dataset, state):
            state = datasets.save(connection, state._replace(status="exhausted"))
    return state


def forfeit(connection: Connection, state: State) -> State:
    """Charge the open reservation, if there is one. The caller holds the lock."""
    if not state.reserved:
        return state
    log("forfeit", logging.WARNING, dataset_id=state.id, share=as_share(state.reserved))
    if state.reserved_queries:
        worst = state.tally.forfeiting(Stake(state.reserved, state.reserved_queries))
        state = state._replace(hard=worst.hard, asked=worst.asked)
    return ledger.settle(connection, state, [Charge("forfeit", state.reserved)], state.reserved_by)


def newly_exhausted(dataset: Dataset, state: State, tally: Tally | None = None) -> bool:
    if state.status != "ready":
        return False
    model = dataset.modeller.current(state.halfspaces)
    try:
        loop.stake(dataset.plan, tally or state.tally, model=model)
    except BudgetExhaustedError:
        return True
    return False


def _decide(dataset: Dataset, run: Run, tally: Tally, noise: Noise) -> dict[bytes, Answer]:
    """New answers by key, for the first of the run's fresh counts."""
    plan, table = dataset.plan, dataset.table()
    if not run.tolerance:
        given = loop.decide(plan, run.model, table, list(run.fresh.values()), tally, noise)
        return dict(zip(run.fresh, given, strict=False))

    question = run.wants[0].item.question
    given = loop.direct(plan, table, question.where, run.tolerance, question.group_by, noise)
    by_key = {want.key: answer for want, answer in zip(run.wants, given, strict=True)}
    # The partition has one charge. The first group may be a repeat, so the first new one bears it.
    charges = tuple(charge for answer in given for charge in answer.charges)
    return {
        key: by_key[key]._replace(charges=() if position else charges)
        for position, key in enumerate(run.fresh)
    }


def _commit(
    connection: Connection,
    dataset: Dataset,
    before: State,
    caller: Caller,
    run: Run,
    decided: dict[bytes, Answer],
    exchanges: Sequence[tuple[str, str]],
) -> State:
    analyst = caller.analyst_id
    tally = before.tally.after(list(decided.values()))
    state = before._replace(
        hard=tally.hard,
        asked=tally.asked,
        answered=before.answered + len(decided),
        history_lines=before.history_lines + len(exchanges),
    )
    charges: list[Charge] = []
    condition = None
    for key, answer in decided.items():
        if answer.charges:
            charges += answer.charges
            label = _label(next(want for want in run.wants if want.key == key), dataset)
            condition = label if len(label) <= _LEDGER_TEXT else label[:_LEDGER_TEXT] + "…"
            if answer.halfspace is not None:
                state = state._replace(halfspaces=state.halfspaces + 1)
                number = state.halfspaces
                releases.add_cut(connection, state.id, number, answer.halfspace, label, analyst)
    if newly_exhausted(dataset, state, tally):
        state = state._replace(status="exhausted")
    state = ledger.settle(connection, state, charges, analyst, condition)
    answers.add(connection, state.id, decided, run.tolerance)
    answers.add_history(connection, state.id, before.history_lines, analyst, exchanges)
    return state


def _label(want: Want, dataset: Dataset) -> str:
    query, columns = want.item.query, want.item.question.group_by
    if query.tolerance is None or not columns:
        return want.label()
    names = ", ".join(dataset.schema.columns[column].name for column in columns)
    return query.sql or f"{query.where or 'TRUE'} GROUP BY {names}"
