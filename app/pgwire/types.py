"""PostgreSQL's types, and their values in text and in binary."""

import datetime as dt
import re
import struct
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from app.service.errors import ServiceError

_EPOCH, _MICROSECOND = dt.datetime(2000, 1, 1), dt.timedelta(microseconds=1)
_ELEMENT = re.compile(r'(?s)\s*+(?:"((?:[^"\\]|\\.)*+)"\s*+|([^"{},\\]++))(?:,|\Z)')


class Codec(NamedTuple):
    """`parse` and `spell` read and write text, and `unpack` and `pack` binary."""

    parse: Callable[[str], Any]
    spell: Callable[[Any], str]
    unpack: Callable[[bytes], Any]
    pack: Callable[[Any], bytes]


class Type(NamedTuple):
    name: str
    sql_name: str
    oid: int
    array_oid: int
    size: int
    """In bytes, or −1 if it varies."""
    codec: Codec


def _fixed(code: str, parse: Callable[[str], Any], spell: Callable[[Any], str] = str) -> Codec:
    form = struct.Struct(f"!{code}")
    return Codec(parse, spell, lambda data: form.unpack(data)[0], form.pack)


def _spell_float(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "Infinity").replace("nan", "NaN")


def _moment(code: str, unit: dt.timedelta, part: Callable[[dt.datetime], Any]) -> Codec:
    """In binary, a number of `unit`s since 2000. Results hold moments as text."""
    count = _fixed(code, int)

    return Codec(
        parse=lambda text: part(_read_moment(text)),
        spell=lambda text: str(part(_read_moment(text))),
        unpack=lambda data: part(_EPOCH + count.unpack(data) * unit),
        pack=lambda text: count.pack((_read_moment(text) - _EPOCH) // unit),
    )


def _read_moment(text: str) -> dt.datetime:
    """A time is one on the first day of 2000. JDBC ends even a date with its time zone."""
    whole = f"2000-01-01 {text}" if ":" in text[:3] else re.sub(" (?=[+-])", " 00:00", text)
    return dt.datetime.fromisoformat(whole)


def _in_utc(moment: dt.datetime) -> dt.datetime:
    return moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())


def _unpack_numeric(data: bytes) -> float:
    """Its digits are in base 10,000, and `weight` is the power of the first."""
    count, weight, sign, _ = struct.unpack_from("!hhHh", data)
    digits = struct.unpack(f"!{count}H", data[8:])
    if sign not in (0, 0x4000):
        raise ValueError("not finite")
    size = sum(Decimal(digit).scaleb(4 * (weight - at)) for at, digit in enumerate(digits))
    return float(-size if sign else size)


def _never_sent(value: Any) -> bytes:
    raise TypeError("no result has this type")


def _parse_array(element: Type, text: str) -> list[Any]:
    inner, values, at = text.strip(), [], 1
    if inner[:1] + inner[-1:] != "{}":
        raise ValueError("no braces")
    while at < len(inner) - 1:
        if (found := _ELEMENT.match(inner, at, len(inner) - 1)) is None:
            raise ValueError("not a flat array")
        quoted, bare, at = found[1], (found[2] or "").rstrip(), found.end()
        item = bare if quoted is None else re.sub(r"(?s)\\(.)", r"\1", quoted)
        values.append(None if bare.upper() == "NULL" else element.codec.parse(item))
    return values


def _spell_array(element: Type, values: list[Any]) -> str:
    def spelt(value: Any) -> str:
        text = element.codec.spell(value)
        plain = re.fullmatch(r"[\w.-]+", text) and text.upper() != "NULL"
        return text if plain else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'

    return "{" + ",".join("NULL" if value is None else spelt(value) for value in values) + "}"


def _unpack_array(element: Type, data: bytes) -> list[Any]:
    dimensions, _, _ = struct.unpack_from("!iiI", data)
    if dimensions not in (0, 1):
        raise ValueError("not a flat array")
    values, at = [], 20
    for _ in range(struct.unpack_from("!i", data, 12)[0] if dimensions else 0):
        (size,) = struct.unpack_from("!i", data, at)
        values.append(None if size < 0 else element.codec.unpack(data[at + 4 : at + 4 + size]))
        at += 4 + max(size, 0)
    return values


def _pack_array(element: Type, values: list[Any]) -> bytes:
    parts = [struct.pack("!iiIii", 1, None in values, element.oid, len(values), 1)]
    for value in values:
        data = b"" if value is None else element.codec.pack(value)
        parts += struct.pack("!i", -1 if value is None else len(data)), data
    return b"".join(parts)


def array_of(element: Type) -> Type:
    text = partial(_parse_array, element), partial(_spell_array, element)
    codec = Codec(*text, partial(_unpack_array, element), partial(_pack_array, element))
    return Type(f"_{element.name}", f"{element.sql_name}[]", element.array_oid, 0, -1, codec)


_TEXT = Codec(str, str, bytes.decode, str.encode)
_BOOLEAN = _fixed("?", TypeAdapter(bool).validate_python, lambda value: "ft"[value])
_DATE = _moment("i", dt.timedelta(days=1), dt.datetime.date)
_TIME = _moment("q", _MICROSECOND, dt.datetime.time)
_LOCAL = _moment("q", _MICROSECOND, lambda moment: moment.replace(tzinfo=None))
_ZONED = _moment("q", _MICROSECOND, _in_utc)

SCALARS = {
    kind.name: kind
    for kind in (
        Type("bool", "boolean", 16, 1000, 1, _BOOLEAN),
        Type("name", "name", 19, 1003, 64, _TEXT),
        Type("int8", "bigint", 20, 1016, 8, _fixed("q", int)),
        Type("int2", "smallint", 21, 1005, 2, _fixed("h", int)),
        Type("int4", "integer", 23, 1007, 4, _fixed("i", int)),
        Type("text", "text", 25, 1009, -1, _TEXT),
        Type("oid", "oid", 26, 1028, 4, _fixed("I", int)),
        Type("float4", "real", 700, 1021, 4, _fixed("f", float, _spell_float)),
        Type("float8", "double precision", 701, 1022, 8, _fixed("d", float, _spell_float)),
        Type("bpchar", "character", 1042, 1014, -1, _TEXT),
        Type("varchar", "character varying", 1043, 1015, -1, _TEXT),
        Type("date", "date", 1082, 1182, 4, _DATE),
        Type("time", "time without time zone", 1083, 1183, 8, _TIME),
        Type("timestamp", "timestamp without time zone", 1114, 1115, 8, _LOCAL),
        Type("timestamptz", "timestamp with time zone", 1184, 1185, 8, _ZONED),
        Type("numeric", "numeric", 1700, 1231, -1, Codec(float, str, _unpack_numeric, _never_sent)),
    )
}
TYPES = {kind.oid: kind for scalar in SCALARS.values() for kind in (scalar, array_of(scalar))}
TEXT = SCALARS["text"]
OF_LANGUAGE = {
    "text": TEXT,
    "integer": SCALARS["int8"],
    "number": SCALARS["float8"],
    "boolean": SCALARS["bool"],
    **{name: SCALARS[name] for name in ("date", "time", "timestamp")},
}
"""By the names that a reply gives to its columns' types."""

_UNSPECIFIED = (0, 705)
_EXAMPLES = {
    **dict.fromkeys(("int2", "int4", "int8", "oid"), 1),
    **dict.fromkeys(("float4", "float8", "numeric"), 0.5),
    **dict.fromkeys(("date", "timestamp", "timestamptz"), "2000-01-01"),
    "bool": True,
    "time": "12:00",
}


def list_of(element: Type) -> Type:
    """For a parameter. What is not a number comes as text, and so may be the label of a bin."""
    return array_of(element if element.name in ("int8", "float8") else TEXT)


def example(oid: int, null: bool) -> Any:
    """A value that stands in for a parameter while its statement is described."""
    kind = TYPES.get(oid, TEXT)
    if not kind.array_oid:
        return [None]
    return None if null else _EXAMPLES.get(kind.name, "%")


def read_parameter(data: bytes | None, oid: int, binary: bool) -> Any:
    """Text of no stated type stays text, and takes its type from its place, as a literal does."""
    if data is None:
        return None
    if (kind := TEXT if oid in _UNSPECIFIED else TYPES.get(oid)) is None:
        detail = f"a parameter cannot have the type with oid {oid}; send a number, text or a date"
        raise ServiceError("unsupported_sql", detail)
    try:
        return kind.codec.unpack(data) if binary else kind.codec.parse(data.decode())
    except (ValueError, ArithmeticError, struct.error):
        detail = f"a parameter is not a valid {kind.sql_name}"
        raise ServiceError("invalid_parameter", detail) from None


def write_rows(
    rows: Sequence[Sequence[Any]], kinds: Sequence[Type], binary: Sequence[bool]
) -> list[list[bytes | None]]:
    writers = list(map(_writer, kinds, binary))
    try:
        return [
            [None if v is None else write(v) for write, v in zip(writers, row, strict=True)]
            for row in rows
        ]
    except (ValueError, struct.error):
        detail = "a result is out of its type's range, as a date after 9999 is; cast it to TEXT"
        raise ServiceError("out_of_range", detail) from None


def _writer(kind: Type, binary: bool) -> Callable[[Any], bytes]:
    return kind.codec.pack if binary else lambda value: kind.codec.spell(value).encode()
