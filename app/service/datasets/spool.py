"""A file that the admin sends, for as long as it takes to read it."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import asdict
from pathlib import Path

from app.ingest import FileRefusedError
from app.memory import release_memory
from app.scratch import private_file
from app.service.core import Service
from app.service.errors import ServiceError


@asynccontextmanager
async def spooled(service: Service, body: AsyncIterator[bytes]) -> AsyncIterator[Path]:
    with private_file() as path, path.open("wb") as file:
        async for chunk in body:
            await service.quick(file.write, chunk)
        await service.quick(file.flush)
        yield path


@contextmanager
def reading() -> Iterator[None]:
    """Around a call to the reader: its refusal becomes the service's."""
    try:
        yield
    except FileRefusedError as error:
        problems = [asdict(problem) for problem in error.problems]
        raise ServiceError(error.code, str(error), problems=problems) from None
    finally:
        release_memory()
