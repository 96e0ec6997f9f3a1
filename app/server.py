"""Running the server's processes."""

import gc
import logging
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

import uvicorn

from app import logs
from app.service.budget import restoring
from app.service.budget.high_water import HighWater
from app.service.people.tokens import first_admin_token
from app.settings import Settings, SettingsError
from app.storage.opening import open_database
from app.supervisor import Supervisor

if TYPE_CHECKING:
    from fastapi import FastAPI

_SHORT_TOKEN = 16
_DRAIN_SECONDS = 20


def serve(host: str, port: int, workers: int) -> None:
    settings = Settings.from_environment()
    # Listen first: a token that is shown once must not be made by a start that then fails.
    with listen(host, port) as listener, until_stopped():
        with closing(open_database(settings.database_url)) as database:
            HighWater(database, settings.state_dir).require_level()
            if settings.admin_token is None and (token := first_admin_token(database)):
                print(f"Admin token (shown only this once): {token}", flush=True)
        config = configure(settings, workers)
        if settings.admin_token is not None and len(settings.admin_token) < _SHORT_TOKEN:
            logs.log("admin_token_is_short", logging.WARNING, advised_length=_SHORT_TOKEN)
        print(f"Halfspace is starting at {address(listener)}", flush=True)
        if workers > 1:
            with tempfile.TemporaryDirectory(prefix="halfspace-metrics-") as folder:
                os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder  # the workers add up their counts
                Supervisor(config, listener, settings.database_url).run()
            return
        server = uvicorn.Server(config)
        server.run([listener])
        if not server.started:
            raise SettingsError("the server could not start; the log above has the cause")


def after_restore(keep: list[str]) -> None:
    settings = Settings.from_environment()
    with closing(open_database(settings.database_url)) as database:
        done = restoring.recover(database, HighWater(database, settings.state_dir), keep)
    print(f"Budgets written off: {', '.join(done.written_off) or 'none'}")
    if done.deleted:
        print(f"Deleted again, as they were after the backup: {', '.join(done.deleted)}")
    if done.forgotten:
        print(f"Uploaded after the backup, and now listed as deleted: {', '.join(done.forgotten)}")
    revoked = ", ".join(done.revoked) or "none"
    print(f"Tokens revoked (rotate them to let analysts back in): {revoked}")
    print("Grants are as they were in the backup: check them before you rotate a token.")


def _application(settings: Settings) -> "FastAPI":
    """Runs in each serving process. A parent of workers never pays for this import."""
    from app.api.application import create_app

    application = create_app(settings)
    # The libraries leave a great many objects, which every full collection would walk again.
    gc.freeze()
    # A transaction gives up the interpreter's lock at each statement, and at the default of 5 ms
    # would wait that long each time for a thread that is parsing a batch.
    sys.setswitchinterval(0.0005)
    return application


def configure(settings: Settings, workers: int = 1) -> uvicorn.Config:
    return uvicorn.Config(
        partial(_application, settings),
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


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        message = f"cannot listen on {host} port {port}: {reason}; try another --port or --host"
        raise SettingsError(message) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def until_stopped() -> Iterator[None]:
    """Once it has drained, uvicorn raises the signal again, which would skip all clean-up."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
