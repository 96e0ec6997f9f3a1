"""The parent of `--workers`: it replaces those that die, and gives up only on a lasting fault."""

import logging
import signal
import socket
import time
from collections import Counter

import uvicorn
from uvicorn.supervisors.multiprocess import Multiprocess, Process

from app.logs import log
from app.settings import SettingsError
from app.storage.opening import UnreachableError, open_database

_FAILED_STARTS = 3
_RETRY_SECONDS = 1.0
_STOPPED_FROM_OUTSIDE = (0, -signal.SIGTERM, -getattr(signal, "SIGKILL", signal.SIGTERM))


class Supervisor(Multiprocess):
    def __init__(self, config: uvicorn.Config, listener: socket.socket, database_url: str) -> None:
        super().__init__(config, sockets=[listener])
        self._database_url = database_url
        self._have_served: set[Process] = set()
        self._failed_starts: Counter[int] = Counter()
        self._next_try, self._waiting = 0.0, False
        self._fault: SettingsError | None = None

    def run(self) -> None:
        """Raises `SettingsError`, once the other workers have drained, if one cannot start."""
        super().run()
        if self._fault is not None:
            raise self._fault

    def keep_subprocess_alive(self) -> None:
        self._have_served &= set(self.processes)
        # Uvicorn keeps both ends of each worker's pipe. It would not see that a worker had died
        # during a ping, and would wait out the whole timeout, deaf to signals.
        for worker in self.processes:
            worker.child_conn.close()
        try:
            for place, worker in enumerate(self.processes):
                if not self.should_exit.is_set() and not self._is_well(worker):
                    self._replace(place, worker)
        except SettingsError as fault:
            self._fault = fault
            self.should_exit.set()

    def _is_well(self, worker: Process) -> bool:
        patience = self.config.timeout_worker_healthcheck
        if not worker.is_alive(patience):
            return False
        if worker not in self._have_served and worker.is_ready(patience):
            self._have_served.add(worker)
        return True

    def _replace(self, place: int, dead: Process) -> None:
        if time.monotonic() < self._next_try:
            return
        dead.kill()  # it may only be frozen
        dead.process.join()
        outage = self._waiting
        if not self._database_opens():
            return
        log("worker_died", logging.WARNING, worker=dead.pid, exit_code=dead.exitcode)
        failed = dead not in self._have_served and dead.exitcode not in _STOPPED_FROM_OUTSIDE
        self._failed_starts[place] = self._failed_starts[place] + 1 if failed and not outage else 0
        if self._failed_starts[place] >= _FAILED_STARTS:
            raise SettingsError("a worker could not start; the log above has the cause")
        self.processes[place] = Process(self.config, self.sockets)
        self.processes[place].start()

    def _database_opens(self) -> bool:
        """A worker cannot start without it, and that is no reason to stop the others."""
        try:
            open_database(self._database_url).close()
        except UnreachableError as error:
            if not self._waiting:
                log("worker_awaits_database", logging.WARNING, error)
            self._next_try, self._waiting = time.monotonic() + _RETRY_SECONDS, True
        else:
            self._waiting = False
        return not self._waiting
