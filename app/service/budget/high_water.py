"""Noticing that the database was restored from a backup, by its high-water marks.

Every read of a private table follows a committed reservation, an easy answer's too. So a dataset's
mark counts its reservations, and is raised between that commit and the read. A crash there leaves
the mark behind the database, with nothing read. A backup taken there holds the open reservation,
which is forfeited. One more mark counts the times that the admin has taken access away.

Each server also copies the database's counts into its own marks, so it knows what others did,
and what was deleted.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from app.logs import log
from app.service.errors import ServiceError
from app.settings import SettingsError
from app.storage import datasets, people, populations, private_rows
from app.storage.database import Database, LockBusyError, Store
from app.storage.datasets import State
from app.storage.marks import REVOCATIONS, Mark, Marks
from mechanism.privacy.budget import WHOLE

_LOCK_SECONDS = 0.1
_REVOCATIONS_KEY = 0  # of its lock: no dataset has this id


class Behind(NamedTuple):
    """What a restore has undone."""

    asked: list[State]
    deleted: list[State]
    forgotten: list[str]
    """The names of the marks of datasets whose upload the database lacks."""
    revocations: int
    """The mark, if the database is behind it, and else 0."""

    def __bool__(self) -> bool:
        return any(self)

    def __str__(self) -> str:
        named = {
            "asked": [state.name for state in self.asked],
            "deleted": [state.name for state in self.deleted],
            "uploaded": [read_name(mark)[0] for mark in self.forgotten],
        }
        parts = [f"{what}: {', '.join(names)}" for what, names in named.items() if names]
        return "; ".join(parts + ["access was taken away"] * bool(self.revocations))


class _Reading(NamedTuple):
    marks: dict[str, Mark]
    states: dict[str, State]
    revocations: int
    secret: bytes

    def behind(self) -> Behind:
        counted = self.marks.get(REVOCATIONS, Mark()).level
        behind = Behind([], [], [], counted if self.revocations < counted else 0)
        for name, mark in sorted(self.marks.items()):
            state = self.states.get(name)
            if state is None or state.status == "awaiting_data":
                if mark.level and name != REVOCATIONS:
                    behind.forgotten.append(name)
            elif mark.deleted and not state.deleted:
                behind.deleted.append(state)
            elif _hands_back(state, mark):
                behind.asked.append(state)
        return behind

    def ahead(self) -> Iterator[State]:
        """One that was written off may stay below its mark. It then has no say over that mark."""
        for name, state in self.states.items():
            if _mark_of(state) > self.marks.get(name, Mark()):
                yield state


class HighWater:
    """Raises `SettingsError` if the marks cannot be kept."""

    def __init__(self, database: Database, state_dir: Path) -> None:
        self._database, self._state_dir = database, state_dir
        self._documented: dict[str, int] = {}
        """By mark, the revision whose fingerprints its document is known to hold."""
        self.restored = False
        """It stays set: what the process holds in memory came from the database that is gone."""
        with database.read() as connection:
            self._follow(private_rows.fingerprint_key(connection))

    def _follow(self, secret: bytes) -> None:
        self._secret, self.marks = secret, Marks(self._state_dir, secret)
        self.marks.require_writable()

    def behind(self) -> Behind:
        return self._read().behind()

    def require_level(self) -> None:
        """Before serving."""
        if behind := self.behind():
            raise SettingsError(
                "this database is behind its high-water marks, so it was restored from a backup. "
                f"Since that backup: {behind}. Serving it would hand back spent budget or access. "
                "If it is an old copy, correct HALFSPACE_DATABASE_URL. Otherwise run `halfspace "
                "restored`, with --keep for each dataset that nobody has asked since. "
                f"The marks are in {self.marks.folder}"
            )

    def require_serving(self) -> None:
        if self.restored:
            detail = (
                "the database was restored from a backup, so this server answers nothing; "
                "the admin must stop it, run `halfspace restored`, and start it again"
            )
            raise ServiceError("unavailable", detail)

    def check(self, state: State) -> None:
        """Before a reservation, under the dataset's lock."""
        mark = self.marks.read(mark_name(state))
        if mark.deleted or _hands_back(state, mark):
            self._stop_serving(f"asked or deleted: {state.name}")
        self.require_serving()

    def advance(self, store: Store, state: State) -> None:
        """After a reservation is committed, under the dataset's lock."""
        self.marks.write(mark_name(state), _mark_of(state), partial(_remains, store, state.id))

    def advance_revocations(self) -> None:
        with (
            self._database.locked(_REVOCATIONS_KEY, _LOCK_SECONDS) as store,
            store.read() as connection,
        ):
            if (count := people.revocations(connection)) > self.marks.read(REVOCATIONS).level:
                self.marks.write(REVOCATIONS, Mark(count))

    def watch(self) -> None:
        """Notice a restore, or else catch up with other servers and put the marks on the disk."""
        reading = self._read()
        self.marks.flush(reading.marks)
        # A mark that was read in the middle of its write could look too high, but only once.
        if reading.behind() and (behind := self.behind()):
            self._stop_serving(str(behind))
        elif reading.secret != self._secret:
            self._follow(reading.secret)
        else:
            self._catch_up(reading)

    def _catch_up(self, reading: _Reading) -> None:
        for state in reading.ahead():
            with suppress(LockBusyError), self._database.locked(state.id, _LOCK_SECONDS) as store:
                if _mark_of(state) > self.marks.read(mark_name(state)):
                    self.advance(store, state)
        for name, state in reading.states.items():
            if state.revision > self._documented.get(name, 0):
                with (
                    suppress(LockBusyError),
                    self._database.locked(state.id, _LOCK_SECONDS) as store,
                ):
                    self.marks.replace(name, self.marks.read(name), _remains(store, state.id))
                    self._documented[name] = state.revision
        if reading.revocations > reading.marks.get(REVOCATIONS, Mark()).level:
            with suppress(LockBusyError):
                self.advance_revocations()

    def _read(self) -> _Reading:
        marks = self.marks.read_all()  # first, so that none can be newer than the states
        with self._database.snapshot() as connection:
            states = {mark_name(state): state for state in datasets.ever_made(connection)}
            secret = private_rows.fingerprint_key(connection)
            return _Reading(marks, states, people.revocations(connection), secret)

    def _stop_serving(self, since: str) -> None:
        if not self.restored:
            log("database_restored", logging.ERROR, since_the_backup=since)
        self.restored = True


def mark_name(state: State) -> str:
    """Not by its id, which a restored database may give to another dataset."""
    return f"{round(state.created_at * 1000)}-{state.name}"


def read_name(mark: str) -> tuple[str, float]:
    """The dataset's name, and when it was made."""
    milliseconds, _, name = mark.partition("-")
    return name, int(milliseconds) / 1000


def _mark_of(state: State) -> Mark:
    return Mark(state.reservations, state.deleted)


def _hands_back(state: State, mark: Mark) -> bool:
    """A budget that is written off has nothing to hand back, by any server's marks."""
    return state.reservations < mark.level and state.spent < WHOLE and not state.deleted


def _remains(store: Store, dataset_id: int) -> dict[str, Any]:
    """What a deletion would keep, so that a forgotten upload can be entered as a deleted one."""
    with store.read() as connection:
        definition = datasets.definition(connection, dataset_id)
        digests = [digest.hex() for digest in private_rows.fingerprints_of(connection, dataset_id)]
        membership = populations.membership(connection, dataset_id)._asdict()
    documents = {"schema": definition.schema, "policy": definition.policy}
    return documents | {"fingerprints": digests, "membership": membership}
