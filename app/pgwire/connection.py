"""The messages of the simple and the extended protocol, once a client is authenticated."""

import asyncio
import re
from collections.abc import Sequence

from pygwire import messages as m
from pygwire.constants import TransactionStatus

from app.language import MAX_LENGTH
from app.pgwire.commands import Command, Empty, Fetch, read_commands
from app.pgwire.errors import FATAL, error_response
from app.pgwire.portals import Portal, Prepared
from app.pgwire.results import Column
from app.pgwire.session import Session
from app.pgwire.stream import Stream, violation
from app.pgwire.types import read_parameter, write_rows
from app.service.errors import ServiceError
from app.settings import Settings

_EXPECTED: dict[bytes, type[m.PGMessage]] = {
    kind.identifier: kind
    for kind in (
        *(m.Query, m.Parse, m.Bind, m.Describe, m.Execute),
        *(m.Close, m.Flush, m.Sync, m.Terminate),
    )
}
# Text that can be read only as its place's type: an array, or a moment with JDBC's time zone.
_NO_LITERAL = re.compile(rb"\{.*|(\d{4}-\d\d-\d\d |\d\d:)[\d:.]*[+-][\d:]+", re.DOTALL)


class Connection:
    def __init__(self, stream: Stream, session: Session, settings: Settings) -> None:
        self._stream, self._session, self._limit = stream, session, settings.max_body_bytes
        self._statements, self._portals = session.statements, session.portals
        self._ahead: m.PGMessage | None = None
        self._offset = 0
        """Where the command in hand starts in its text."""
        self._idle = self._stopping = False

    async def serve(self) -> None:
        """After an error, the extended protocol skips everything up to the next Sync."""
        await self._ready()
        skipping = False
        while not isinstance(message := await self._next(), m.Terminate):
            if skipping and not isinstance(message, m.Sync):
                continue
            try:
                await self._handle(message)
                skipping = False
            except ServiceError as error:
                if error.code in FATAL:
                    raise
                self._stream.send(error_response(error, offset=self._offset))
                await self._stream.flush()
                skipping = not isinstance(message, m.Query)
            if isinstance(message, m.Query | m.Sync):
                await self._ready()

    def stop_when_idle(self) -> bool:
        """False if it is idle now."""
        self._stopping = True
        return not self._idle

    async def _next(self) -> m.PGMessage:
        message = self._ahead or await self._stream.read(_EXPECTED, self._limit)
        self._ahead, self._idle, self._offset = None, False, 0
        return message

    async def _ready(self) -> None:
        session = self._session
        if not session.in_transaction:
            session.end_transaction()
        self._stream.send(*(m.ParameterStatus(*pair) for pair in session.settings.unreported()))
        self._stream.send(m.ReadyForQuery(TransactionStatus("IT"[session.in_transaction])))
        await self._stream.flush()
        self._idle = True
        if self._stopping:
            raise ServiceError("shutdown", "the server is stopping; connect again")

    async def _handle(self, message: m.PGMessage) -> None:
        match message:
            case m.Query(query_string=text):
                for command in await _read(text):
                    await self._execute(Portal(Prepared(command)), describe=True)
            case m.Parse():
                await self._parse(message)
            case m.Bind():
                await self._bind(message)
            case m.Describe(kind="S", name=name):
                await self._describe_statement(self._statements.find(name))
            case m.Describe(kind="P", name=name):
                await self._describe_portal(name)
            case m.Execute(portal=name, max_rows=most):
                await self._execute(self._portals.find(name), most)
            case m.Close(kind="S" | "P" as kind, name=name):
                (self._statements if kind == "S" else self._portals).drop(name)
                self._stream.send(m.CloseComplete())
            case m.Flush():
                await self._stream.flush()
            case m.Describe() | m.Close():
                raise violation("only a statement (S) or a portal (P) can be described or closed")

    async def _parse(self, message: m.Parse) -> None:
        command, *others = await _read(message.query)
        if others:
            raise ServiceError("invalid_query", "a prepared statement holds one command")
        unspecified = [0] * (_parameters(command) - len(message.param_types))
        self._statements.add(
            message.statement, Prepared(command, message.param_types + unspecified)
        )
        self._stream.send(m.ParseComplete())

    async def _bind(self, message: m.Bind) -> None:
        statement, given = self._statements.find(message.statement), message.param_values
        if len(given) != len(statement.oids):
            detail = f"the statement has {len(statement.oids)} parameters, and {len(given)} came"
            raise ServiceError("invalid_parameter", detail)
        if (size := sum(len(value or b"") for value in given)) > MAX_LENGTH:
            raise ServiceError(
                "query_too_large", f"parameters may have {MAX_LENGTH:,} bytes in all"
            )
        binary = _are_binary(message.param_formats, len(given))
        untyped = [at for at, oid in enumerate(statement.oids) if not oid]
        if any(binary[at] or _NO_LITERAL.fullmatch(given[at] or b"") for at in untyped):
            await self._session.infer_parameters(statement)
        values = list(map(read_parameter, given, statement.oids, binary))
        self._portals.add(message.portal, Portal(statement, values, message.result_formats, size))
        self._stream.send(m.BindComplete())

    async def _describe_statement(self, statement: Prepared) -> None:
        self._offset = statement.command.offset
        columns = await self._session.describe(
            statement, await self._session.infer_parameters(statement)
        )
        self._stream.send(m.ParameterDescription(statement.oids), _description(columns, []))

    async def _describe_portal(self, name: str) -> None:
        """If its Execute comes next, the result describes itself and is compiled only once."""
        portal, following = self._portals.find(name), await self._next()
        if isinstance(following, m.Execute) and following.portal == name:
            await self._execute(portal, following.max_rows, describe=True)
            return
        self._ahead, self._offset = following, portal.statement.command.offset
        if portal.result is None:
            columns = await self._session.describe(portal.statement, portal.parameters)
        else:
            columns = portal.result.columns
        self._stream.send(_description(columns, portal.formats))

    async def _execute(self, portal: Portal, most: int = 0, *, describe: bool = False) -> None:
        command, stream = portal.statement.command, self._stream
        self._offset = command.offset
        result = await self._session.execute(portal, describe)
        if describe and (result.columns is not None or portal.formats is not None):
            stream.send(_description(result.columns, portal.formats))
        stream.send(*portal.take_notices())
        columns, rows = result.columns or [], portal.take_rows(most or None)
        binary = _are_binary(portal.formats or [], len(columns)) if columns else []
        stream.send(*map(m.DataRow, write_rows(rows, [column.type for column in columns], binary)))
        if isinstance(command, Empty):
            stream.send(m.EmptyQueryResponse())
        elif most and len(rows) == most:
            stream.send(m.PortalSuspended())
        else:
            counted = result.tag == "SELECT" or isinstance(command, Fetch)
            stream.send(m.CommandComplete(f"{result.tag} {len(rows)}" if counted else result.tag))
        await stream.flush_if_long()


async def _read(text: str) -> list[Command]:
    """A short text takes less time to read than to hand to a thread."""
    return (
        read_commands(text) if len(text) <= 1_000 else await asyncio.to_thread(read_commands, text)
    )


def _parameters(command: Command) -> int:
    return 0 if command.select is None else command.select.parameters


def _description(columns: Sequence[Column] | None, formats: list[int] | None) -> m.PGMessage:
    if columns is None:
        return m.NoData()
    return m.RowDescription(
        [
            m.FieldDescription(name, 0, 0, kind.oid, kind.size, -1, binary)
            for (name, kind), binary in zip(
                columns, _are_binary(formats or [], len(columns)), strict=True
            )
        ]
    )


def _are_binary(formats: list[int], count: int) -> list[bool]:
    """No code means text, and one code holds for all."""
    if len(formats) not in (0, 1, count) or not {0, 1}.issuperset(formats):
        raise violation(f"these are not the format codes of {count} values")
    return [bool(code) for code in (formats if len(formats) == count else (formats or [0]) * count)]
