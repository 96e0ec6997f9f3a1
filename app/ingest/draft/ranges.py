"""The cells that a draft gives a column of numbers or dates. No rare value shapes them.

An end is where enough people reach, rounded outwards. Whoever lies beyond it is clamped.
There is room for next year's file: amounts are clamped whether or not a row needs it yet, and years
and dates, which clamping would falsify, reach a year further.
"""

import datetime as dt
import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from app.ingest.draft.bins import MOST_SINGLE_VALUES, date_range, round_edges, single_values
from app.ingest.draft.placeholders import doubtful_days, far_days
from app.ingest.draft.profile import SHORT_YEARS, Profile
from app.ingest.values.dates import parse_date, parse_formatted, without_time
from app.ingest.values.numbers import plain_forms

_YEARS = (1850, 2150)
_HEAVY_SHARE = 0.02
_FORMATS = {"dmy": "%d{0}%m{0}%Y", "mdy": "%m{0}%d{0}%Y"}


def common_numbers(profile: Profile, mark: str, rare: int) -> tuple[dict[float, int], int]:
    """The rows of each number that enough people share, and how many numbers there are."""
    texts = list(profile.values)
    spellings = defaultdict(list)
    for text, value in zip(texts, profile.read(pa.array(texts, pa.string()), mark), strict=True):
        if math.isfinite(value):
            spellings[float(value) + 0.0].append(text)
    return {
        value: sum(profile.values[text] for text in spelt)
        for value, spelt in spellings.items()
        if profile.people(spelt) >= rare
    }, len(spellings)


def number_cells(
    profile: Profile, mark: str, rare: int, ends: tuple[float, float]
) -> dict[str, Any]:
    scale = profile.numbers[mark]
    # Stored numbers are spelt with a point, whatever mark the file's text has.
    common, different = common_numbers(profile, mark if profile.textual else ".", rare)
    # An end that few hold exactly lies in a thin tail, which goes on beyond it.
    low, high = ends
    margin = (high - low) / 10 or abs(high) / 10 or 1
    high += margin * (high not in common)
    low = low if low in common else max(low - margin, 0 if low >= 0 else -math.inf)
    whole = scale.whole and max(-low, high) < 2**53
    low, high = (math.floor(low), math.ceil(high)) if whole else (low, high)
    exactly = {low, high} <= common.keys()
    if whole and (singles := single_values(int(low), int(high), common=exactly)):
        years = singles[0] >= _YEARS[0] and singles[1] <= _YEARS[1]
        first, last = singles[0], singles[1] + years
        # A count, such as that of children, tapers off. A scale or a list of codes just ends.
        top = sum(common.get(high - step, 0) for step in range(3))
        open_ended = not exactly or (high - low > 5 and top < _HEAVY_SHARE * scale.rows)
        needed = scale.low < first or scale.high > last or (open_ended and not years)
        return {"type": "integer", "min": first, "max": last} | _clamp(needed)
    few = different <= MOST_SINGLE_VALUES and 2 * sum(common.values()) > scale.rows
    least = 0 if few else _HEAVY_SHARE * scale.rows
    kept = sorted(value for value, rows in common.items() if rows >= least or value == 0)
    kept = [value for value in kept if low <= value <= high]
    sample = np.clip(np.concatenate(scale.samples), low, high)
    rest = sample[~np.isin(sample, kept)]
    most = 20 if few else min(max(scale.rows // 4, 20), 100)
    edges = round_edges(
        low, high, rest if len(rest) and not few else sample, whole=whole, most=most
    )
    fields: dict[str, Any] = {"type": "number", "edges": sorted(set(map(float, edges)))}
    if whole:
        own = (int(value) + step for value in kept for step in (0, 1))
        fields = {"type": "integer", "edges": sorted({*map(int, edges), *own})}
    elif kept:
        fields["exact"] = kept
    return fields | {"clamp": True}


def date_cells(
    profile: Profile, convention: str, rare: int, ends: tuple[float, float]
) -> tuple[dict[str, Any], set[str]]:
    """With the placeholders: the common dates that lie far from all the others."""
    scale = profile.dates[convention]
    spelt = pa.array([text for text in profile.values if text not in scale.strays], pa.string())
    read = profile.read(spelt, convention)
    doubtful = doubtful_days(read)
    doubtful[doubtful] = [profile.people([t]) >= rare for t in spelt.filter(doubtful).to_pylist()]
    far = doubtful & far_days(read, ends)
    placeholders = set(spelt.filter(far).to_pylist())
    reached = [*ends, *read[doubtful & ~far]]
    low, high = (dt.date.fromordinal(int(end(reached))) for end in (min, max))
    days = set(without_time(spelt).to_pylist())
    fields: dict[str, Any] = {}
    if convention in SHORT_YEARS:
        fields["format"] = convention
        first, last, unit = date_range(low, high, "day" if "%d" in convention else "month")
        # Within one century, the range tells the reader which century is meant.
        first = max(first, dt.date(profile.last_year - 99, 1, 1))
        last = min(last, dt.date(profile.last_year, 12, 31))
    else:
        first, last, unit = date_range(low, high, finest_unit(profile, convention))
        ordered = [text for text in days if parse_date(text, None, "year") is None]
        for form in (_FORMATS[convention].format(gap) for gap in "/.-"):
            if ordered and all(parse_formatted(text, form) for text in ordered):
                fields["format"] = form
    kept = np.array([scale.low, scale.high, *read[np.isfinite(read) & ~far]])
    beyond = bool(kept.min() < first.toordinal() or kept.max() > last.toordinal())
    beyond |= profile.overflowed and scale.doubted > sum(profile.values[t] for t in placeholders)
    fields = {"type": "date", "min": first, "max": last, "unit": unit} | fields | _clamp(beyond)
    return fields, placeholders


def finest_unit(profile: Profile, order: str) -> str:
    """That of the partial dates, such as 2021-03 or 2021, unless they are few enough to be NULL."""
    texts = [text for text in profile.values if text not in profile.dates[order].strays]
    dates = without_time(plain_forms(pa.array(texts, pa.string()))).to_pylist()
    for unit in ("day", "month"):
        partial = (
            t for t, day in zip(texts, dates, strict=True) if not parse_date(day, order, unit)
        )
        if sum(profile.values[text] for text in partial) <= profile.filled // 30:
            return unit
    return "year"


def _clamp(needed: bool) -> dict[str, bool]:
    return {"clamp": True} if needed else {}
