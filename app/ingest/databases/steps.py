"""A column's bins as a step function of a number, and that function as SQL."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf, nextafter

import numpy as np

_BRANCHES = 4  # With two, SQLite's parser runs out of stack on a column of many bins.


@dataclass(frozen=True)
class Steps:
    """`codes[i]` holds below `starts[i]`, and the last from there on. None leaves a value open."""

    starts: Sequence[float]
    codes: Sequence[int | None]
    whole: bool
    """Whether the number is whole, and the starts are integers."""

    @classmethod
    def of(
        cls,
        cuts: Sequence[float],
        limits: tuple[float, float],
        special: Collection[float],
        clamped: int | None,
        *,
        whole: bool,
    ) -> "Steps":
        """Values beyond `limits` stay open, and so do the `special` ones.

        Others outside the cuts get the end cell's code plus `clamped`, or stay open if it is None.
        """
        low, high = limits
        after = (value + 1 if whole else nextafter(value, inf) for value in special)
        starts = sorted(x for x in {*cuts, *limits, *special, *after} if low <= x <= high)

        def code(value: float) -> int | None:
            if value in special or value == high:
                return None
            cell = bisect_right(cuts, value) - 1
            inside = min(max(cell, 0), len(cuts) - 2)
            return cell if cell == inside else None if clamped is None else inside + clamped

        return cls(starts, [None, *map(code, starts)], whole)

    def for_singles(self) -> "Steps":
        """A 32-bit 0.7 is a little less than 0.7, but a file would hold it as 0.7."""
        moved = dict(zip(map(_least_single, self.starts), self.codes[1:], strict=True))
        return replace(self, starts=list(moved), codes=[None, *moved.values()])


def _least_single(edge: float) -> float:
    """The least 32-bit number whose shortest spelling reaches `edge`."""
    if abs(edge) > 3.4e38:
        return edge
    near = np.float32(edge)
    around = (np.nextafter(near, np.float32(-inf)), near, np.nextafter(near, np.float32(inf)))
    return next(float(single) for single in around if float(str(single)) >= edge)


def as_tree(x: str, steps: Steps, real: Callable[[float], str], integer_type: str) -> str:
    """Nested CASEs, which find a step in a few comparisons. NULL for NULL and for open values."""
    starts, codes = steps.starts, steps.codes[1:]
    spell = str if steps.whole else real

    def tree(first: int, end: int) -> str:
        """For an `x` from starts[first] up to starts[end]."""
        code = codes[first]
        if end - first == 1:
            return "NULL" if code is None else str(code)
        if code is not None and counts_up(first, end):
            return f"CAST({x} AS {integer_type}) - ({starts[first] - code})"
        bounds = sorted({first + (end - first) * at // _BRANCHES for at in range(_BRANCHES + 1)})
        *lower, last = pairwise(bounds)
        branches = " ".join(f"WHEN {x} < {spell(starts[b])} THEN {tree(a, b)}" for a, b in lower)
        return f"CASE {branches} ELSE {tree(*last)} END"

    def counts_up(first: int, end: int) -> bool:
        return (
            steps.whole
            and starts[end] - starts[first] == end - first
            and all(codes[at] == (codes[first] or 0) + at - first for at in range(first, end))
        )

    # The outer steps get branches of their own, so that a run of single values stays in one piece.
    last = len(starts) - 1
    bounds = sorted({0, 1, last - 1, last})
    branches = " ".join(
        f"WHEN {x} < {spell(starts[b])} THEN {tree(a, b)}" for a, b in pairwise(bounds)
    )
    return f"CASE WHEN {x} < {spell(starts[0])} THEN NULL {branches} END"
