"""Running the server's processes."""

import gc
import logging
import os
import signal
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import uvicorn
from uvicorn.config import STARTUP_FAILURE
from uvicorn.supervisors import Multiprocess

from app import logs
from app.service.budget.high_water import HighWater
from app.service.people.tokens import first_admin_token
from app.settings import Settings, SettingsError
from app.storage.opening import UnreachableError, open_database

if TYPE_CHECKING:
    from fastapi import FastAPI

_SHORT_TOKEN = 16
_DRAIN_SECONDS, _RETRY_SECONDS = 20, 1


class Postgres(NamedTuple):
    """Where PostgreSQL's protocol is served."""

    listener: socket.socket
    folder: Path | None
    """Shared by the workers, if there are several."""


def serve(host: str, port: int, workers: int, pg_port: int | None = None) -> None:
    settings = Settings.from_environment()
    # Listen first: a token that is shown once must not be made by a start that then fails.
    with (
        listen(host, port) as listener,
        until_stopped(),
        nullcontext() if pg_port is None else listen(host, pg_port, "--pg-port") as pg_listener,
        nullcontext() if workers == 1 else _workers_folder() as folder,
    ):
        settings.pg_tls()  # a fault in it should stop the start, and not each worker
        postgres = None if pg_listener is None else Postgres(pg_listener, folder)
        with closing(open_database(settings.database_url)) as database:
            HighWater(database, settings.state_dir).require_level()
            if settings.admin_token is None and (token := first_admin_token(database)):
                print(f"Admin token (shown only this once): {token}", flush=True)
        config = configure(settings, workers, postgres)
        if settings.admin_token is not None and len(settings.admin_token) < _SHORT_TOKEN:
            logs.log("admin_token_is_short", logging.WARNING, advised_length=_SHORT_TOKEN)
        print(f"Halfspace is starting at {address(listener)}", flush=True)
        if postgres is not None:
            url = address(postgres.listener, "postgresql")
            print(f"PostgreSQL's clients can connect to {url}/halfspace", flush=True)
        started = _run_alone(config, listener) if workers == 1 else _run_workers(config, listener)
        if not started:
            raise SettingsError("the server could not start; the log above has the cause")


@contextmanager
def _workers_folder() -> Iterator[Path]:
    """Where the workers add up their metrics, and pass on requests to cancel."""
    with tempfile.TemporaryDirectory(prefix="halfspace-workers-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        yield Path(folder)


def _run_alone(config: uvicorn.Config, listener: socket.socket) -> bool:
    server = uvicorn.Server(config)
    server.run([listener])
    return server.started


def _run_workers(config: uvicorn.Config, listener: socket.socket) -> bool:
    """uvicorn replaces a worker that dies, and drains them all if one cannot start."""
    supervisor = Multiprocess(config, sockets=[listener])
    supervisor.run()
    return all(worker.exitcode != STARTUP_FAILURE for worker in supervisor.processes)


def _application(settings: Settings, postgres: Postgres | None) -> "FastAPI":
    """Runs in each serving process. A parent of workers never pays for this import."""
    from app.api.application import create_app
    from app.pgwire.listener import serving

    beside = None if postgres is None else partial(serving, *postgres, _DRAIN_SECONDS)
    application = create_app(settings, beside=beside)
    # The libraries leave a great many objects, which every full collection would walk again.
    gc.freeze()
    # A large reply is thousands of short lists, which are freed without any collection.
    gc.set_threshold(50_000)
    # A transaction gives up the interpreter's lock at each statement, and at the default of 5 ms
    # would wait that long each time for a thread that is parsing a batch.
    sys.setswitchinterval(0.0005)
    return application


def _worker(settings: Settings, postgres: Postgres | None) -> "FastAPI":
    try:
        _await_database(settings.database_url)
        return _application(settings, postgres)
    except Exception as error:
        logs.log("worker_failed", logging.ERROR, error)
        sys.exit(STARTUP_FAILURE)


def _await_database(url: str) -> None:
    """A worker that is replaced during an outage waits, since its failure would stop the others."""
    handler = signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it has nothing to drain yet
    with suppress(SettingsError):  # a lasting fault, which the application's start will report
        while True:
            try:
                open_database(url).close()
                break
            except UnreachableError as error:
                logs.log("worker_awaits_database", logging.WARNING, error)
                time.sleep(_RETRY_SECONDS)
    signal.signal(signal.SIGTERM, handler)


def configure(
    settings: Settings, workers: int = 1, postgres: Postgres | None = None
) -> uvicorn.Config:
    return uvicorn.Config(
        partial(_application if workers == 1 else _worker, settings, postgres),
        factory=True,
        workers=workers,
        lifespan="on",
        ws="none",
        access_log=False,  # it would show paths and query strings
        server_header=False,
        log_config=logs.configuration(settings.log_level),
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        timeout_worker_healthcheck=60,
    )


def listen(host: str, port: int, option: str = "--port") -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        message = f"cannot listen on {host} port {port}: {reason}; try another {option} or --host"
        raise SettingsError(message) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket, scheme: str = "http") -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


@contextmanager
def until_stopped() -> Iterator[None]:
    """Once it has drained, uvicorn raises the signal again, which would skip all clean-up."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
