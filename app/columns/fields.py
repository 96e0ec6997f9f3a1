"""What all parts of a schema share: their kinds of text, and how it is compared."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def fold(text: str) -> str:
    """`text` without the differences that people do not mean: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _storable(text: str) -> str:
    if any(char == "\0" or "\ud800" <= char <= "\udfff" for char in text):
        raise ValueError("text may not hold a NUL character or half of a surrogate pair")
    return text


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("may not be blank; for empty cells, make the column nullable")
    return text


def require_distinct(what: str, items: Iterable[str]) -> None:
    for item, times in Counter(items).items():
        if times > 1:
            raise ValueError(f"{what} {item!r} is declared {times} times")


MAX_TEXT = 500

Text = Annotated[str, Field(max_length=MAX_TEXT), AfterValidator(_storable)]
LongText = Annotated[str, Field(max_length=2_000), AfterValidator(_storable)]
Name = Annotated[Text, AfterValidator(_not_blank)]
Whole = Annotated[int, Field(ge=-(2**62), le=2**62)]


class Declared(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def quiet(default: Any, description: str, **limits: Any) -> Any:
    """A field that is written out only where it says something."""
    return Field(
        default, description=description, exclude_if=lambda value: value == default, **limits
    )
