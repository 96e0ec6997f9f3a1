"""What only the admin's token may do, and the planner, which is open to all."""

import io
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from halfspace import errors
from halfspace.dataset import Dataset
from halfspace.progress import Report, reporting
from halfspace.transport import Transport, step
from halfspace.values import Json

Data = Any
"""A file's path, its bytes, or a frame of pandas or Polars."""
Schema = Json | str | os.PathLike[str]

MODEST_SHARE = 0.1

_BLOCK_BYTES = 1 << 20


class Admin:
    """Replies are the API's JSON, as dicts."""

    def __init__(self, transport: Transport, progress: bool | Report = True) -> None:
        self._transport, self._call, self._progress = transport, transport.call, progress

    def plan(self, rows: int, schema: Schema | None = None, **policy: Any) -> Json:
        """What a policy buys, with `advice` and a `recommended_policy`. It touches no data."""
        body = {"rows": rows, "policy": policy, "schema": schema and _loaded(schema)}
        return dict(self._call("POST", "/v1/plans", body))

    def draft(self, data: Data, **options: Any) -> Json:
        """`schema`, `rows` and `warnings`. Review the schema: it was read from private rows."""
        with _opened(data) as stream:
            return self._send("POST", "/v1/drafts", stream, options)

    def upload(
        self,
        name: str,
        data: Data,
        schema: Schema,
        policy: Json,
        *,
        wait: bool = True,
        **options: Any,
    ) -> Dataset:
        """Make a dataset, whose rows, schema and policy are then fixed for good.

        `options` are the reader's, and `allow_duplicate`. After a refusal, call it again.
        """
        dataset, path = Dataset(self._transport, name, self._progress), _path(name)
        definition = {"schema": _loaded(schema), "policy": policy}
        with _opened(data) as stream:
            try:
                self._call("POST", "/v1/datasets", {"name": name, **definition})
            except errors.IntegrityError:
                if dataset.info()["status"] != "awaiting_data":
                    raise
                self._call("PATCH", path, definition)
            reply = self._send("PUT", f"{path}/data", stream, options)
        for text in reply["warnings"]:
            warnings.warn(text, errors.Warning, stacklevel=2)
        if wait:
            dataset.wait()
        return dataset

    def retry(self, dataset: str) -> None:
        """Prepare a failed dataset again."""
        self._call("POST", f"{_path(dataset)}/retry")

    def delete(self, dataset: str) -> None:
        """Erase its rows, answers and model. The ledger stays."""
        self._call("DELETE", _path(dataset))

    def analysts(self) -> list[Json]:
        return list(self._call("GET", "/v1/analysts")["items"])

    def add_analyst(self, name: str) -> str:
        """Their token, which is given only this once."""
        return str(self._call("POST", "/v1/analysts", {"name": name})["token"])

    def new_token(self, analyst: str) -> str:
        """The old one stops working, and a revoked analyst is let back in."""
        return str(self._call("POST", f"/v1/analysts/{step(analyst)}/rotate")["token"])

    def revoke_token(self, analyst: str) -> None:
        self._call("DELETE", f"/v1/analysts/{step(analyst)}")

    def grants(self, dataset: str) -> list[Json]:
        return list(self._call("GET", f"{_path(dataset)}/grants")["items"])

    def grant(self, dataset: str, analyst: str, share: float | None = None) -> Json:
        """`share` caps their spending: by default what it was, or 10% for a new grant."""
        if share is None:
            caps = {each["analyst"]: each["budget_share"] for each in self.grants(dataset)}
            share = caps.get(analyst, MODEST_SHARE)
        path = f"{_path(dataset)}/grants/{step(analyst)}"
        return dict(self._call("PUT", path, {"budget_share": share}))

    def remove_grant(self, dataset: str, analyst: str) -> None:
        self._call("DELETE", f"{_path(dataset)}/grants/{step(analyst)}")

    def spending(self, dataset: str) -> list[Json]:
        """Who spent what, the largest first. The survey's `analyst` is None."""
        return list(self._call("GET", f"{_path(dataset)}/spending")["by"])

    def ledger(self, dataset: str) -> Iterator[Json]:
        """Every charge, the oldest first."""
        return self._transport.pages(f"{_path(dataset)}/ledger", limit=1000)

    def _send(self, method: str, path: str, stream: IO[bytes], options: Json) -> Json:
        if self._transport.exposed:
            text = f"{self._transport.url} is not HTTPS, so the rows cross the network unencrypted"
            warnings.warn(text, errors.Warning, stacklevel=3)
        size = stream.seek(0, os.SEEK_END)
        with reporting(self._progress) as report:

            def blocks() -> Iterator[bytes]:
                stream.seek(0)
                while (block := stream.read(_BLOCK_BYTES)) and stream.tell() <= size:
                    # The server takes the file once it has all of it, so this check comes first.
                    if stream.tell() == size and stream.read(1):
                        break
                    report("Sending", stream.tell() / size)
                    yield block
                if stream.tell() != size:
                    raise errors.DataError("the file changed while it was being sent")

            return dict(self._transport.send_file(method, path, blocks, size, options))


def _path(dataset: str) -> str:
    return f"/v1/datasets/{step(dataset)}"


def _loaded(schema: Schema) -> Any:
    return schema if isinstance(schema, dict) else json.loads(Path(schema).read_bytes())


def _opened(data: Data) -> IO[bytes]:
    if isinstance(data, str | os.PathLike):
        return open(data, "rb")
    if hasattr(data, "to_csv"):
        data = data.to_csv(index=False).encode()
    elif hasattr(data, "write_csv"):
        data = data.write_csv().encode()
    if not isinstance(data, bytes):
        raise TypeError("data is a file's path, its bytes, or a frame of pandas or Polars")
    return io.BytesIO(data)
