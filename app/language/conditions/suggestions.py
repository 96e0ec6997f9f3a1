"""The declared names that are nearest to one that does not exist."""

import difflib
from bisect import bisect_left
from collections.abc import Iterable, Sequence

from app.columns.fields import fold

_SUGGESTIONS = 3
# difflib is slow, so it compares only the beginnings of the names that sort near the wrong one.
_NEIGHBOURS = 150
_COMPARED = 60


class Speller:
    def __init__(self, names: Iterable[str]) -> None:
        self._names = {fold(name): name for name in names}
        self._forwards = sorted(self._names)
        self._backwards = sorted(name[::-1] for name in self._names)

    def nearest(self, wrong: str) -> list[str]:
        folded = fold(wrong[:1000])
        if folded in self._names:
            return [self._names[folded]]
        nearby = _around(self._forwards, folded)
        nearby += [name[::-1] for name in _around(self._backwards, folded[::-1])]
        beginnings = {name[:_COMPARED]: name for name in nearby}
        close = difflib.get_close_matches(folded[:_COMPARED], beginnings, _SUGGESTIONS)
        longer = [name for name in self._forwards if folded in name] if len(folded) > 2 else []
        best = dict.fromkeys([*sorted(longer, key=len), *(beginnings[name] for name in close)])
        return [self._names[name] for name in list(best)[:_SUGGESTIONS]]


def _around(names: list[str], name: str) -> list[str]:
    middle = bisect_left(names, name)
    return names[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]


def advice(nearest: Sequence[str], some: Sequence[str], total: int) -> str:
    """Offer the `nearest` names or, if none is near, `some` of all `total`."""
    if nearest:
        return f"did you mean {' or '.join(nearest)}?"
    more = f" and {total - len(some):,} more" if total > len(some) else ""
    return f"choose from {', '.join(some)}{more}"
