"""The public half of preparing a dataset: choosing the survey's questions, and the first fit."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from app.logs import log
from app.storage import datasets, releases
from app.storage.database import Database
from app.worker.modeller import InterruptedWorkError
from mechanism.domain import Domain
from mechanism.marginals import Questionnaire
from mechanism.model.estimator import Estimator, Model
from mechanism.privacy.plan import Plan
from mechanism.records import Round

Draw = Callable[[int, Questionnaire], Round]
"""Gives the survey's round of this number, counted from 1, once it is committed."""

_REPORT_EVERY_SECONDS = 0.3


class Preparation:
    def __init__(self, database: Database, dataset_id: int, stop: threading.Event) -> None:
        self._database, self._id, self._stop = database, dataset_id, stop
        self._step, self._steps = 0, 1
        self._reported, self._next_report = 0.0, 0.0

    def run(self, plan: Plan, domain: Domain, draw: Draw) -> tuple[Estimator, Model]:
        """Carry on after whichever rounds are stored."""
        with self._database.read() as connection:
            rounds = releases.rounds(connection, self._id)
        self._step, self._steps = len(rounds), plan.survey_rounds + 1
        estimator = plan.estimator(domain, rounds)
        while (questions := estimator.next_round(self._progress)) is not None:
            self._step += 1
            estimator.add_round(draw(self._step, questions))
            self._progress(0.0)
        return estimator, estimator.model([], self._progress)

    def _progress(self, done: float) -> None:
        if self._stop.is_set():
            raise InterruptedWorkError
        overall = min((self._step + done) / self._steps, 0.99)
        if time.monotonic() < self._next_report or overall <= self._reported:
            return
        self._reported, self._next_report = overall, time.monotonic() + _REPORT_EVERY_SECONDS
        try:
            with self._database.write() as connection:
                wanted = datasets.report_progress(connection, self._id, overall)
        except SQLAlchemyError as error:
            log("progress_not_saved", logging.WARNING, error, dataset_id=self._id)
        else:
            if not wanted:
                raise InterruptedWorkError
