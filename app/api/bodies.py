"""Reading a request's body, within limits."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from fastapi import Request
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

from app.service.errors import ServiceError

# Checking a document costs far more for each value than for each byte.
MAX_VALUES, MAX_FIELDS = 300_000, 32

_BLOCK_BYTES = 1 << 20
_TOO_MANY_VALUES = f"the body has more than {MAX_VALUES:,} values; send less at once"


async def blocks(request: Request, limit: int, code: str, seconds: float) -> AsyncIterator[bytes]:
    """The body, or an error with `code` as soon as it is known to be over `limit` bytes."""
    too_large = f"the body is over this server's limit of {limit:,} bytes; send less at once"
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared[:30]) > limit:
        raise ServiceError(code, too_large)
    stream, block, size = request.stream(), bytearray(), 0
    while (chunk := await _next_chunk(stream, seconds)) is not None:
        size += len(chunk)
        if size > limit:
            raise ServiceError(code, too_large)
        block += chunk
        if len(block) >= _BLOCK_BYTES:
            yield bytes(block)
            block.clear()
    yield bytes(block)


async def _next_chunk(stream: AsyncIterator[bytes], seconds: float) -> bytes | None:
    try:
        async with asyncio.timeout(seconds):
            return await anext(stream, None)
    except TimeoutError:
        raise ServiceError("request_timeout", "the body stopped arriving; send it again") from None
    except ClientDisconnect:
        raise ServiceError("bad_request", "the body was cut short; send it again") from None


class JsonRequest(Request):
    """A request whose body has been read. It is JSON, whatever its Content-Type said."""

    def __init__(self, request: Request, body: bytes) -> None:
        others = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*others, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._bytes, self._document = body, parse(body) if body else None

    async def body(self) -> bytes:
        return self._bytes

    async def json(self) -> Any:
        return self._document


def _surely_too_many_values(body: bytes) -> bool:
    """Judged by punctuation, because parsing `[[],[],...]` takes thirty times its size."""
    if len(body) <= MAX_VALUES:
        return False
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    if unescaped.count(b'"') > 4 * MAX_VALUES:
        return True
    outside = b"".join(unescaped.split(b'"')[::2])
    return max(outside.count(b","), outside.count(b"[") + outside.count(b"{")) > MAX_VALUES


def parse(body: bytes) -> Any:
    if _surely_too_many_values(body):
        raise _invalid(_TOO_MANY_VALUES)
    try:
        # This parser refuses half of a surrogate pair, and deep nesting.
        root = [from_json(body.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)]
    except ValueError as error:
        raise _invalid(f"the body is not valid JSON: {error}") from None
    containers: list[Any] = [root]
    # A statement's parameters have any names, and there 2.0 is not 2.
    values, params = 0, root[0].get("params") if isinstance(root[0], dict) else None
    for container in containers:
        values += len(container)
        if values > MAX_VALUES:
            raise _invalid(_TOO_MANY_VALUES)
        if isinstance(container, dict) and len(container) > MAX_FIELDS and container is not params:
            raise _invalid("an object in the body has unknown fields; /docs lists the fields")
        members = container.items() if isinstance(container, dict) else enumerate(container)
        for key, value in members:
            if isinstance(value, dict | list):
                containers.append(value)
            elif isinstance(value, str) and "\0" in value:
                raise _invalid("text may not hold a NUL character")
            elif isinstance(value, float) and _is_whole(value) and container is not params:
                container[key] = int(value)  # in JSON, 1e6 is a whole number
    return root[0]


def _is_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**63


def _invalid(detail: str) -> ServiceError:
    return ServiceError("invalid_request", detail)
