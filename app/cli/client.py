"""The server at HALFSPACE_URL, through the Python client, with its errors as exit codes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import halfspace
from app.cli.failure import Exit, Failure
from app.cli.output import note
from app.cli.refusals import RefusedError
from halfspace.transport import DEFAULT_URL, Transport

__all__ = ["DEFAULT_URL", "Client", "explained"]

_EXITS = {
    halfspace.AuthenticationError: Exit.NOT_ALLOWED,
    halfspace.InterfaceError: Exit.USAGE,
    halfspace.UnavailableError: Exit.UNREACHABLE,
}


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except halfspace.Error as error:
        if error.problem:
            raise RefusedError(error.problem) from None
        raise Failure(str(error), _EXITS.get(type(error), Exit.FAILED)) from None


class Client:
    def __init__(self) -> None:
        with explained():
            self.transport = Transport(retries=0, on_wait=note)
        self.url, self.exposed = self.transport.url, self.transport.exposed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.transport.close()

    def call(self, method: str, path: str, body: object = None) -> Any:
        with explained():
            return self.transport.call(method, path, body)
