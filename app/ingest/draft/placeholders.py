"""Numbers and dates that are written in place of a value, and so belong on no scale."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

_NO_ANSWER = re.compile(
    r"(?i)\W*(?:refus\w+|(?:do|did)(?:n.?t| not) know|dk|unknown|missing|inapplicable|no answer"
    r"|not (?:applicable|asked|stated|known|ascertained|answered|in universe)|n/a|niu)\W*"
)
_END_OF_SCALE = re.compile(r"(?i)\+|\b(?:or|and) (?:more|over|above|older|less|under)\b|top.?cod")
_CODE = re.compile(r"([5-9])\1+|9+\d")
_LIKELY_DAYS = (dt.date(1200, 1, 1).toordinal(), dt.date(2199, 12, 31).toordinal())
# The first days of programs' calendars, and the last days that people write for "still open".
_STOCK_DAYS = [
    dt.date.fromisoformat(day).toordinal()
    for day in (
        *("1582-10-14", "1582-10-15", "1601-01-01", "1753-01-01", "1800-01-01", "1840-12-31"),
        *("1858-11-17", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"),
        *("1960-01-01", "1970-01-01", "2079-06-06", "2099-01-01", "2099-12-31", "2100-01-01"),
        *("2100-12-31", "2199-12-31"),
    )
]


def doubtful_days(days: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which ordinals are dates only if the column's other dates lie around them."""
    return np.isin(days, _STOCK_DAYS) | (days < _LIKELY_DAYS[0]) | (days > _LIKELY_DAYS[1])


def far_days(days: NDArray[np.float64], ends: tuple[float, float]) -> NDArray[np.bool_]:
    """Which lie ten years beyond the `ends`; or fifty, if those are New Year's Days too."""
    yearly = all(dt.date.fromordinal(int(end)).timetuple().tm_yday == 1 for end in ends)
    gap = 365.25 * (50 if yearly else 10)
    return (days < ends[0] - gap) | (days > ends[1] + gap)


def no_answers(labels: Mapping[str, str]) -> set[str]:
    """The codes whose labels say that there is no answer."""
    return {code for code, label in labels.items() if _NO_ANSWER.fullmatch(label)}


def codes_off_scale(labels: Mapping[str, str], texts: Iterable[str]) -> set[str]:
    """The labelled codes among a column's numbers that are no amounts, such as 88 for "None".

    A label at an end of the scale, or one that gives the amount itself, only describes a value.
    """
    numbers = {text: float(text) for text in texts if re.fullmatch(r"-?\d+(?:\.\d+)?", text)}
    plain = [number for text, number in numbers.items() if text not in labels]
    if not plain:
        return set()
    low, high = min(plain), max(plain)
    # The scale goes on through labelled values that follow one another, as 9 and 10 do after 8.
    while f"{high + 1:g}" in numbers:
        high += 1

    def is_code(text: str, number: float) -> bool:
        label = labels[text]
        if number == 0 or _END_OF_SCALE.search(label) or text in re.findall(r"-?[\d.]+", label):
            return False
        if number < 0:
            return (low >= 0 and text[1:] not in labels) or low - number > high - low + 1
        return bool(_CODE.fullmatch(text)) or number - high > min(high - low, abs(high) / 4)

    return {text for text, number in numbers.items() if text in labels and is_code(text, number)}
