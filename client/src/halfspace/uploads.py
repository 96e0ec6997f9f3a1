"""Sending a file, and finding out what became of an upload whose reply was lost."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from halfspace import errors
from halfspace.progress import Report
from halfspace.transport import Transport, step
from halfspace.values import Json, encoded

READING = "The server is reading the file"
LOST_REPLY = "The server took the file, but its reply was lost, and any warnings with it."

_BLOCK_BYTES = 1 << 20
# A server that has lost its caller may still be storing the rows.
_POLLS, _POLL_SECONDS = 15, 1.0


class Body:
    """A file, after a line of JSON if there is a `head`."""

    def __init__(self, stream: IO[bytes], report: Report, head: Json | None = None) -> None:
        self._stream, self._report = stream, report
        self._line = b"" if head is None else encoded(head) + b"\n"
        self._size = stream.seek(0, os.SEEK_END)
        self.whole = False
        """All of it was handed to the network, so the server may have acted on it."""

    def post(self, transport: Transport, path: str, options: Json, method: str = "POST") -> Json:
        size = len(self._line) + self._size
        return dict(transport.send_file(method, path, self._blocks, size, options))

    def _blocks(self) -> Iterator[bytes]:
        stream, size = self._stream, self._size
        self.whole = False
        yield self._line
        stream.seek(0)
        while (block := stream.read(_BLOCK_BYTES)) and stream.tell() <= size:
            # The server takes the file once it has all of it, so this check comes first.
            if stream.tell() == size and stream.read(1):
                break
            self._report("Sending", stream.tell() / size)
            self.whole = stream.tell() == size
            yield block
        if stream.tell() != size:
            raise errors.DataError("The file changed while it was being sent. Send it again.")
        self._report(READING, None)


def has_data(transport: Transport, name: str) -> bool:
    try:
        view = transport.call("GET", f"/v1/datasets/{step(name)}")
    except errors.NotFoundError:
        return False
    return bool(view["status"] != "awaiting_data")


def require_free(transport: Transport, name: str) -> None:
    if has_data(transport, name):
        raise errors.IntegrityError(
            f"{name} has its data already. A dataset takes one file, once: choose another name.",
            {"code": "name_taken", "detail": f"there is already a dataset {name!r}"},
        )


def upload(
    transport: Transport, definition: Json, stream: IO[bytes], options: Json, report: Report
) -> list[str]:
    """Make the dataset `{name, schema, policy}`, or nothing. Returns the reader's warnings."""
    name, body = definition["name"], Body(stream, report, definition)
    require_free(transport, name)  # so that data found there afterwards is this upload's
    try:
        return list(body.post(transport, "/v1/uploads", options)["warnings"])
    except errors.UnavailableError as error:
        if error.problem:
            raise
        cause = str(error).splitlines()[0]
    if not body.whole:
        raise errors.UnavailableError(f"{cause}\nThe file was not sent, and nothing was stored.")
    report("No reply came; asking whether the file was taken", None)
    for _ in range(_POLLS):
        with suppress(errors.UnavailableError):
            if has_data(transport, name):
                return [LOST_REPLY]
        time.sleep(_POLL_SECONDS)
    raise errors.UnavailableError(
        f"{cause}\nThe file was sent, and it is not known whether the server took it. It is safe "
        f"to upload it again as {name}: a dataset takes one file, once."
    )
