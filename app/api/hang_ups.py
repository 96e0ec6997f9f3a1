"""Stopping a request whose client has gone."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Request

from app.service.errors import ServiceError


@asynccontextmanager
async def until_hang_up(request: Request) -> AsyncIterator[None]:
    """Cancels the block if the client hangs up. The request's body must have been read."""
    deadline = asyncio.timeout(None)

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        deadline.reschedule(0)

    try:
        async with deadline:
            watching = asyncio.create_task(watch())
            try:
                yield
            finally:
                watching.cancel()
    except TimeoutError:
        if not deadline.expired():
            raise
        raise ServiceError("bad_request", "the sender hung up") from None
