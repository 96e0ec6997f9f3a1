"""Turn a text file's bytes into UTF-8 with one kind of line end."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from app.ingest.formats.unpack import unsupported
from app.ingest.options import option
from app.ingest.problems import FileRefusedError, refusal, shown
from app.schema import fold

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "iso8859-15", "iso8859-2"),
    *("koi8-r", "mac-roman", "cp850", "cp852", "cp866", "latin-1"),
)
_BREAKS = r'[,;\t"\r\n]'
_SAMPLE_CELLS = 5_000


@dataclass(frozen=True)
class CodePage:
    """An encoding that the file does not state, and all the others that it might have."""

    name: str
    rivals: tuple[str, ...]
    confirmed: bool
    """Whether it made some of the file's text into a name or category of the schema."""

    def in_utf8(self, text: str) -> str | None:
        return _decoded(text.encode(self.name, "replace"), "utf-8")

    def other_readings(self, text: str) -> set[str]:
        raw = text.encode(self.name, "replace")
        return {other for rival in self.rivals if (other := _decoded(raw, rival)) is not None}


class UndecodableError(Exception):
    def __init__(self, encoding: str, line: int, byte: int) -> None:
        super().__init__(encoding)
        self.encoding, self.line, self.byte = encoding, line, byte

    def refusal(self) -> FileRefusedError:
        return refusal(
            "encoding",
            f"The byte 0x{self.byte:02X} is not {self.encoding} text: the file has another "
            "encoding, or mixes two.",
            f"Save it as UTF-8, or set {option('encoding')}.",
            self.line,
        )


def evident_encoding(start: bytes, stated: str | None) -> str | None:
    """That of a byte-order mark; else the one stated; else what the zero bytes give away."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    start = start[:4096]
    # The first line decides where it can, so that no record has a say.
    for encoding, unit in (("utf-16-le", rb"%b\0"), ("utf-16-be", rb"\0%b")):
        if re.match(rb"(?s)(?:(?!\0\0)[^\r\n]{2})+" + unit % rb"[\r\n]", start) and (
            re.match(rb"(?s)(?:[^\r\n]{2})*" + unit % rb"[ -~]", start)
        ):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if min(even, odd) * 4 < max(even, odd) > len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x02-\x08\x0e-\x19]", start)) > 4 + len(start) / 50:
        raise unsupported("not text")
    return None


def as_utf8(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """The text in UTF-8. Every line ends with LF, the last one too."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line, held, ended = 1, "", True
    for chunk in _then_empty(chunks):
        try:
            text = held + decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            before = held + error.object[: error.start].decode(encoding, "replace")
            line += len(re.findall(r"\r\n?|\n", before))
            raise UndecodableError(encoding, line, error.object[error.start]) from None
        except UnicodeError:  # UTF-16 or UTF-32 was asked for, and there is no byte-order mark.
            raise UndecodableError(encoding, line, chunk[0] if chunk else 0) from None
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


def settle_code_page(chunks: Iterable[bytes], declared: Iterable[str]) -> CodePage | None:
    """The code page that makes most of the file's text into `declared` words.

    None if the file is UTF-8 with some damage, which no code page would read rightly. This
    vote changes no cell: `Parser.surely` refuses a text whose meaning hangs on it.
    """
    cells = _accented_cells(chunks)
    words = {fold(piece) for word in declared for piece in re.split(_BREAKS, word)}
    words = {word for word in words if not word.isascii()}
    in_utf8 = [text for cell in cells if (text := _decoded(cell, "utf-8")) is not None]
    if 2 * len(in_utf8) >= len(cells) or any(fold(text) in words for text in in_utf8):
        return None
    scores = {}
    for page in _CODE_PAGES:
        texts = [text for cell in cells if (text := _decoded(cell, page)) is not None]
        if len(texts) == len(cells):
            scores[page] = sum(fold(text) in words for text in texts)
    best = max(scores.values())
    name = next(page for page, score in scores.items() if score == best)
    return CodePage(name, tuple(page for page in _CODE_PAGES if page != name), confirmed=best > 0)


def western_sample(chunks: Iterable[bytes]) -> str:
    """For a draft, which has no categories to go by: some of the text, if it looks like cp1252.

    Detectors often mistake one of the other code pages for another, so they only suggest.
    """
    from charset_normalizer import from_bytes

    cells = _accented_cells(chunks)
    sample = b"\n".join(cells)
    western = _decoded(sample, "cp1252")
    # Other scripts come out as long runs of accents, and Polish as symbols inside words.
    if western is not None and not re.search(r"[^\0-\x7f]{4}|[^\W\d][³¹¾ŒŸ][^\W\d]", western):
        return shown(cells[0].decode("cp1252"))
    likely = list(from_bytes(sample, cp_isolation=list(_CODE_PAGES)))[:3]
    longest = max(cells, key=len)
    readings = [
        f" In {match.encoding} it has {shown(longest.decode(match.encoding, 'replace'))}."
        for match in likely
    ]
    message = "The file is not UTF-8, and does not say what it is." + "".join(readings)
    raise refusal("ambiguous_encoding", message, f"Save it as UTF-8, or set {option('encoding')}.")


def is_accented_utf8(chunks: Iterable[bytes]) -> bool:
    """Whether the text goes beyond ASCII, and does so in UTF-8 throughout a sample."""
    cells = _accented_cells(chunks)
    return bool(cells) and all(_decoded(cell, "utf-8") is not None for cell in cells)


def _accented_cells(chunks: Iterable[bytes]) -> list[bytes]:
    """A sample of the different cells that are not ASCII."""
    found: dict[bytes, None] = {}
    rest = b""
    for chunk in _then_empty(chunks):
        data = rest + chunk
        cut = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 if chunk else 0
        data, rest = (data[:cut], data[cut:]) if cut else (data, b"")
        if not data.isascii():
            if data.count(b"|") >= data.count(b"\n") > 0:  # Otherwise half of a wide character.
                data = data.replace(b"|", b",")
            cells = dict.fromkeys(re.split(_BREAKS.encode(), data))
            found.update((cell, None) for cell in cells if not cell.isascii())
        if len(found) >= _SAMPLE_CELLS or sum(map(len, found)) > 1 << 20:
            break
    return list(found)[:_SAMPLE_CELLS]


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _then_empty(chunks: Iterable[bytes]) -> Iterator[bytes]:
    yield from chunks
    yield b""
