"""Texts that stand where a value should be."""

import re

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula whose result was never saved."""
OPAQUE = "\ufffe"
"""Starts the hexadecimal digits of bytes that are no text."""
SHEET_ERROR = re.compile(
    r"#(?:N/A|NAME\?|GETTING_DATA|(?:DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC|FIELD|BLOCKED|BUSY"
    r"|CONNECT|PYTHON|UNKNOWN|ERROR|UNCALCULATED)!)"
)

_MISSING = re.compile(
    r"[?.*\-–—…]{0,5}|[<(\[]?(?:na|n/a|n\.a\.|nan|nat|null|missing)[>)\]]?|\\n|\(blank\)"
    r"|0000-00-00(?: 00:00:00)?|00[/.]00[/.]0000|1900-01-00"
)


def decoded(value: str | bytes | bytearray | None) -> str:
    """A stored string or its bytes, as text. NULL is empty, and other bytes stay distinct."""
    if value is None or isinstance(value, str):
        return value or ""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return OPAQUE + value.hex()


def marks_missing(text: str) -> bool:
    """Whether programs and people write `text` for "no value", and hardly ever for a category."""
    error = text != UNCALCULATED and SHEET_ERROR.fullmatch(text)
    return bool(error or _MISSING.fullmatch(text.lower()))
