"""Every call to the service. Each request is authenticated, throttled, logged and counted."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from pydantic_core import to_jsonable_python

from app.failures import explained, status_of
from app.language import Schema
from app.language.postgres.parameters import infer_parameters
from app.logs import log, request_id
from app.metrics import Metrics
from app.pgwire import catalog
from app.pgwire.commands import Select
from app.pgwire.types import OF_LANGUAGE, Type, list_of
from app.service.answering import path, quotes, tables
from app.service.answering.request import Query
from app.service.core import Service
from app.service.errors import ServiceError, no_dataset
from app.service.people.access import Caller, authenticate
from app.throttle import Throttle

_METHOD = "PG"


class Request:
    def __init__(self, service: Service, metrics: Metrics, caller: Caller) -> None:
        self._service, self._metrics, self.caller = service, metrics, caller

    async def answer(
        self, select: Select, values: list[Any], fields: dict[str, Any]
    ) -> dict[str, Any]:
        reply = await path.answer(self._service, self.caller, _query(select, values, fields))
        self._metrics.count_answers([reply])
        if isinstance(reply, ServiceError):
            raise reply
        return reply

    async def quote(
        self, select: Select, values: list[Any], fields: dict[str, Any]
    ) -> dict[str, Any]:
        return await quotes.quote(self._service, self.caller, _query(select, values, fields))

    async def describe(self, select: Select, values: list[Any]) -> list[dict[str, Any]]:
        return await quotes.describe(self._service, self.caller, _query(select, values, {}))

    async def look_up(
        self, select: Select, values: list[Any], facts: catalog.Facts
    ) -> catalog.Found:
        schemas = await self._schemas()
        return await self._service.engine(
            self.caller, catalog.look_up, select.sql, values, schemas, facts
        )

    async def parameters(self, select: Select) -> list[tuple[Type, bool]]:
        """The type of each, and whether the result's columns can be found without its value."""
        sql, count = select.sql, select.parameters
        if select.of_catalog:
            kinds = await self._service.engine(self.caller, catalog.parameter_types, sql, count)
            return [(kind, False) for kind in kinds]
        found = await self._service.engine(
            self.caller, infer_parameters, sql, count, await self._schemas()
        )
        return [
            (list_of(OF_LANGUAGE[p.type]) if p.is_list else OF_LANGUAGE[p.type], p.is_compared)
            for p in found
        ]

    async def require_granted(self, datasets: Sequence[str]) -> None:
        if datasets and (lost := set(datasets) - (await self._schemas()).keys()):
            raise no_dataset(min(lost))

    async def _schemas(self) -> dict[str, Schema]:
        return await self._service.quick(tables.schemas, self._service, self.caller)


class Gateway:
    def __init__(self, service: Service, throttle: Throttle, metrics: Metrics) -> None:
        self._service, self._throttle, self._metrics = service, throttle, metrics
        self.settings = service.settings

    @asynccontextmanager
    async def request(self, route: str, token: str) -> AsyncIterator[Request]:
        """Whatever goes wrong inside leaves as a ServiceError."""
        started, identity = time.perf_counter(), request_id.set(secrets.token_hex(8))
        caller, failure = None, None
        try:
            caller = await authenticate(self._service, token)
            if caller is None:
                detail = "the password must be your token; this one is unknown, revoked or replaced"
                raise ServiceError("unauthorized", detail)
            with self._throttle.admit(caller.analyst_id):
                yield Request(self._service, self._metrics, caller)
        except Exception as error:
            raise (failure := explained(error)) from None
        except asyncio.CancelledError:
            failure = ServiceError("canceled", "the client has gone, or the server is stopping")
            raise
        finally:
            code, seconds = failure and failure.code, time.perf_counter() - started
            status = status_of(code) if code else 200
            self._metrics.count_request(_METHOD, route, status, seconds)
            line: dict[str, Any] = {
                "method": _METHOD,
                "route": route,
                "status": status,
                "code": code,
            }
            log("request", **line, ms=round(seconds * 1000, 1), caller=caller and caller.name)
            request_id.reset(identity)


def _query(select: Select, values: list[Any], fields: dict[str, Any]) -> Query:
    """Values are as JSON has them, since the history keeps the request."""
    params = to_jsonable_python(values[: select.parameters]) or None
    return Query(sql=select.sql, params=params, dialect="postgres", **fields)
