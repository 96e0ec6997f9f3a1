"""What only the admin's token may do, and the planner, which is open to all."""

import io
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from halfspace import errors, uploads
from halfspace.dataset import Dataset
from halfspace.progress import Report, reporting
from halfspace.transport import Transport, step
from halfspace.values import Json

Data = Any
"""A file's path, its bytes, or a frame of pandas or Polars."""
Schema = Json | str | os.PathLike[str]


class Admin:
    """Replies are the API's JSON, as dicts."""

    def __init__(self, transport: Transport, progress: bool | Report = True) -> None:
        self._transport, self._call, self._progress = transport, transport.call, progress

    def plan(self, rows: int, schema: Schema | None = None, **policy: Any) -> Json:
        """What a policy buys, with `advice` and a `recommended_policy`. It touches no data.

        With `person` in the schema, nothing in that policy follows from `rows`.
        """
        body = {"rows": rows, "policy": policy, "schema": schema and _loaded(schema)}
        return dict(self._call("POST", "/v1/plans", body))

    def draft(self, data: Data, **options: Any) -> Json:
        """`schema`, `rows` and `warnings`. Review the schema: it was read from private rows.

        Beside the reader's options, `person` names the column that identifies people, or
        `protect="rows"` says that single rows are what to protect.
        """
        with self._sending(data) as (stream, report):
            return uploads.Body(stream, report).post(self._transport, "/v1/drafts", options)

    def check(self, data: Data, schema: Schema, **options: Any) -> Json:
        """What an upload would keep: `rows`, `warnings` and, with `person`, `dropped_rows`.

        Nothing is stored. The counts are exact, and for the admin alone.
        """
        with self._sending(data) as (stream, report):
            body = uploads.Body(stream, report, {"schema": _loaded(schema)})
            return body.post(self._transport, "/v1/checks", options)

    def upload(
        self,
        name: str,
        data: Data,
        schema: Schema | None = None,
        policy: Json | None = None,
        *,
        wait: bool = True,
        population: str | None = None,
        series: str | None = None,
        new_people: bool = False,
        **options: Any,
    ) -> Dataset:
        """Make a dataset, whose schema and policy are then fixed for good.

        `options` are the reader's, and `allow_duplicate`. A refusal makes nothing. A part of
        a `series` has by default the schema, policy and population of the latest part.
        """
        dataset = Dataset(self._transport, name, self._progress)
        definition = {"name": name, "schema": schema and _loaded(schema), "policy": policy}
        definition |= {"population": population, "series": series, "new_people": new_people}
        with self._sending(data) as (stream, report):
            remarks = uploads.upload(self._transport, definition, stream, options, report)
        for text in remarks:
            warnings.warn(text, errors.Warning, stacklevel=2)
        if wait and (fallback := (dataset.wait()["outlook"] or {}).get("fallback")):
            warnings.warn(fallback, errors.Warning, stacklevel=2)
        return dataset

    def revise(self, name: str, data: Data, changes: int, **options: Any) -> Json:
        """Replace a dataset's rows with `data`, on the same budget. The old rows are erased.

        At most `changes` kept rows may differ: 10, 100 or 1000. Analysts see that bound.
        `options` are the reader's, where they differ from the upload's. If no reply comes, look
        at the dataset's `revision` before trying again: an identical table is a revision too.
        """
        with self._sending(data) as (stream, report):
            path, query = f"{_path(name)}/revision", {"changes": changes, **options}
            reply = uploads.Body(stream, report).post(self._transport, path, query, "PUT")
        for text in reply["warnings"]:
            warnings.warn(text, errors.Warning, stacklevel=2)
        return reply

    def quote_upload(self, population: str = "default", **dataset: Any) -> Json:
        """The total `now` and `after` an upload, and any `refusal`. Nothing is stored.

        It takes the policy's `epsilon` and `delta`, and `series` and `new_people`.
        """
        return dict(self._call("POST", f"{_population(population)}/quotes", dataset))

    def populations(self) -> list[Json]:
        return list(self._call("GET", "/v1/populations")["items"])

    def population(self, name: str = "default") -> Json:
        """Its total `epsilon` and `delta`, their caps, and its `datasets`, deleted ones too."""
        return dict(self._call("GET", _population(name)))

    def cap(self, population: str = "default", **limits: float | None) -> Json:
        """Set `max_epsilon`, `max_delta` or both. None lifts one."""
        return dict(self._call("PUT", _population(population), limits))

    def report(self, population: str = "default") -> Json:
        """For an auditor: each dataset's promise, spending, revisions, access and downloads."""
        return dict(self._call("GET", f"{_population(population)}/report"))

    def require_free(self, name: str) -> None:
        """Raise `IntegrityError` if a dataset of that name has its data already."""
        uploads.require_free(self._transport, name)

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

    def new_token(self, analyst: str, restore_grants: bool = False) -> str:
        """The old one stops working. A revoked analyst is let back in, by default with no grant."""
        path = f"/v1/analysts/{step(analyst)}/rotate"
        return str(self._call("POST", path, restore_grants=restore_grants)["token"])

    def revoke_token(self, analyst: str) -> None:
        self._call("DELETE", f"/v1/analysts/{step(analyst)}")

    def grants(self, dataset: str) -> list[Json]:
        return list(self._call("GET", f"{_path(dataset)}/grants")["items"])

    def grant(self, dataset: str, analyst: str, share: float | None = None) -> Json:
        """`share` caps their spending: by default what it was, or 10% for a new grant."""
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

    @contextmanager
    def _sending(self, data: Data) -> Iterator[tuple[IO[bytes], Report]]:
        if self._transport.exposed:
            text = f"{self._transport.url} is not HTTPS, so the rows cross the network unencrypted"
            warnings.warn(text, errors.Warning, stacklevel=4)
        with _opened(data) as stream, reporting(self._progress) as report:
            yield stream, report


def _path(dataset: str) -> str:
    return f"/v1/datasets/{step(dataset)}"


def _population(name: str) -> str:
    return f"/v1/populations/{step(name)}"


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
