"""A column read as points on a line, under one convention, in bounded memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.rows import Mask, Wholes

MOST_RARE = 10
_SAMPLE = 2_000
_MOST_STRAYS = 5_000

Floats = NDArray[np.float64]


def rarity(people: int) -> int:
    """How many of a file's people must share a value before a draft may show it."""
    return 1 if people < 20 else 3 if people < 200 else 5 if people < 10_000 else MOST_RARE


def strays_allowed(rows: int) -> int:
    return min(12 + rows // 30, _MOST_STRAYS)


@dataclass
class Scale:
    """Numbers, days' ordinals, or minutes."""

    rows: int = 0
    low: float = math.inf
    high: float = -math.inf
    whole: bool = True
    samples: list[Floats] = field(default_factory=list)
    strays: set[str] = field(default_factory=set)
    """The texts that cannot be read so. With too many, the scale is given up."""
    doubtful: Callable[[Floats], Mask] | None = None
    """Which values may be placeholders, such as 9999-12-31. Those set no end."""
    doubted: int = 0
    """The rows that hold one."""
    _highest: dict[int, float] = field(default_factory=dict, init=False)
    _lowest: dict[int, float] = field(default_factory=dict, init=False)

    @property
    def alive(self) -> bool:
        return len(self.strays) <= strays_allowed(self.rows)

    def add(
        self,
        values: Floats,
        texts: pa.Array,
        which: NDArray[np.int32],
        owners: Wholes | None = None,
    ) -> None:
        """`owners` numbers each row's person. Without it, each row is one."""
        read = np.isfinite(values)
        self.strays.update(texts.filter(~read)[: _MOST_STRAYS + 2].to_pylist())
        self.strays.discard("")
        if not read.any():
            return
        sure = values[read] if self.doubtful is None else values[read & ~self.doubtful(values)]
        self.low, self.high = float(sure.min(initial=self.low)), float(sure.max(initial=self.high))
        self.whole &= bool((values[read] % 1 == 0).all())
        rows = values[which][read[which]]
        whose = (
            np.arange(self.rows, self.rows + len(rows)) if owners is None else owners[read[which]]
        )
        self.rows += len(rows)
        self.samples.append(rows[:: len(rows) // _SAMPLE + 1].copy())
        if len(self.samples) > 50:
            self.samples = [np.concatenate(self.samples)[::2]]
        order = np.argsort(rows)
        order = order if self.doubtful is None else order[~self.doubtful(rows[order])]
        self.doubted += len(rows) - len(order)
        self._highest = _leaders(self._highest, rows, whose, order[::-1])
        self._lowest = _leaders(self._lowest, -rows, whose, order)

    def ends(self, people: int) -> tuple[float, float] | None:
        """The ends that so many people reach or pass. None if too few have a value at all."""
        if len(self._highest) < people:
            return None
        low, high = -[*self._lowest.values()][people - 1], [*self._highest.values()][people - 1]
        return min(low, high), max(low, high)


def _leaders(
    known: dict[int, float], values: Floats, whose: Wholes, order: Wholes
) -> dict[int, float]:
    """The few people with the greatest values, greatest first. `order` sorts the new values so."""
    found: dict[int, float] = {}
    for at in order:
        found.setdefault(int(whose[at]), float(values[at]))
        if len(found) == MOST_RARE:
            break
    best = {who: max(known.get(who, -math.inf), found.get(who, -math.inf)) for who in known | found}
    return dict(sorted(best.items(), key=lambda item: -item[1])[:MOST_RARE])
