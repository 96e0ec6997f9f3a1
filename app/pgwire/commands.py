"""A client's text as commands. A SELECT is only found here, and is read elsewhere."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language import QueryError
from app.language.parse.tokens import tokenize
from app.pgwire import catalog
from app.service.errors import ServiceError, refusal

_QUOTED = (T.STRING, T.IDENTIFIER, T.BYTE_STRING)
_SPELT_OUT = {
    "time zone": "timezone",
    "names": "client_encoding",
    "schema": "search_path",
    "transaction isolation level": "transaction_isolation",
    "session authorization": "session_authorization",
}
_MOST_PARAMETERS = 65_535


class Select(NamedTuple):
    sql: str
    offset: int
    parameters: int
    of_catalog: bool
    has_from: bool


@dataclass(frozen=True)
class Command:
    """By itself, one that has no effect here."""

    tag: str
    select: Select | None = None

    @property
    def offset(self) -> int:
        """Where the text starts in which an error's position is counted."""
        return self.select.offset if self.select else 0


class Empty(Command): ...


class Ask(Command): ...


class Explain(Command): ...


class Begin(Command): ...


class Commit(Command): ...


class Rollback(Command): ...


class Discard(Command): ...


@dataclass(frozen=True, kw_only=True)
class OnName(Command):
    name: str | None
    """None stands for ALL."""


class Show(OnName): ...


class Close(OnName): ...


class Deallocate(OnName): ...


class Savepoint(OnName): ...


class Release(OnName): ...


class RollbackTo(OnName): ...


@dataclass(frozen=True, kw_only=True)
class Set(OnName):
    value: str | None = None
    """None stands for the default."""
    local: bool = False


@dataclass(frozen=True, kw_only=True)
class Declare(Command):
    name: str
    hold: bool


@dataclass(frozen=True, kw_only=True)
class Fetch(Command):
    name: str
    count: int | None


def read_commands(text: str) -> list[Command]:
    try:
        tokens = tokenize(text)
    except QueryError as error:
        raise refusal(error) from None
    parts = groupby(tokens, lambda token: token.token_type is T.SEMICOLON)
    return [_command(text, list(part)) for ends, part in parts if not ends] or [Empty("")]


def _command(text: str, tokens: list[Token]) -> Command:
    words = [token.text if token.token_type in _QUOTED else token.text.lower() for token in tokens]
    match words:
        case ["select" | "with" | "(" | "from", *_]:
            return Ask("SELECT", _select(text, tokens))
        case ["explain", "select" | "with", *_] | ["explain", "(", "select" | "with", *_]:
            return Explain("EXPLAIN", _select(text, tokens[1:]))
        case ["explain", *_]:
            detail = "EXPLAIN gives a statement's price, and takes no ANALYZE or other option"
        case ["copy", *_]:
            detail = "COPY is not supported; to save a result, send its SELECT with psql --csv"
        case ["begin" | "start", *_]:
            return Begin("BEGIN" if words[0] == "begin" else "START TRANSACTION")
        case ["rollback", "to", *_, name] | ["rollback", _, "to", *_, name]:
            return RollbackTo("ROLLBACK", name=name)
        case ["commit" | "end"] | ["commit" | "end", _]:
            return Commit("COMMIT")
        case ["rollback" | "abort"] | ["rollback" | "abort", _]:
            return Rollback("ROLLBACK")
        case ["savepoint", name]:
            return Savepoint("SAVEPOINT", name=name)
        case ["release", *_, name]:
            return Release("RELEASE", name=name)
        case ["unlisten", *_]:
            return Command("UNLISTEN")
        case ["set", "transaction", *_] | ["set", "session", "characteristics", *_]:
            return Command("SET")
        case ["set", *_]:
            scoped = words[1:2] in (["session"], ["local"])
            return _set(words[1 + scoped :], local=words[1:2] == ["local"])
        case ["reset", _, *_]:
            return Set("RESET", name=_setting(words[1:]))
        case ["show", _, *_]:
            return Show("SHOW", name=_setting(words[1:]))
        case ["discard", "all"]:
            return Discard("DISCARD ALL")
        case ["deallocate", name] | ["deallocate", "prepare", name]:
            tag = "DEALLOCATE ALL" if name == "all" else "DEALLOCATE"
            return Deallocate(tag, name=None if name == "all" else name)
        case ["declare", name, *rest] if "for" in rest[:-1] and "binary" not in rest[:1]:
            start = 2 + rest.index("for") + 1
            hold = ("with", "hold") in pairwise(words[:start])
            return Declare("DECLARE CURSOR", _select(text, tokens[start:]), name=name, hold=hold)
        case ["fetch", *middle, name]:
            return Fetch("FETCH", name=name, count=_count(middle))
        case ["close", name]:
            tag = "CLOSE CURSOR ALL" if name == "all" else "CLOSE CURSOR"
            return Close(tag, name=None if name == "all" else name)
        case _:
            detail = (
                f"{words[0][:40].upper()} cannot be used like this here. Datasets are read with "
                "SELECT, and nothing can be created or changed, not even a temporary table"
            )
    raise ServiceError("unsupported_sql", detail, position=tokens[0].start)


def _select(text: str, tokens: list[Token]) -> Select:
    marks = (b.text for a, b in pairwise(tokens) if a.token_type is T.PARAMETER)
    parameters = max((int(mark[:6]) for mark in marks if mark.isdecimal()), default=0)
    if parameters > _MOST_PARAMETERS:
        raise ServiceError("query_too_large", f"the last parameter is ${_MOST_PARAMETERS}")
    start, has_from = tokens[0].start, any(token.token_type is T.FROM for token in tokens)
    sql = text[start : tokens[-1].end + 1]
    return Select(sql, start, parameters, catalog.is_addressed(tokens), has_from)


def _setting(words: list[str]) -> str | None:
    return None if words == ["all"] else _SPELT_OUT.get(" ".join(words), "".join(words).lower())


def _set(words: list[str], local: bool) -> Set:
    end = next((at for at, word in enumerate(words) if word in ("to", "=")), None)
    name, value = (words[:-1], words[-1:]) if end is None else (words[:end], words[end + 1 :])
    if not (name and value and (setting := _setting(name))):
        raise ServiceError("invalid_query", "write SET name = value")
    given = "".join(", " if word == "," else word for word in value)
    return Set("SET", name=setting, value=None if given == "default" else given, local=local)


def _count(words: list[str]) -> int | None:
    match [word for word in words if word not in ("forward", "from", "in")]:
        case [] | ["next"]:
            return 1
        case ["all"]:
            return None
        case [number] if number.isdecimal() and len(number) < 19:
            return int(number)
    raise ServiceError("unsupported_sql", "a cursor moves only forward, by a number of rows or ALL")
