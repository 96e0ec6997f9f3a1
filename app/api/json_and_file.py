"""A body that is one line of JSON and then a file, so that one request can carry both."""

from collections.abc import AsyncIterator
from typing import TypeVar

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from app.api.bodies import parse
from app.service.errors import ServiceError

Head = TypeVar("Head", bound=BaseModel)


async def split(
    body: AsyncIterator[bytes], model: type[Head], limit: int
) -> tuple[Head, AsyncIterator[bytes]]:
    """The first line, of at most `limit` bytes, and the file that has yet to be read."""
    start = b""
    async for block in body:
        start += block
        if b"\n" in block or len(start) > limit:
            break
    line, _, rest = start.partition(b"\n")
    if len(line) > limit:
        detail = f"the body's first line is over this server's limit of {limit:,} bytes"
        raise ServiceError("body_too_large", detail)
    try:
        head = model.model_validate(parse(line))
    except ServiceError as error:
        detail = f"send JSON on the first line, and then the file; {error.detail}"
        raise ServiceError(error.code, detail) from None
    except ValidationError as error:
        faults = [fault | {"loc": ("body", *fault["loc"])} for fault in error.errors()]
        raise RequestValidationError(faults) from None

    async def file() -> AsyncIterator[bytes]:
        yield rest
        async for block in body:
            yield block

    return head, file()
