"""HTTP connections that offer each request the short way of `regulars` before the application.

uvicorn still reads every request, and keeps their order, the time limits and the shutdown.
"""

import asyncio
from typing import Any, cast

from starlette.types import ASGIApp, Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from app.api.regulars import Regular, Regulars

# A body that takes longer goes the usual way, which knows when to give up on it.
_BODY_SECONDS = 0.1


class Connection(HttpToolsProtocol):
    _regulars: Regulars
    _awaiting_body: tuple[Regular, asyncio.TimerHandle] | None = None
    _usual: RequestResponseCycle | None = None
    """The request that the application has in hand."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, _Joining(transport)))
        self._regulars = self.app_state.setdefault("regulars", Regulars())

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        """uvicorn calls this with a request's head, once all before it have their replies."""
        simple = cycle.more_body and not (cycle.waiting_for_100_continue or self.flow.write_paused)
        if simple and (regular := self._regulars.recognise(cast(Scope, cycle.scope))):
            self._awaiting_body = regular, self.loop.call_later(_BODY_SECONDS, self.pass_on, cycle)
        else:
            self.pass_on(cycle, app)

    def on_message_complete(self) -> None:
        super().on_message_complete()
        if self._awaiting_body is not None:
            (regular, timer), self._awaiting_body = self._awaiting_body, None
            timer.cancel()
            cycle = self.cycle
            # After the other sockets are read: like work in a row runs from the processor's cache.
            exchange = _Exchange(self, cycle)
            self.loop.call_soon(regular.ask, cast(Scope, cycle.scope), cycle.body, exchange)

    def pass_on(self, cycle: RequestResponseCycle, app: Any = None) -> None:
        self._awaiting_body, self._usual = None, cycle
        super()._start_asgi_task(cycle, app or self.app)

    def on_response_complete(self) -> None:
        if (cycle := self._usual) is not None:
            self._usual = None
            self._regulars.notice(cast(Scope, cycle.scope))
        super().on_response_complete()


class _Exchange:
    def __init__(self, connection: Connection, cycle: RequestResponseCycle) -> None:
        self._connection, self._cycle = connection, cycle

    def reply(self, headers: bytes, body: bytes) -> None:
        cycle, transport = self._cycle, self._connection.transport
        if transport.is_closing():
            return
        usual = b"".join([b"%s: %s\r\n" % pair for pair in cycle.default_headers])
        last = b"" if cycle.keep_alive else b"connection: close\r\n"
        head = b"HTTP/1.1 200 OK\r\ncontent-length: %d\r\n" % len(body)
        transport.write(b"".join((head, usual, headers, last, b"\r\n", body)))
        cycle.response_started = cycle.response_complete = True
        if not cycle.keep_alive:
            transport.close()
        self._connection.on_response_complete()

    def pass_on(self, app: ASGIApp | None = None) -> None:
        self._connection.pass_on(self._cycle, app)


class _Joining:
    """uvicorn writes a reply's head and body apart, which wakes the client twice.

    Here a head waits for the next write, but no longer than the event loop's present round.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._loop, self._head = transport, asyncio.get_running_loop(), b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif data[:12] == b"HTTP/1.1 200" and data[-4:] == b"\r\n\r\n":
            self._head = data
            self._loop.call_soon(self._flush)
            return
        self._transport.write(data)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
