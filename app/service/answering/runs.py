"""What a transaction will do for one request and what it may cost, from public state alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection

from app.language import Refused
from app.service.answering.worklist import Outcome, Want
from app.service.cache import Dataset
from app.service.errors import no_dataset
from app.service.people.access import Caller
from app.storage import answers, people
from app.storage.answers import Found, Stored
from app.storage.datasets import State
from mechanism.errors import RefusalError
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.plan import Plan
from mechanism.records import Answer, Reservation


class ModelBehindError(Exception):
    """The worker has yet to take in so many halfspaces and tables. Nothing has been reserved."""

    def __init__(self, cuts: int, tables: int = 0) -> None:
        self.cuts, self.tables = cuts, tables


@dataclass
class Run:
    """`fresh` are the counts that need the private table. They have a `reservation` or a `refusal`.

    What the schema proves stands among the `repeats`.
    """

    wants: Sequence[Want]
    tolerance: int
    repeats: dict[bytes, Answer]
    fresh: dict[bytes, Predicate]
    reservation: Reservation | None = None
    refusal: Refused | None = None
    model: Model = field(default_factory=Model)
    guesses: dict[bytes, Outcome] = field(default_factory=dict)

    def outcomes(self, decided: dict[bytes, Answer]) -> list[Outcome]:
        """The outcomes of the first wants, as far as `decided` reaches."""
        given, outcomes = set[bytes](), list[Outcome]()
        for want in self.wants:
            if want.item.query.unchecked:
                outcomes.append(self.guesses[want.key])
            elif want.key in self.repeats:
                outcomes.append(self.repeats[want.key])
            elif (answer := decided.get(want.key)) is not None:
                outcomes.append(answer.repeated() if want.key in given else answer)
                if answer.kind == "hard":
                    break  # what follows needs the next model
                given.add(want.key)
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


def sort_out(
    connection: Connection, dataset: Dataset, wants: Sequence[Want], found: Found | None = None
) -> Run:
    """Tell the repeats from the fresh counts. All `wants` have one tolerance, or none."""
    plan, first = dataset.plan, wants[0].item
    tolerance = min(first.query.tolerance or answers.PLAIN, plan.rows)
    checked = {want.key: want.predicate for want in wants if not want.item.query.unchecked}
    if tolerance and not first.question.is_count:
        found = {}  # an aggregate's interval needs its counts from one table
    elif found is None:
        found = answers.find(connection, dataset.id, checked)
    run = Run(wants, tolerance, {}, {})
    for key, predicate in checked.items():
        if proved := dataset.exact(predicate, "direct" if first.buys else "easy"):
            run.repeats[key] = proved
        elif key in found and (stored := answers.repeated(found[key], tolerance)):
            run.repeats[key] = recalled(plan, stored)
        else:
            run.fresh[key] = predicate
    return run


def recalled(plan: Plan, stored: Stored) -> Answer:
    _, kind, count, low, high, stderr, unclipped = stored
    answer = loop.recalled(plan, kind, count, (low, high), stderr)
    return answer if unclipped is None else answer._replace(unclipped=unclipped)


def set_reservation(run: Run, dataset: Dataset, state: State, quota: int) -> None:
    try:
        if run.fresh:
            loop.reservation(dataset.plan, state.tally, quota=quota)  # a refusal waits for no model
            run.model = model_of(dataset, state)
            run.reservation = loop.reservation(
                dataset.plan, state.tally, len(run.fresh), quota, run.model
            )
    except RefusalError as error:
        run.refusal = Refused(error.code, str(error))


def set_guesses(run: Run, dataset: Dataset, state: State) -> None:
    for want in run.wants:
        if want.item.query.unchecked:
            try:
                model = model_of(dataset, state)
                run.guesses[want.key] = loop.unchecked(
                    model, want.predicate, dataset.plan, dataset.schema.domain.impossible
                )
            except RefusalError as error:
                run.guesses[want.key] = Refused(error.code, str(error))


def model_of(dataset: Dataset, state: State) -> Model:
    model = dataset.modeller.current(state.halfspaces, state.noisy_tables)
    if model is None:
        raise ModelBehindError(state.halfspaces, state.noisy_tables)
    return model
