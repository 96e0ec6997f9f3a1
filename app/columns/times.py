"""Times of day as people write them, in files and in queries."""

import re

DAY_MINUTES = 24 * 60

_CLOCK = re.compile(
    r"(?P<hour>\d\d?)"
    r"(?:(?:[:h]|\.(?=\d\d ?[ap]))(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?(?:z|utc|gmt|uhr|[-+]\d\d(?::?\d\d)?))?",
    re.ASCII,
)


def clock(minute: int) -> str:
    """A minute of the day as 09:05. The day's end is 24:00."""
    return f"{minute // 60:02}:{minute % 60:02}"


def read_clock(text: str) -> float | None:
    """The seconds since midnight of 09:05, 9:05:30.5, 9h05 or 9 pm. A zone is ignored."""
    found = _CLOCK.fullmatch(" ".join(text.lower().split()))
    if not found or not (found["minute"] or found["half"]):
        return None
    hour = int(found["hour"])
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    second = float((found["second"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + second
    return seconds if seconds <= 60 * DAY_MINUTES else None
