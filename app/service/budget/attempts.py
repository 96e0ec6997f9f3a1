"""Stops a preparation that kills its process from doing so at every start.

An attempt is counted before it begins and taken back if the process lives to see it end. Each new
round of the survey starts the count afresh, so only deaths in one and the same step add up.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from app.storage import datasets
from app.storage.database import Store
from app.worker.modeller import InterruptedWorkError

MAX_DEATHS = 5


class KeepsDyingError(Exception):
    """The process has died `MAX_DEATHS` times in one step, most likely for want of memory."""


class Attempts:
    def __init__(self) -> None:
        self._not_taken_back: set[int] = set()  # the database was out of reach
        self._one_suspect = threading.Lock()

    @contextmanager
    def counted(self, store: Store, dataset_id: int) -> Iterator[None]:
        """`store` holds the lock on the preparation."""
        with store.read() as connection:
            deaths = datasets.attempts(connection, dataset_id)
        deaths = max(deaths - (dataset_id in self._not_taken_back), 0)
        if deaths >= MAX_DEATHS:
            raise KeepsDyingError
        with ExitStack() as held:
            # Those that died together go one at a time, so that the blame falls on the right one.
            if deaths:
                if not self._one_suspect.acquire(blocking=False):
                    raise InterruptedWorkError
                held.callback(self._one_suspect.release)
            with store.write() as connection:
                datasets.set_attempts(connection, dataset_id, deaths + 1)
            self._not_taken_back.add(dataset_id)
            held.callback(self._take_back, store, dataset_id)
            yield

    def _take_back(self, store: Store, dataset_id: int) -> None:
        with suppress(SQLAlchemyError):
            with store.write() as connection:
                counted = datasets.attempts(connection, dataset_id)
                datasets.set_attempts(connection, dataset_id, max(counted - 1, 0))
            self._not_taken_back.discard(dataset_id)
