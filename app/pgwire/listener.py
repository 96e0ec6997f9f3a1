"""Accepts PostgreSQL's clients, caps their number, and sees them off when the server stops."""

import asyncio
import logging
import socket
import ssl
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path

from pygwire.messages import AuthenticationOk, CancelRequest

from app.logs import log
from app.metrics import Metrics
from app.pgwire.cancelling import Cancellations
from app.pgwire.connection import Connection
from app.pgwire.errors import error_response
from app.pgwire.gateway import Gateway
from app.pgwire.session import Session
from app.pgwire.startup import Login, greet
from app.pgwire.stream import Reader, Stream
from app.service.core import Service
from app.service.errors import ServiceError
from app.throttle import Throttle

_LOGIN_SECONDS, _MOST_LOGGING_IN = 10, 128


@asynccontextmanager
async def serving(
    listener: socket.socket,
    folder: Path | None,
    drain_seconds: float,
    service: Service,
    throttle: Throttle,
    metrics: Metrics,
) -> AsyncIterator[None]:
    """`folder` is shared with the other workers, if there are any."""
    cancellations = Cancellations(folder)
    clients = _Clients(Gateway(service, throttle, metrics), cancellations)
    async with cancellations.listening():
        loop = asyncio.get_running_loop()
        server = await loop.create_server(clients.protocol, sock=listener, backlog=2048)
        try:
            yield
        finally:
            server.close()
            await clients.drain(drain_seconds)


class _Clients:
    def __init__(self, gateway: Gateway, cancellations: Cancellations) -> None:
        self._gateway, self._cancellations = gateway, cancellations
        self._settings = gateway.settings
        self._tls: ssl.SSLContext | None = gateway.settings.pg_tls()
        self._logging_in: dict[asyncio.Timeout, None] = {}
        self._per_token: Counter[str] = Counter()
        self._open: dict[asyncio.Task[None], Connection | None] = {}

    def protocol(self) -> asyncio.StreamReaderProtocol:
        reader = Reader()
        return asyncio.StreamReaderProtocol(reader, lambda _, writer: self._serve(reader, writer))

    async def _serve(self, reader: Reader, writer: asyncio.StreamWriter) -> None:
        """Whatever goes wrong ends this connection and nothing else."""
        task = asyncio.current_task()
        assert task is not None
        self._open[task] = None
        with closing(Stream(reader, writer, self._settings.wait_seconds)) as stream:
            try:
                # Or a client that vanishes would keep its place for ever.
                writer.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1
                )
                if (login := await self._greet(stream)) is not None:
                    async with reader.until_hang_up():
                        await self._converse(stream, login, task)
            except ServiceError as error:
                stream.send(error_response(error, "FATAL"))
            except asyncio.CancelledError:
                stopping = ServiceError("shutdown", "the server is stopping; connect again")
                stream.send(error_response(stopping, "FATAL"))
            except (EOFError, OSError):
                pass  # the client has gone, or took too long
            except Exception as error:
                log("connection_failed", logging.ERROR, error)
            finally:
                del self._open[task]

    async def drain(self, seconds: float) -> None:
        """Statements in hand get `seconds` to end."""
        for task, connection in self._open.items():
            if connection is None or not connection.stop_when_idle():
                task.cancel()
        if self._open:
            await asyncio.wait(self._open, timeout=seconds)
        for task in self._open:
            task.cancel()
        await asyncio.gather(*self._open, return_exceptions=True)

    async def _greet(self, stream: Stream) -> Login | None:
        """The oldest of too many is dropped, so that silent clients cannot keep others out."""
        async with asyncio.timeout(_LOGIN_SECONDS) as deadline:
            if len(self._logging_in) >= _MOST_LOGGING_IN:
                del self._logging_in[oldest := next(iter(self._logging_in))]
                if not oldest.expired():
                    oldest.reschedule(0)
            self._logging_in[deadline] = None
            try:
                opening = await greet(stream, self._tls, self._settings.pg_tls_proxy)
                if not isinstance(opening, CancelRequest):
                    return opening
                await self._cancellations.deliver(opening)
                return None
            finally:
                self._logging_in.pop(deadline, None)

    async def _converse(self, stream: Stream, login: Login, task: asyncio.Task[None]) -> None:
        async with self._gateway.request("connect", login.token):
            session = Session(self._gateway, login)
            if self._per_token[login.token] >= self._settings.pg_connections:
                detail = f"a token may have {self._settings.pg_connections} connections; close some"
                raise ServiceError("too_many_connections", detail)
        with (
            self._counted(login.token),
            self._cancellations.registered(session.cancel) as key,
        ):
            stream.send(AuthenticationOk(), key)
            connection = self._open[task] = Connection(stream, session, self._settings)
            await connection.serve()

    @contextmanager
    def _counted(self, token: str) -> Iterator[None]:
        self._per_token[token] += 1
        try:
            yield
        finally:
            self._per_token -= Counter([token])
