"""Numbers as people write them, under either decimal mark."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.problems import TYPED
from app.ingest.rows import Mask, Wholes, bare, mask, matches

MARKS = (".", ",")
HUGE = 2**63 - 1
"""Stands for any whole number beyond 64 bits."""

# Not NFKC, which would make 10² into 102.
_PLAIN_FORMS = (
    {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), ord(" "))
    | dict.fromkeys(map(ord, "−–"), ord("-"))
    | {ord("’"): ord("'")}
)

DURATION = r"(-?)(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?"
_BOUNDS = (
    (r"(?:>=|≥) ?(.+)|(.+?) ?(?:\+|(?:or|and|&) (?:more|over|older|above|higher|up))", 0),
    (r"(?:<=|≤) ?(.+)|(.+?) (?:or|and|&) (?:less|fewer|under|younger|below|lower)", 0),
    (r"(?:> ?|(?:over|above|more than) )(.+)", 1),
    (r"(?:< ?|(?:under|below|less than) )(.+)", -1),
)


def plain_forms(texts: pa.Array) -> pa.Array:
    """Trimmed, and with ASCII for full-width digits, typographic minus signs and odd spaces."""
    texts = bare(texts)
    odd = pc.invert(pc.string_is_ascii(texts))
    if not odd.true_count:
        return texts
    plain = [text.translate(_PLAIN_FORMS) for text in texts.filter(odd).to_pylist()]
    return pc.replace_with_mask(texts, odd, pa.array(plain, pa.string()))


def without_bounds(texts: pa.Array) -> tuple[pa.Array, NDArray[np.int8]]:
    """The number in a code like 90+ or <5, and whether the value is just above or below it."""
    plain, nudges = plain_forms(texts), np.zeros(len(texts), np.int8)
    for pattern, nudge in _BOUNDS:
        if (found := matches(plain, f"(?i){pattern}")).any():
            groups = r"\1" if nudge else r"\1\2"
            inner = pc.replace_substring_regex(plain, f"(?i)^(?:{pattern})$", groups)
            texts, plain = pc.if_else(found, inner, texts), pc.if_else(found, "", plain)
            nudges[found] = nudge
    return texts, nudges


def without_symbol(texts: pa.Array, symbol: str) -> pa.Array:
    """The number in $5, -$5, 5 kg, or an accountant's ($5), which is negative."""
    sign = "".join(f"\\x{{{ord(char):x}}}" for char in symbol.strip().translate(_PLAIN_FORMS))
    plain = pc.replace_substring_regex(plain_forms(texts), r"^\((.+)\)$", r"-\1")
    plain = pc.replace_substring_regex(plain, rf"^([-+]?){sign} *(.+)$|^(.+?) *{sign}$", r"\1\2\3")
    plain = pc.replace_substring_regex(plain, r"^\((.+)\)$", r"-\1")
    return pc.if_else(pc.starts_with(texts, TYPED), texts, plain)


def as_minutes(texts: pa.Array) -> pa.Array:
    """The texts, with minutes in place of durations such as 36:15 or 1 day, 12:15:00."""

    def minutes(text: str) -> str:
        sign, *parts = re.findall(DURATION, text)[0]
        days, hours, whole, seconds = (float(part or 0) for part in parts)
        total = 60 * hours + whole + seconds / 60
        if sign:  # Python writes "-1 day, 23:00:00" for an hour short of zero.
            return f"{TYPED}{total - 1440 * days if days else -total}"
        return f"{TYPED}{total + 1440 * days}"

    found = pa.array(matches(plain := plain_forms(texts), DURATION))
    spelt = pa.array(list(map(minutes, plain.filter(found).to_pylist())), pa.string())
    return pc.replace_with_mask(texts, found, spelt)


def _grammar(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = [rf"[1-9]\d{{0,2}}(?:{re.escape(gap)}\d{{3}})+" for gap in (other, " ", "'")]
    lakhs = [r"[1-9]\d?(?:,\d\d)+,\d{3}"] if mark == "." else []
    whole = "|".join([r"\d+", *grouped, *lakhs])
    point = re.escape(mark)
    return rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d{{1,3}})?"


def canonical(texts: pa.Array, mark: str) -> pa.Array:
    """Each text as a program would write the number, or null if it is not one under `mark`."""
    typed = mask(pc.starts_with(texts, TYPED))
    plain = plain_forms(texts)
    valid = matches(plain, _grammar(mark))
    spelt = pc.if_else(valid, plain, None)
    for gap in ("," if mark == "." else ".", " ", "'"):
        spelt = pc.replace_substring(spelt, gap, "")
    spelt = pc.replace_substring(spelt, ",", ".")
    if mark != "." and typed.any():
        spelt = pc.if_else(typed, canonical(plain, "."), spelt)
    return pc.utf8_ltrim(spelt, "+")


def is_number(text: str) -> bool:
    """Under either mark."""
    plain = text.removeprefix(TYPED).translate(_PLAIN_FORMS)
    return any(re.fullmatch(_grammar(mark), plain, re.ASCII) for mark in MARKS)


def nudged(values: np.ndarray, nudges: NDArray[np.int8]) -> np.ndarray:
    """The next values above or below, where `nudges` is 1 or -1."""
    if values.dtype.kind == "f":
        return np.where(nudges, np.nextafter(values, np.copysign(np.inf, nudges)), values)
    return np.where(np.abs(values) < HUGE, values + nudges, values)


def as_floats(spelt: pa.Array) -> NDArray[np.float64]:
    """NaN for a null."""
    return np.array(spelt.cast(pa.float64()).to_numpy(zero_copy_only=False), np.float64)


def as_wholes(spelt: pa.Array, floats: NDArray[np.float64]) -> tuple[Wholes, Mask]:
    """The exact whole numbers, and which of the texts are whole."""
    small = np.abs(floats) < 2**53
    whole = small & (floats == np.floor(floats))
    values = np.where(whole, floats, 0).astype(np.int64)
    long = mask(pc.greater(pc.binary_length(spelt).fill_null(0), 15))
    for at in np.flatnonzero((whole & long) | (~small & ~np.isnan(floats))):
        exact = Decimal(spelt[at].as_py())
        whole[at] = exact == exact.to_integral_value()
        values[at] = int(max(min(exact, Decimal(HUGE)), Decimal(-HUGE)))
    return values, whole
