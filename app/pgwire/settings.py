"""A session's settings: those that stand for a request's fields, and those that drivers expect."""

import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from app.service.errors import ServiceError


def _without_percent(text: str) -> float:
    return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


def _share(least: float) -> tuple[TypeAdapter[float], str]:
    kind: Any = Annotated[float, Field(ge=least, le=1), BeforeValidator(_without_percent)]
    return TypeAdapter(kind), f"a share from {least:g} to 1, such as 0.05 or '5%'"


_SWITCH = TypeAdapter(bool), "on or off"
_FIELDS: dict[str, tuple[TypeAdapter[Any], str]] = {
    "max_cost": _share(0),
    "stop_at": _share(0),
    "tolerance": (TypeAdapter(Annotated[int, Field(ge=1, le=2**62)]), "a number of rows"),
    "unchecked": _SWITCH,
    "sampling": _SWITCH,
    "spend": _share(1e-6),
}
_OWN = {f"halfspace.{name}": kind for name, kind in (_FIELDS | {"margins": _SWITCH}).items()}
_PURCHASES = ("halfspace.spend", "halfspace.tolerance")

# Each has one value, and a pattern for the ways to spell it.
_FIXED = {
    "server_version": ("15.0", ""),
    "server_version_num": ("150000", ""),
    "server_encoding": ("UTF8", ""),
    "client_encoding": ("UTF8", "utf-?8|unicode|sql_ascii"),
    "datestyle": ("ISO, MDY", "iso(, ?(mdy|dmy|ymd))?"),
    "integer_datetimes": ("on", ""),
    "standard_conforming_strings": ("on", "on|true"),
    "is_superuser": ("off", ""),
    "lc_collate": ("C", ""),
    "lc_ctype": ("C.UTF-8", ""),
    "max_identifier_length": ("500", ""),
    "max_index_keys": ("32", ""),
    "default_table_access_method": ("heap", ""),
}
# Of these, only the first two have any effect.
_FREE = {
    "client_min_messages": "notice",
    "statement_timeout": "0",
    "application_name": "",
    "bytea_output": "hex",
    "default_transaction_isolation": "read committed",
    "default_transaction_read_only": "off",
    "extra_float_digits": "1",
    "idle_in_transaction_session_timeout": "0",
    "intervalstyle": "postgres",
    "jit": "off",
    "lock_timeout": "0",
    "search_path": "public",
    "timezone": "UTC",
    "transaction_isolation": "read committed",
    "transaction_read_only": "off",
}
_DEFAULTS = {name: value for name, (value, _) in _FIXED.items()} | _FREE
_DEFAULTS |= {name: "off" if kind is _SWITCH else "" for name, kind in _OWN.items()}
_REPORTED = (
    *("server_version", "server_encoding", "client_encoding", "DateStyle", "IntervalStyle"),
    *("TimeZone", "integer_datetimes", "standard_conforming_strings", "is_superuser"),
    "application_name",
)
_DURATION = re.compile(r"([0-9]{1,10}) ?(|ms|s|min|h)")
_SECONDS = {"": 0.001, "ms": 0.001, "s": 1, "min": 60, "h": 3600}
_LONGEST_VALUE, _MOST_SAVEPOINTS = 500, 100


class _Savepoint(NamedTuple):
    name: str | None
    """None for the start of the transaction."""
    session: dict[str, str]
    local: dict[str, str]


class SessionSettings:
    def __init__(self, parameters: Mapping[str, str]) -> None:
        """Of the start-up message. What else a driver asks there, it learns from the reply."""
        self._initial = dict(_DEFAULTS)
        for name, value in _startup_settings(parameters).items():
            if name.startswith("halfspace."):
                if name in _PURCHASES:
                    raise ServiceError("invalid_setting", f"{name} is for one statement; use SET")
                self._initial[name] = _checked(name, value)
            else:
                with suppress(ServiceError):
                    self._initial[name] = _checked(name, value)
        self._session: dict[str, str] = {}
        self._local: dict[str, str] = {}
        self._reported: dict[str, str] = {}
        self._savepoints: list[_Savepoint] = []

    @property
    def current(self) -> dict[str, str]:
        return self._initial | self._session | self._local

    def get(self, name: str) -> str:
        return self.current[_known(name)]

    def set(self, name: str, value: str | None, local: bool = False) -> None:
        """None is the value that the session began with."""
        value = self._initial[_known(name)] if value is None else _checked(name, value)
        self._local.pop(name, None)
        (self._local if local else self._session)[name] = value

    def reset(self) -> None:
        self._session.clear()
        self._local.clear()

    def save(self, name: str | None) -> None:
        """Some drivers make one for each statement and release none, so the oldest are dropped."""
        self._savepoints.append(_Savepoint(name and name[:63], {**self._session}, {**self._local}))
        del self._savepoints[1:-_MOST_SAVEPOINTS]

    def roll_back(self, name: str | None) -> None:
        del self._savepoints[self._latest(name) + 1 :]
        _, session, local = self._savepoints[-1]
        self._session, self._local = {**session}, {**local}

    def release(self, name: str | None) -> None:
        del self._savepoints[self._latest(name) :]

    def _latest(self, name: str | None) -> int:
        name = name and name[:63]
        if not (found := [at for at, each in enumerate(self._savepoints) if each.name == name]):
            raise ServiceError("unknown_savepoint", f"there is no savepoint {name!r}")
        return found[-1]

    def end_transaction(self) -> None:
        self._local.clear()
        self._savepoints.clear()

    def clear_purchase(self) -> None:
        """For good: no rollback may have it bought a second time."""
        for _, session, local in (*self._savepoints, (None, self._session, self._local)):
            for name in _PURCHASES:
                session.pop(name, None)
                local.pop(name, None)

    def fields(self) -> dict[str, Any]:
        """Of a request."""
        given = {name: self.get(f"halfspace.{name}") for name in _FIELDS}
        return {name: _FIELDS[name][0].validate_python(v) for name, v in given.items() if v}

    @property
    def margins(self) -> bool:
        return self.get("halfspace.margins") == "on"

    @property
    def timeout(self) -> float | None:
        found = _DURATION.fullmatch(self.get("statement_timeout"))
        assert found is not None
        return int(found[1]) * _SECONDS[found[2]] or None

    def shows(self, severity: str) -> bool:
        hidden = {"warning": ["NOTICE"], "error": ["NOTICE", "WARNING"]}
        return severity not in hidden.get(self.get("client_min_messages").lower(), [])

    def unreported(self) -> list[tuple[str, str]]:
        """Those that a client is told of, and that have changed since it was."""
        current, before = self.current, self._reported
        self._reported = {name: current[name.lower()] for name in _REPORTED}
        return [pair for pair in self._reported.items() if pair not in before.items()]


def _startup_settings(parameters: Mapping[str, str]) -> dict[str, str]:
    """`options` holds a command line, such as -c halfspace.margins=on."""
    try:
        words = shlex.split(parameters.get("options", ""))
    except ValueError as error:
        raise ServiceError("invalid_setting", f"`options` cannot be read: {error}") from None
    pairs = (word.removeprefix("-c").removeprefix("--").partition("=") for word in words)
    given = {name: value for name, _, value in pairs} | dict(parameters)
    return {name.lower(): value for name, value in given.items()}


def _known(name: str) -> str:
    if name not in _DEFAULTS:
        detail = f"there is no setting {name[:63]!r}; SHOW ALL lists them"
        raise ServiceError("unknown_setting", detail)
    return name


def _checked(name: str, value: str) -> str:
    """The value as SHOW gives it."""
    if _known(name) in _FIXED:
        only, spellings = _FIXED[name]
        if value and re.fullmatch(spellings, value, re.IGNORECASE):
            return only
        wanted = f"always {only}"
    elif name in _OWN:
        adapter, wanted = _OWN[name]
        with suppress(ValidationError):
            read = adapter.validate_python(value)
            return ("off", "on")[read] if isinstance(read, bool) else str(read)
    elif name == "statement_timeout" and not _DURATION.fullmatch(value):
        wanted = "a whole number of ms, s, min or h"
    elif len(value) > _LONGEST_VALUE or "\0" in value:
        wanted = f"text of at most {_LONGEST_VALUE} characters"
    else:
        return value
    raise ServiceError("invalid_setting", f"{name} is {wanted}")
