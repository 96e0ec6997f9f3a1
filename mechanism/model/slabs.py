"""A support among the hard answers' slabs: how well it meets them, and the walk between them."""

from collections.abc import Sequence

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, Bits, ones
from mechanism.model.polytope import Polytope, Vector
from mechanism.model.walk import running_means
from mechanism.records import Halfspace

# Record-slab pairs that one walk may visit: about a fifth of a second.
_WALK_WORK = 2e8


class Support:
    """Equal records for a table of `rows` rows, fitted to the first `fitted` halfspaces."""

    def __init__(self, domain: Domain, rows: int, records: Codes, fitted: int) -> None:
        self.records, self.fitted, self._rows = records, fitted, rows
        self._index = BitIndex(domain, records)
        self._known = self._index.run_all([])
        self._duals: Vector | None = None

    def stretch(self, halfspaces: Sequence[Halfspace], cautious: bool = False) -> float:
        return max((max(need[1:]) for need in self.needs(halfspaces, cautious)), default=0)

    def needs(
        self, halfspaces: Sequence[Halfspace], cautious: bool = False
    ) -> list[tuple[Halfspace, float, float]]:
        """For each slab not yet fitted, how far weights must stretch its inside and outside."""
        members, count = self._members(halfspaces), self._index.records
        needs = []
        for number in range(self.fitted, len(halfspaces)):
            halfspace, inside = halfspaces[number], ones(members[number])
            # Noise alone often lifts the slab of an empty set off 0, but seldom by its own width.
            width = halfspace.high - halfspace.low
            least_in = (halfspace.low - width * cautious) / self._rows * count
            least_out = (1 - (halfspace.high + width * cautious) / self._rows) * count
            needs.append((halfspace, least_in / (inside + 0.1), least_out / (count - inside + 0.1)))
        return needs

    def centroid(self, halfspaces: Sequence[Halfspace], rng: np.random.Generator) -> Vector:
        """The rows that each record stands for, on average over the polytope."""
        count, rows = self._index.records, self._rows
        if not halfspaces:
            return np.full(count, rows / count)
        low = np.array([each.low / rows for each in halfspaces])
        high = np.array([each.high / rows for each in halfspaces])
        start = None if self._duals is None else self._duals[: len(halfspaces) + 1]
        polytope = Polytope.of(count, self._members(halfspaces), low, high, start)
        self._duals = polytope.duals
        sweeps = int(np.clip(_WALK_WORK / (count * (len(halfspaces) + 40)), 8, 40))
        weights = running_means(polytope, sweeps, rng).sum(axis=1, dtype=np.float64)
        return np.asarray(weights * (rows / weights.sum()))

    def _members(self, halfspaces: Sequence[Halfspace]) -> Bits:
        if new := [self._index.program(cut.predicate) for cut in halfspaces[len(self._known) :]]:
            self._known = np.concatenate([self._known, self._index.run_all(new)])
        return self._known[: len(halfspaces)]
