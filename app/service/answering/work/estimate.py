"""Estimate: the model's guesses as they are. It reads nothing and costs nothing."""

from app.service.answering.core import Core
from app.service.answering.work.base import Answering
from app.service.budget.work import Snapshot
from app.storage.datasets import State


class Estimate(Answering):
    def __init__(self, core: Core, state: State) -> None:
        super().__init__(core, state)
        self.settled = not core.light

    def _plan(self, snapshot: Snapshot) -> None:
        self.settled = self._take_present_model(snapshot)
