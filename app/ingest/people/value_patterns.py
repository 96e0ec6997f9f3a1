"""Recognise columns that identify people, by their names and by the look of their values."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto

from app.ingest.people.column_names import (
    Rank,
    heading_rank,
    may_number_members,
    names_others,
    names_role,
    names_things,
    words_of,
)
from app.ingest.people.given_names import GIVEN_NAMES

_PERSONAL_VALUE = re.compile(
    r"[^@\s]+@[^@\s]+\.\w{2,}|\d{3}-\d\d-\d{4}|\{?[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\}?"
    r"|(?=\d*[a-f])[0-9a-f]{24,}|\(?\d{3}\)?[ -]\d{3}-\d{4}|\+\d{1,3}[ -]\d[\d -]{6,}",
    re.IGNORECASE,
)
_NAME = re.compile(r"[^\W\d_]+(?:[ ,.'’_-]{1,2}[^\W\d_]+){0,4}\.?")
_TITLED = re.compile(
    r"(?:(?:Mrs?|Ms|Miss|Dr|Prof|Herr|Frau|Mme)\.? |(?:[A-Z]\. ?){1,3})[A-ZÀ-Ž][^\W\d_]{2,}\D*"
    r"|[^\W\d_]{3,},? (?:[A-Z]\. ?){1,3}"
)
_WHOLE = re.compile(r"0|[1-9]\d*")
_CODE = re.compile(r"(?=.*\d)#?[^\W_]+(?:[-_/ ][^\W_]+){0,3}")
# Dates, periods, bands and amounts with a unit, which are written much as codes are.
_MEASURE = re.compile(
    r"(?i)(?:19|20)\d\d(?:[-/ ]?[a-z]{0,3}[-/ ]?\d\d?){1,2}(?:t?\d{4,6})?"
    r"|(?:\d\d?[-/ ]?)?(?:\d\d?[-/ ]|q[1-4][-/ ]?|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)"
    r"[a-z]*[-/ ]?)(?:19|20)?\d\d|(?:0|[1-9]\d*)(?: [a-z]+|kg|lbs?|[cmk]m|m[gl]|min)|\d\d?h\d\d"
    r"|[0-3]\d[0-3]\d(?:19|20)\d\d|[1-9]\d{0,2} ?(?:-|to) ?[1-9]\d{0,2}"
)


class Pattern(Enum):
    """What most of a column's different values look like."""

    PERSONAL = auto()
    FULL_NAMES = auto()
    GIVEN_NAMES = auto()
    SERIALS = auto()
    """Codes that are issued one after another, or at random: K017X, P-12, 004711."""
    WHOLES = auto()
    WORDS = auto()
    """Any other short text."""
    OTHER = auto()
    """Fractions, dates, times and prose."""


NAMES = {Pattern.FULL_NAMES, Pattern.GIVEN_NAMES}


def is_personal(text: str) -> bool:
    """An email address, a social security or telephone number, a UUID or a hash."""
    return len(text) < 300 and bool(_PERSONAL_VALUE.fullmatch(text))


def pattern_of(sample: Sequence[str]) -> Pattern:
    """`sample` holds some of a column's different values."""
    if 2 * sum(map(is_personal, sample)) > len(sample):
        return Pattern.PERSONAL
    short = [_plain(text) for text in sample if len(text) < 60]
    names = [_name_parts(text) for text in short if _NAME.fullmatch(text)]
    known = [parts for parts in names if not GIVEN_NAMES.isdisjoint(parts)]
    titled = [_name_parts(text) for text in short if _TITLED.fullmatch(text)]
    known = max(known, titled, key=len)
    if len(known) >= 2 and 10 * len(known) >= 3 * len(sample):
        full = 2 * sum(len(parts) > 1 for parts in known) > len(known)
        return Pattern.FULL_NAMES if full else Pattern.GIVEN_NAMES
    codes = [text for text in short if _CODE.fullmatch(text) and not _MEASURE.fullmatch(text)]
    if _most(len(codes), sample) and _are_serials(codes):
        return Pattern.SERIALS
    if _most(sum(bool(_WHOLE.fullmatch(text)) for text in short), sample):
        return Pattern.WHOLES
    return Pattern.WORDS if _most(len(names) + len(codes), sample) else Pattern.OTHER


def person_rank(name: str, sample: Sequence[str], values: int, rows: int) -> Rank:
    """How sure it is that a column of so many different values says who each row is about."""
    pattern = pattern_of(sample)
    if pattern is Pattern.PERSONAL and names_role(name):
        return Rank.NAMED
    many = values >= 100 or (values >= 10 and rows <= 50 * values)
    if (
        pattern is Pattern.WORDS
        and words_of(name) == ["subject"]
        and all(map(_NAME.fullmatch, sample))
    ):
        return Rank.NONE  # Of a course, or of a letter.
    if may_number_members(name) and values < 100 and rows > 20 * values:
        return Rank.NONE
    if (rank := heading_rank(name, values)) > Rank.GUESSED:
        return rank
    if names_others(name):
        return Rank.NONE
    if pattern is Pattern.FULL_NAMES:  # Different people share a name now and then.
        guessed = values >= 10 and 2 * rows >= 3 * values
    elif pattern is Pattern.SERIALS:
        guessed = many and not names_things(name)
    else:  # A hospital can have a UUID too, but there are few.
        guessed = many and (
            pattern is Pattern.PERSONAL or (bool(rank) and pattern is not Pattern.OTHER)
        )
    return Rank.GUESSED if guessed else Rank.NONE


def may_be_people(name: str, rows: Counter[str], text: bool) -> bool:
    """Whether each value could be one person's, for all that can be told.

    `rows` counts the values. They are `text` unless they are numbers, dates, times or bands.
    """
    values, total = len(rows), rows.total()
    if values < 10 or 2 * total < 3 * values or names_things(name):
        return False
    pattern = pattern_of(list(rows)[:200])
    if pattern is Pattern.WHOLES:  # Keys lie far apart, where amounts are round or close together.
        numbers = sorted(int(n) for n in map(_plain, rows) if _WHOLE.fullmatch(n) and len(n) < 20)
        middle = numbers[len(numbers) // 4 : -len(numbers) // 4]
        apart = bool(middle) and middle[0] >= 1000 and middle[-1] - middle[0] > 5 * len(middle)
        uneven = 2 * sum(number % 5 > 0 for number in numbers) > values
        return apart and uneven and 4 * max(rows.values()) < total
    # Among real categories some are common.
    even = values >= 20 and total <= 500 * values and 10 * max(rows.values()) < total
    return pattern is Pattern.SERIALS or (text and even)


def _plain(text: str) -> str:
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(text.split()))


def _most(count: int, sample: Sequence[str]) -> bool:
    return count > 0 and 10 * count >= 9 * len(sample)


def _name_parts(text: str) -> list[str]:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    return re.findall(r"[^\W\d_]+", plain)


def _are_serials(codes: list[str]) -> bool:
    def commonest(forms: list[str]) -> str:
        [(form, count)] = Counter(forms).most_common(1)
        return form if _most(count, codes) else ""

    shape = commonest([re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", code)) for code in codes])
    if all(map(_WHOLE.fullmatch, codes)):
        # Amounts vary in length or are round, and the seconds since 1970 have ten digits.
        uneven = 2 * sum(code[-1] not in "05" for code in codes) > len(codes)
        clock = len(shape) in (10, 13) and all(re.match("1[2-9]", code) for code in codes)
        return uneven and not clock and _most(sum(len(code) >= 7 for code in codes), codes)
    numbered = commonest([re.sub(r"\d+", "0", code) for code in codes])
    random = len(commonest(["x" * len(code) for code in codes if code.isalnum()] or [""])) >= 6
    return shape.count("0") >= 3 or bool(re.search(r"[^\W\d]", numbered)) or random
