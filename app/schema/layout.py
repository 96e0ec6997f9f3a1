"""How a file is written. A schema may say so, and the options of an upload override it."""

import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from app.columns.fields import Text

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
# Python registers these as text encodings, but no file is saved in them.
_NOT_FOR_FILES = {"idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7"}


class Conventions(BaseModel):
    """Each field settles something that the reader otherwise works out, or refuses to guess."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    sheet: str | None = Field(
        default=None,
        max_length=200,
        description="The workbook's sheet: its name, or its number from 1.",
    )
    encoding: str | None = Field(
        default=None, max_length=40, description="The text's encoding, such as cp1252 or shift_jis."
    )
    delimiter: str | None = Field(
        default=None, description="The character between cells, or tab, comma, semicolon or pipe."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark in numbers."
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None,
        description="Whether the day or the month comes first in dates like 01/02/2024.",
    )
    header_line: int | None = Field(
        default=None, ge=0, description="The line that names the columns; 0 if none does."
    )
    first_line: int | None = Field(
        default=None, ge=1, description="The line of the first record, if labels lie above it."
    )
    blank_lines: Literal["skip", "null"] | None = Field(
        default=None, description="Whether a blank line in the table is no row, or a row of NULLs."
    )
    totals: Literal["skip", "keep"] | None = Field(
        default=None, description="Whether rows labelled Total are left out, or read as data."
    )
    line_breaks: Literal["keep"] | None = Field(
        default=None,
        description="Keep lines between quotes in their cell, even if they read as records.",
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
            known = codecs.lookup(name).name
        except (LookupError, ValueError):
            known = None
        if known is None or known in _NOT_FOR_FILES:
            raise ValueError("unknown encoding; use a name such as utf-8, cp1252 or shift_jis")
        return known

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _DELIMITER_NAMES.get(text.lower(), text)
        if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
            raise ValueError("give one punctuation mark, or tab, comma, semicolon or pipe")
        return text


class Layout(Conventions):
    sheet: Text | None = Field(default=None, max_length=200, description="The workbook's sheet.")
    names: list[Text] | None = Field(
        default=None,
        min_length=1,
        max_length=5_000,
        description="The names of all the file's columns, in order, where header_line is 0.",
    )
