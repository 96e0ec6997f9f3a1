"""Cancel requests. Each comes on a new connection, which any of the workers may accept."""

import asyncio
import os
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path

from pygwire.messages import BackendKeyData, CancelRequest

_KEY_BYTES = 4


class Cancellations:
    """Each worker listens in `folder`, on a Unix socket that is named for its process id."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._sessions: dict[bytes, Callable[[], None]] = {}

    @contextmanager
    def registered(self, cancel: Callable[[], None]) -> Iterator[BackendKeyData]:
        while (key := secrets.token_bytes(_KEY_BYTES)) in self._sessions:
            pass
        self._sessions[key] = cancel
        try:
            yield BackendKeyData(os.getpid(), key)
        finally:
            del self._sessions[key]

    async def deliver(self, request: CancelRequest) -> None:
        """Returns once it is done, so that it cannot hit the client's next statement."""
        if request.process_id == os.getpid():
            self._cancel(request.secret_key)
        elif self._folder is not None and len(request.secret_key) == _KEY_BYTES:
            with suppress(OSError):  # there is no such worker
                path = self._folder / f"{request.process_id}.socket"
                reader, writer = await asyncio.open_unix_connection(path)
                with closing(writer):
                    writer.write(request.secret_key)
                    await reader.read()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        if self._folder is None:
            yield
            return
        path = self._folder / f"{os.getpid()}.socket"
        async with await asyncio.start_unix_server(self._forwarded, str(path)):
            yield

    async def _forwarded(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            self._cancel(await reader.read(_KEY_BYTES))

    def _cancel(self, key: bytes) -> None:
        if (cancel := self._sessions.get(key)) is not None:
            cancel()
