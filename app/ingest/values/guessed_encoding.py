"""A guessed code page stands only while the text that it yields is the schema's own.

One row can change the guess. But a text passes here only if its bytes spell one word of the schema
and no other, in any encoding, so they give the same cell in every file that is accepted.
"""

from contextlib import suppress
from encodings.aliases import aliases

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.formats.encoding import NAME_THE_ENCODING, is_utf8
from app.ingest.problems import refusal
from app.ingest.rows import Wholes, distinct, mask
from app.schema import CategoryColumn, Schema, fold

_ENCODINGS = {*aliases.values(), "cp874", "koi8_u"}


class GuessedEncoding:
    def __init__(self, name: str, schema: Schema) -> None:
        self.name = name
        words = [*schema.file_columns, *schema.missing]
        for column in schema.columns:
            words += column.missing + (column.labels if isinstance(column, CategoryColumn) else [])
        symbols = {symbol for each in schema.columns if (symbol := getattr(each, "symbol", None))}
        self._words = set(map(fold, [*words, *symbols]))
        self._symbols = [symbol for symbol in symbols if not symbol.isascii()]
        self._passed: set[str] = set()

    def check(self, cells: pa.Array, lines: Wholes) -> None:
        """The refusal quotes nothing, since the text may be an identifier."""
        texts, which = distinct(cells)
        for at in np.flatnonzero(~mask(pc.string_is_ascii(texts))):
            text = texts[at].as_py()
            signs = (sign for sign in self._symbols if text.replace(sign, "").isascii())
            if not self._is_own(next(signs, text)):
                message = (
                    "The file is not UTF-8, and the schema's words do not settle what it is: "
                    f"{self.name} is only a guess."
                )
                line = int(lines[np.argmax(which == at)])
                raise refusal("ambiguous_encoding", message, NAME_THE_ENCODING, line)

    def _is_own(self, text: str) -> bool:
        if text not in self._passed and fold(text) in self._words:
            raw, readings = text.encode(self.name, "replace"), {text}
            for encoding in _ENCODINGS:
                with suppress(UnicodeError, LookupError):
                    readings.add(raw.decode(encoding))
            # Read as UTF-8, any text at all may be taken, as `other` or NULL.
            if not is_utf8(raw) and sum(fold(each) in self._words for each in readings) == 1:
                self._passed.add(text)
        return text in self._passed
