"""One client's state, and what each of its commands does.

Transactions only delimit settings and cursors. What was spent stays spent.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from app.pgwire import catalog, results
from app.pgwire import commands as c
from app.pgwire.errors import notice
from app.pgwire.gateway import Gateway, Request
from app.pgwire.portals import Named, Portal, Prepared
from app.pgwire.results import Column, Result
from app.pgwire.settings import SessionSettings
from app.pgwire.startup import Login
from app.pgwire.types import TEXT, example
from app.service.errors import ServiceError


class Session:
    def __init__(self, gateway: Gateway, login: Login) -> None:
        self._gateway, self._token = gateway, login.token
        self._database = login.parameters.get("database", "halfspace")[:63]
        self.settings = SessionSettings(login.parameters)
        self.statements, self.portals = Named[Prepared]("statement"), Named[Portal]("portal")
        self.in_transaction = False
        self._deadline: asyncio.Timeout | None = None

    def cancel(self) -> None:
        if self._deadline is not None and not self._deadline.expired():
            self._deadline.reschedule(0)

    def end_transaction(self) -> None:
        self.in_transaction = False
        self.settings.end_transaction()
        self.portals.held = {n: p for n, p in self.portals.held.items() if p.outlives_transaction}

    async def infer_parameters(self, statement: Prepared) -> list[Any]:
        """Gives a type to each parameter that has none. Returns values to describe it with."""
        found = []
        if (select := statement.command.select) is not None and select.parameters:
            async with self._request("describe") as request:
                found = await request.parameters(select)
        found += [(TEXT, True)] * (len(statement.oids) - len(found))
        statement.oids = [
            oid or kind.oid for oid, (kind, _) in zip(statement.oids, found, strict=True)
        ]
        return [example(oid, null) for oid, (_, null) in zip(statement.oids, found, strict=True)]

    async def describe(self, statement: Prepared, parameters: list[Any]) -> list[Column] | None:
        """It reads no rows and spends nothing."""
        async with self._request("describe") as request:
            columns = await self._columns(request, statement.command, parameters)
        statement.columns, statement.margins = columns, self.settings.margins
        return columns

    async def execute(self, portal: Portal, describe: bool) -> Result:
        """With `describe`, the client will be told the columns along with the rows."""
        async with self._request("execute") as request:
            return await self._result(request, portal, describe)

    @asynccontextmanager
    async def _request(self, route: str) -> AsyncIterator[Request]:
        async with self._gateway.request(route, self._token) as request:
            try:
                async with asyncio.timeout(self.settings.timeout) as self._deadline:
                    yield request
            except TimeoutError:
                detail = "the statement was canceled or timed out; what it had spent stays spent"
                raise ServiceError("canceled", detail) from None
            finally:
                self._deadline = None

    async def _columns(
        self, request: Request, command: c.Command, parameters: list[Any]
    ) -> list[Column] | None:
        match command:
            case c.Ask(select=c.Select(of_catalog=True) as select):
                return (await request.look_up(select, parameters, self._facts(request))).columns
            case c.Ask(select=c.Select() as select):
                described = await request.describe(select, parameters)
                return results.columns_of(described, self.settings.margins)
            case c.Explain():
                return results.QUOTE_COLUMNS
            case c.Show(name=name):
                return self._show(name).columns
            case c.Fetch(name=name):
                cursor = self.portals.find(name)
                if cursor.result is not None:
                    return cursor.result.columns
                return await self._columns(request, cursor.statement.command, cursor.parameters)
        return None

    async def _result(self, request: Request, portal: Portal, describe: bool) -> Result:
        if portal.result is not None:
            await request.require_granted(portal.result.datasets)
            return portal.result
        statement = portal.statement
        told = None if describe else statement.columns
        is_stale = statement.margins != self.settings.margins
        if told is not None and is_stale and isinstance(statement.command, c.Ask):
            raise results.changed()
        self.portals.require_room()
        result = await self._run(request, statement.command, portal)
        if told is not None:
            result = results.as_described(result, told)
        elif describe:
            statement.columns, statement.margins = result.columns, self.settings.margins
        shown = [notice for notice in result.notices if self.settings.shows(notice.severity)]
        portal.result = result._replace(notices=shown)
        return portal.result

    async def _run(self, request: Request, command: c.Command, portal: Portal) -> Result:
        settings, parameters = self.settings, portal.parameters
        match command:
            case c.Ask(select=c.Select(of_catalog=True) as select):
                found = await request.look_up(select, parameters, self._facts(request))
                for assignment in found.assignments:
                    settings.set(*assignment)
                return Result("SELECT", found.columns, found.rows)
            case c.Ask(select=c.Select() as select):
                fields = settings.fields()
                if select.has_from:
                    settings.clear_purchase()
                reply = await request.answer(select, parameters, fields)
                return results.of_reply(reply, settings.margins)
            case c.Explain(select=c.Select(of_catalog=True)):
                return results.of_quote({"min_cost": 0, "max_cost": 0})
            case c.Explain(select=c.Select() as select):
                return results.of_quote(await request.quote(select, parameters, settings.fields()))
            case c.Declare(name=name, hold=hold):
                cursor = Portal(Prepared(c.Ask("SELECT", command.select)), parameters)
                cursor.parameter_bytes, cursor.outlives_transaction = portal.parameter_bytes, hold
                self.portals.add(name, cursor)
            case c.Fetch(name=name, count=count):
                cursor = self.portals.find(name)
                if not isinstance(cursor.statement.command, c.Ask):
                    raise ServiceError("unknown_portal", "only a SELECT can be fetched from")
                result = await self._result(request, cursor, describe=True)
                return Result(
                    "FETCH", result.columns, cursor.take_rows(count), cursor.take_notices()
                )
            case c.Show(name=name):
                return self._show(name)
            case c.Set(local=True) if not self.in_transaction:
                self._change(command)
                warning = notice("without BEGIN, SET LOCAL lasts only for this message", "WARNING")
                return Result(command.tag, notices=[warning])
            case _:
                self._change(command)
        return Result(command.tag)

    def _change(self, command: c.Command) -> None:
        match command:
            case c.Begin() if not self.in_transaction:
                self.in_transaction = True
                self.settings.save(None)
            case c.Commit() | c.Rollback():
                if isinstance(command, c.Rollback) and self.in_transaction:
                    self.settings.roll_back(None)
                self.settings.clear_purchase()
                self.end_transaction()
            case c.Savepoint(name=name):
                self.settings.save(name)
            case c.RollbackTo(name=name):
                self.settings.roll_back(name)
            case c.Release(name=name):
                self.settings.release(name)
            case c.Set(name=str(name), value=value, local=local):
                self.settings.set(name, value, local)
            case c.Set():
                self.settings.reset()
            case c.Close(name=name) | c.Deallocate(name=name):
                named = self.portals if isinstance(command, c.Close) else self.statements
                for each in list(named.held) if name is None else [name]:
                    named.find(each)
                    named.drop(each)
            case c.Discard():
                self.settings.reset()
                self.statements.held.clear()
                self.portals.held.clear()

    def _show(self, name: str | None) -> Result:
        if name is not None:
            return Result("SHOW", [Column(name, TEXT)], [[self.settings.get(name)]])
        columns = [Column("name", TEXT), Column("setting", TEXT)]
        return Result("SHOW", columns, [*sorted(self.settings.current.items())])

    def _facts(self, request: Request) -> catalog.Facts:
        return catalog.Facts(request.caller.name, self._database, self.settings.current)
