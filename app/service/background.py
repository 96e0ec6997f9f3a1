"""Work that no request waits for. Every server looks for it, so any can finish another's."""

import logging
import threading
import time
from contextlib import suppress

from app.logs import log
from app.service.budget import revising
from app.service.budget.reservations import forfeit, newly_exhausted, settled
from app.service.budget.survey import Surveyor
from app.service.cache import Dataset
from app.service.core import Service
from app.service.datasets import lifecycle
from app.storage import datasets
from app.storage.database import LockBusyError
from app.storage.datasets import State
from mechanism.warmup import compile_kernels

_LOOK_EVERY_SECONDS = 1.0
_PREPARATIONS_AT_ONCE = 3
_STOP_SECONDS = 10


class Background:
    def __init__(self, service: Service) -> None:
        self._service, self._surveyor = service, Surveyor(service)
        self._preparing: dict[int, threading.Thread] = {}
        self._watch = threading.Thread(target=self._keep_looking, name="background", daemon=True)

    def start(self) -> None:
        threading.Thread(target=compile_kernels, name="warmup", daemon=True).start()
        self._watch.start()

    def stop(self) -> None:
        """A fit that takes longer to notice is left behind: nothing depends on its finishing."""
        self._service.stopping.set()
        self._service.wake_background.set()
        deadline = time.monotonic() + _STOP_SECONDS
        self._watch.join(_STOP_SECONDS)
        for thread in list(self._preparing.values()):
            thread.join(max(deadline - time.monotonic(), 0))

    def _keep_looking(self) -> None:
        service = self._service
        while not service.stopping.is_set():
            try:
                self._look()
            except Exception as error:
                log("chores_postponed", logging.WARNING, error)
            service.wake_background.wait(_LOOK_EVERY_SECONDS)
            service.wake_background.clear()
        self._watch_marks()

    def _watch_marks(self) -> None:
        try:
            self._service.high_water.watch()
        except Exception as error:
            log("marks_postponed", logging.WARNING, error)

    def _look(self) -> None:
        self._watch_marks()
        if self._service.high_water.restored:
            return
        self._service.cache.trim()
        self._preparing = {k: thread for k, thread in self._preparing.items() if thread.is_alive()}
        held = self._service.cache.held()
        with self._service.database.read() as connection:
            states = datasets.unsettled(connection, also=held)
        present = {(state.id, state.revision) for state in states}
        # Withdrawn rows leave memory too, and a restored database may give an id to another.
        for lost, _ in {(each.id, each.revision) for each in held.values()} - present:
            self._service.cache.drop(lost)
            del held[lost]
        for state in states:
            try:
                with suppress(LockBusyError):
                    self._tend(state, held.get(state.id))
            except Exception as error:
                log("chores_postponed", logging.WARNING, error, dataset_id=state.id)

    def _tend(self, state: State, held: Dataset | None) -> None:
        service = self._service
        if state.deleted or state.status == "awaiting_data":
            service.cache.drop(state.id)
            with service.database.locked(state.id, seconds=0) as store:
                lifecycle.erase_leftovers(service, store, state.id)
        elif self._has_other_rows(state):
            with service.database.locked(state.id, seconds=0) as store:
                revising.erase_old_rows(service, store, state.id)
        elif state.status == "preparing":
            self._start_preparing(state.id)
        elif state.status == "failed" and state.reserved:  # it may have no plan to load
            with (
                service.database.locked(state.id, seconds=0) as store,
                store.write() as connection,
            ):
                forfeit(connection, datasets.get(connection, state.id))
        elif state.reserved or (held is not None and newly_exhausted(held, state)):
            dataset = held or service.cache.load(state)
            with service.database.locked(state.id, seconds=0) as store:
                with store.read() as connection:
                    state = datasets.get(connection, state.id)
                settled(store, dataset, state)
        elif held is not None and held.modeller.fitted is not None:
            held.modeller.reach(state.halfspaces, state.noisy_tables)  # another server's, perhaps

    def _has_other_rows(self, state: State) -> bool:
        with self._service.database.read() as connection:
            return datasets.has_other_rows(connection, state.id)

    def _start_preparing(self, dataset_id: int) -> None:
        if dataset_id in self._preparing:
            return
        # A thread that finds another server at work ends at once, and must not keep its place.
        if len(self._preparing) >= _PREPARATIONS_AT_ONCE:
            for key, thread in list(self._preparing.items()):
                thread.join(0.02)
                if not thread.is_alive():
                    del self._preparing[key]
        if len(self._preparing) < _PREPARATIONS_AT_ONCE:
            name, prepare = f"prepare-{dataset_id}", self._surveyor.prepare
            thread = threading.Thread(target=prepare, args=[dataset_id], name=name, daemon=True)
            thread.start()
            self._preparing[dataset_id] = thread
