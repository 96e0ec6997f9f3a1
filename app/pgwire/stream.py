"""A client's socket as a stream of messages, each checked for size before it is read."""

import asyncio
import ssl
import struct
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from ipaddress import ip_address
from typing import TypeVar

from pygwire import messages
from pygwire.constants import StartupRequestCode
from pygwire.exceptions import ProtocolError
from pygwire.messages import PGMessage

from app.service.errors import ServiceError

M = TypeVar("M", bound=PGMessage)

UNAUTHENTICATED_BYTES = 10_000
"""The longest message from a client that has not yet shown a token."""

_BLOCK = 1 << 16
_REQUESTS: dict[int, type[PGMessage]] = {
    StartupRequestCode.SSL_REQUEST: messages.SSLRequest,
    StartupRequestCode.GSSENC_REQUEST: messages.GSSEncRequest,
    StartupRequestCode.CANCEL_REQUEST: messages.CancelRequest,
}


class Reader(asyncio.StreamReader):
    """It notices that the client has gone, even while nothing reads."""

    _deadline: asyncio.Timeout | None = None
    _gone = False

    def feed_eof(self) -> None:
        super().feed_eof()
        self._hang_up()

    def set_exception(self, exc: Exception) -> None:
        super().set_exception(exc)
        self._hang_up()

    @asynccontextmanager
    async def until_hang_up(self) -> AsyncIterator[None]:
        """Cancels the block, which then raises TimeoutError."""
        try:
            async with asyncio.timeout(0 if self._gone else None) as self._deadline:
                yield
        finally:
            self._deadline = None

    def _hang_up(self) -> None:
        self._gone = True
        if self._deadline is not None and not self._deadline.expired():
            self._deadline.reschedule(0)


class Stream:
    """A read raises EOFError once the client has gone. What is sent waits for `flush`."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, seconds: float
    ) -> None:
        self._reader, self._writer, self._seconds = reader, writer, seconds
        self._received, self._unsent = bytearray(), bytearray()

    @property
    def is_private(self) -> bool:
        """Whether it is encrypted, or never leaves this machine."""
        host = self._writer.get_extra_info("peername")[0]
        return self._writer.get_extra_info("ssl_object") is not None or ip_address(host).is_loopback

    async def read_opening(self) -> PGMessage:
        """The first messages have a code or a version where the later ones have a letter."""
        body = await self._body(UNAUTHENTICATED_BYTES)
        code = int.from_bytes(body[:4])
        if code not in _REQUESTS and code >> 16 != 3:
            raise violation("this port speaks version 3 of PostgreSQL's protocol")
        return _decoded(_REQUESTS.get(code, messages.StartupMessage), body)

    async def read(self, expected: Mapping[bytes, type[M]], limit: int) -> M:
        await self.flush_if_long()
        if (letter := await self._take(1)) not in expected:
            raise violation(f"a message of type {letter!r} cannot be sent here")
        return _decoded(expected[letter], await self._body(limit))

    def send(self, *sent: PGMessage) -> None:
        for message in sent:
            self._unsent += message.to_wire()

    async def flush(self) -> None:
        self._writer.write(bytes(self._unsent))
        self._unsent.clear()
        async with asyncio.timeout(self._seconds):
            await self._writer.drain()

    async def flush_if_long(self) -> None:
        if len(self._unsent) > _BLOCK:
            await self.flush()

    async def answer_encryption(self, context: ssl.SSLContext | None) -> None:
        """Start TLS, or decline if there is no `context`."""
        if self._received:  # it came in clear, and would pass for encrypted
            raise violation("data came before the reply to the request for encryption")
        self._writer.write(b"N" if context is None else b"S")
        if context is not None:
            await self._writer.start_tls(context)

    def close(self) -> None:
        """A client that does not read loses what is left."""
        if not self._writer.is_closing():
            self._writer.write(bytes(self._unsent))
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()
        self._writer.close()

    async def _body(self, limit: int) -> bytes:
        size = int.from_bytes(await self._take(4)) - 4
        if not 0 <= size <= limit:
            raise violation(f"a message may have at most {limit:,} bytes, and this has {size:,}")
        async with asyncio.timeout(self._seconds):
            return await self._take(size)

    async def _take(self, size: int) -> bytes:
        while len(self._received) < size:
            if not (block := await self._reader.read(_BLOCK)):
                raise EOFError
            self._received += block
        taken = bytes(self._received[:size])
        del self._received[:size]
        return taken


def violation(detail: str) -> ServiceError:
    return ServiceError("protocol_violation", detail)


def _decoded(kind: type[M], body: bytes) -> M:
    """The codec forgives a field that is cut short, so a message must also encode to its bytes."""
    try:
        message = kind.decode(memoryview(body))
        if kind is messages.StartupMessage or message.encode() == body:  # a name may come twice
            return message
    except (ProtocolError, struct.error, IndexError, UnicodeError):
        pass
    raise violation(f"a {kind.__name__} message is malformed, or its text is not UTF-8")
