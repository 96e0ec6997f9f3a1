"""Keeps an outage from draining a budget, since each failed commit forfeits its reservation.

After a failure nothing is reserved until a larger write has succeeded. If commits go on failing
although such writes succeed, the pause between reservations doubles with each.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy.exc import SQLAlchemyError

from app.service.errors import ServiceError
from app.storage import answers
from app.storage.database import Store

_LEAST_BYTES = 256 << 10
_FAILURES_WITHOUT_PAUSE = 3
_LONGEST_PAUSE = 3600


class _Trouble(NamedTuple):
    failures: int = 0
    size: int = _LEAST_BYTES
    until: float = 0.0


class Outages:
    """Each dataset's entry is used under that dataset's lock."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._troubles: dict[int, _Trouble] = {}

    def suspect(self, dataset_id: int) -> None:
        """Someone left a reservation behind, perhaps for want of disk."""
        self._troubles.setdefault(dataset_id, _Trouble())

    def failed(self, dataset_id: int, size: int) -> None:
        """A commit of about `size` bytes did, after its reservation."""
        earlier = self._troubles.get(dataset_id, _Trouble())
        excess = earlier.failures + 1 - _FAILURES_WITHOUT_PAUSE
        until = self._clock() + min(2**excess, _LONGEST_PAUSE) if excess >= 0 else 0.0
        size = max(earlier.size, 2 * size)
        self._troubles[dataset_id] = _Trouble(earlier.failures + 1, size, until)

    def succeeded(self, dataset_id: int) -> None:
        self._troubles.pop(dataset_id, None)

    def require_sound(self, store: Store, dataset_id: int) -> None:
        """Call it before reserving."""
        if (trouble := self._troubles.get(dataset_id)) is None:
            return
        if self._clock() < trouble.until:
            raise _failing()
        try:
            with store.write() as connection:
                answers.rehearse(connection, dataset_id, trouble.size)
        except SQLAlchemyError as error:
            raise _failing() from error


def _failing() -> ServiceError:
    detail = (
        "the database is failing to store answers, so this query was not run and cost nothing; "
        "try again later, and tell the admin if it lasts"
    )
    return ServiceError("unavailable", detail)
