"""The commonest request: the count of one condition, with no options.

It gives what `Counting` would, for a fraction of the work. Where that is not simple it does
nothing, and the request must be made again with `Counting`.
"""

from collections.abc import Iterable, Sequence

from app.language import Question, compile_question
from app.service import receipts, runs
from app.service.cache import Dataset
from app.service.queries import is_light
from app.service.receipts import Receipt
from app.service.turn import Bill, Turn
from app.service.work import Desk, Work
from app.storage import answers
from mechanism import predicates
from mechanism.errors import RefusalError
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.records import Answer, Stake


class Single(Work):
    """After its one turn it has a `reply`, as JSON, or else it has cost nothing."""

    reply = kind = ""
    _repeat: Answer | None = None
    _model: Model | None = None
    """It is set if there is a stake."""

    def __init__(self, where: str, question: Question) -> None:
        self._question, self._key = question, predicates.key(question.where)
        self._receipt = Receipt(receipts.as_text({"where": where}))

    @classmethod
    def of(cls, dataset: Dataset, where: str) -> "Single | None":
        """Quick enough for the event loop. Raises QueryError."""
        if not is_light(dataset, where):
            return None
        question = compile_question(dataset.schema, dataset.name, where=where)
        return None if dataset.exact(question.where) else cls(where, question)

    def __bool__(self) -> bool:
        return not self.reply

    @property
    def receipt(self) -> Receipt:
        return self._receipt

    def keys(self, most: int) -> Iterable[bytes]:
        return (self._key,)

    def plan(self, desk: Desk, quota: int) -> Stake | None:
        _, dataset, state, found = desk
        if self._key in found and (stored := answers.repeated(found[self._key], answers.PLAIN)):
            if not stored.unranged:
                self._repeat = runs.recalled(dataset.plan, stored)
            return None
        if (model := dataset.modeller.current(state.halfspaces, state.noisy_tables)) is None:
            return None
        try:
            stake = loop.stake(dataset.plan, state.tally, 1, quota, model)
        except RefusalError:
            return None
        self._model = model
        return stake

    def take(self, turn: Turn) -> None:
        self.take_all(turn, [(turn.asker, self)])

    @classmethod
    def take_all(cls, turn: Turn, works: Sequence[tuple[int | None, "Single"]]) -> None:
        """All the flips, and then all the replies: apart, each runs from the processor's cache.

        Of those who ask the same, the first who has a stake pays, and the later ones repeat.
        """
        model, spent = None, turn.tally.spent
        firsts: dict[bytes, Single] = {}
        askers: dict[bytes, int | None] = {}
        for asker, work in works:
            key = work._key
            if work._model is not None and key not in turn.decided and key not in firsts:
                model, firsts[key], askers[key] = work._model, work, asker
        if model is not None and turn.may_flip:
            fresh = {key: work._question.where for key, work in firsts.items()}
            turn.decide(model, fresh, lambda key: firsts[key]._bill(), askers)
        for asker, work in works:
            key, answer = work._key, work._repeat
            if firsts.get(key) is work:
                del firsts[key]
                answer = turn.decided.get(key)
            elif key in turn.decided and key not in firsts:
                answer = turn.decided[key].repeated()
            if answer is not None:
                turn.asker, spent = asker, spent + work._receipt.cost
                work._report(turn, answer, spent)

    def _report(self, turn: Turn, answer: Answer, spent: int) -> None:
        body = self._question.assemble((answer,), turn.plan.rows)
        body |= receipts.charged(self._receipt.cost, spent)
        self.kind, self.reply = answer.kind, receipts.as_text(body)
        turn.write(self._receipt, self.reply)

    def _bill(self) -> Bill:
        return Bill(self._receipt, self._question.label(0))
