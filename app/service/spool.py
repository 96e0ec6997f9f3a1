"""A file that the admin sends, for as long as it takes to read it."""

import os
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO

from app.ingest import FileRefusedError
from app.memory import release_memory
from app.service.core import Service
from app.service.errors import ServiceError


@asynccontextmanager
async def spooled(service: Service, body: AsyncIterator[bytes]) -> AsyncIterator[Path]:
    with _private_file() as (file, path):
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


@contextmanager
def _private_file() -> Iterator[tuple[IO[bytes], Path]]:
    """Where it can, it has no name, so that a crash leaves no rows behind."""
    descriptors = Path(f"/proc/{os.getpid()}/fd")
    if descriptors.is_dir():
        with tempfile.TemporaryFile() as file:
            yield file, descriptors / str(file.fileno())
    else:
        with tempfile.TemporaryDirectory(prefix="halfspace-") as folder:
            path = Path(folder, "upload")
            with path.open("wb") as file:
                yield file, path
