"""Text that stays text when a spreadsheet opens a CSV file."""

import re
import unicodedata

_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def inert(text: str) -> str:
    """`text`, with an apostrophe in front if it could be taken for a formula."""
    start = unicodedata.normalize("NFKC", text).lstrip()[:1]
    risky = text.startswith(("\t", "\r", "\n")) or start in ("=", "+", "-", "@")
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text
