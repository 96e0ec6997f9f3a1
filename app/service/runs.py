"""What one turn will do and what it may cost, worked out from public state alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from app.language import Refused
from app.service.access import Caller
from app.service.cache import Dataset
from app.service.errors import no_dataset
from app.service.worklist import Item, Outcome, Want
from app.storage import answers, people
from app.storage.datasets import State
from mechanism.errors import RefusalError
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.plan import Plan
from mechanism.records import Answer, Stake


class ModelBehindError(Exception):
    """The worker has yet to take in `cuts` halfspaces. Nothing has been reserved."""

    def __init__(self, cuts: int) -> None:
        self.cuts = cuts


@dataclass
class Run:
    """`fresh` are the counts that need the private table. They have a `stake` or a `refusal`."""

    wants: Sequence[Want]
    tolerance: int
    repeats: dict[bytes, Answer]
    fresh: dict[bytes, Predicate]
    stake: Stake | None = None
    refusal: Refused | None = None
    model: Model = field(default_factory=Model)
    guesses: dict[bytes, Outcome] = field(default_factory=dict)

    def outcomes(self, decided: dict[bytes, Answer]) -> list[Outcome]:
        """The outcomes of the first wants, as far as `decided` reaches."""
        known, outcomes = dict(self.repeats), list[Outcome]()
        for want in self.wants:
            if want.item.query.unchecked:
                outcomes.append(self.guesses[want.key])
            elif want.key in known:
                outcomes.append(known[want.key])
            elif (answer := decided.get(want.key)) is not None:
                outcomes.append(answer)
                if answer.kind == "hard":
                    break  # what follows needs the next model
                known[want.key] = answer.repeated()
            elif self.refusal is not None:
                outcomes.append(self.refusal)
            else:
                break
        return outcomes


def quota(connection: Connection, state: State, caller: Caller) -> int:
    """What the caller may still spend. Their grant may have gone while they waited."""
    if caller.analyst_id is None:
        return WHOLE
    grant = people.grant(connection, state.id, caller.analyst_id)
    if grant is None:
        raise no_dataset(state.name)
    return grant.quota


def sort_out(connection: Connection, dataset: Dataset, wants: Sequence[Want]) -> Run:
    """Tell the repeats from the fresh counts. All `wants` have one tolerance, or none."""
    tolerance = min(wants[0].item.query.tolerance or answers.PLAIN, dataset.plan.rows)
    checked = {want.key: want.predicate for want in wants if not want.item.query.unchecked}
    repeats = answers.repeats(connection, dataset.id, checked, tolerance)
    fresh = {key: predicate for key, predicate in checked.items() if key not in repeats}
    return Run(wants, tolerance, repeats, fresh)


def set_stake(run: Run, dataset: Dataset, state: State, quota: int) -> None:
    try:
        if run.fresh and run.tolerance:
            run.stake = direct_stake(dataset.plan, state, run.wants[0].item, run.tolerance, quota)
        elif run.fresh:
            loop.stake(dataset.plan, state.tally, quota=quota)  # a refusal waits for no model
            run.model = _model(dataset, state)
            run.stake = loop.stake(dataset.plan, state.tally, len(run.fresh), quota, run.model)
    except RefusalError as error:
        run.refusal = Refused(error.code, str(error))


def direct_stake(plan: Plan, state: State, item: Item, tolerance: int, quota: int) -> Stake:
    limit = loop.DEFAULT_MAX_COST if item.query.max_cost is None else item.query.max_cost
    amount = loop.direct_stake(plan, state.tally, tolerance, item.question.group_by, limit, quota)
    return Stake(amount, queries=0)


def set_guesses(run: Run, dataset: Dataset, state: State) -> None:
    for want in run.wants:
        if want.item.query.unchecked:
            try:
                run.guesses[want.key] = loop.unchecked(_model(dataset, state), want.predicate)
            except RefusalError as error:
                run.guesses[want.key] = Refused(error.code, str(error))


def _model(dataset: Dataset, state: State) -> Model:
    model = dataset.modeller.current(state.halfspaces)
    if model is None:
        raise ModelBehindError(state.halfspaces)
    return model
