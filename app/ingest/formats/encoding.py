"""Turn a text file's bytes into UTF-8 with one kind of line end."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import chardet

from app.ingest.formats.unpack import Outline
from app.ingest.options import option
from app.ingest.problems import FileRefusedError, refusal

NAME_THE_ENCODING = f"Save the file as UTF-8, or set {option('encoding')}."

_NEAR_TIE = 0.002
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Encoding(NamedTuple):
    name: str
    guessed: bool = False

    @property
    def is_unicode(self) -> bool:
        return self.name.startswith("utf")


def encoding_of(file: Outline, stated: str | None) -> Encoding:
    """That of a byte-order mark; else the one stated; else UTF-8, or chardet's guess."""
    start, sample = file.start, file.sample
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return Encoding(name)
    if stated:
        return Encoding(stated)
    wide = b"\0" in start.partition(b"\n")[0]
    if not wide and (sample.isascii() or reads_as_utf8(sample)):
        return Encoding("utf-8")
    name = _guess(sample)
    if wide and not name.startswith(("utf-16", "utf-32")):
        message = "The first line holds zero bytes: the file is not text, or is UTF-16."
        raise refusal("encoding", message, NAME_THE_ENCODING, 1)
    return Encoding(name, guessed=name != "utf-8")


def _guess(sample: bytes) -> str:
    """A table has too few words to tell some code pages apart, so a near tie goes to cp1252."""
    era, size = chardet.EncodingEra.MODERN_WEB, len(sample)
    found = chardet.detect_all(
        sample, ignore_threshold=True, encoding_era=era, max_bytes=size, prefer_superset=True
    )
    scores = {
        codecs.lookup(each["encoding"] or "utf-8").name: each["confidence"] for each in found[::-1]
    }
    return max(scores, key=lambda name: scores[name] + _NEAR_TIE * (name == "cp1252"))


def reads_as_utf8(sample: bytes) -> bool:
    """Whether most lines that go beyond ASCII are UTF-8, so that any others are damaged."""
    lines = [line for line in set(sample.splitlines()) if not line.isascii()]
    return 2 * sum(map(is_utf8, lines)) >= len(lines) > 0


def is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


def as_utf8(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """The text in UTF-8. Every line ends with LF, the last one too."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line, held, ended = 1, "", True
    for chunk in chain(chunks, [b""]):
        try:
            text = held + decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            before = held + error.object[: error.start].decode(encoding, "replace")
            line += len(re.findall(r"\r\n?|\n", before))
            raise _undecodable(encoding, line, error.object[error.start]) from None
        except UnicodeError:  # UTF-16 or UTF-32 was asked for, and there is no byte-order mark.
            raise _undecodable(encoding, line, chunk[0] if chunk else 0) from None
        held = "\r" if chunk and text.endswith("\r") else ""
        # Joined exports have byte-order marks inside, fixed-width ones NULs, DOS ones a Ctrl-Z.
        data = text.removesuffix(held).replace("\ufeff", "").encode()
        if b"\0" in data or b"\x1a" in data:
            data = data.replace(b"\0", b" ").replace(b"\x1a", b" ")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if data:
            line += data.count(b"\n")
            ended = data.endswith(b"\n")
            yield data
    if not ended:
        yield b"\n"


def _undecodable(encoding: str, line: int, byte: int) -> FileRefusedError:
    message = (
        f"The byte 0x{byte:02X} is not {encoding} text: the file has another encoding, mixes two, "
        "or is not text."
    )
    return refusal("encoding", message, NAME_THE_ENCODING, line)
