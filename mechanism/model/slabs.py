"""Equal records among the hard answers' slabs: how well they meet them, and the walk between."""

from collections.abc import Sequence

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, ones
from mechanism.model.polytope import Polytope, Vector
from mechanism.model.walk import running_means
from mechanism.records import Halfspace

# Record-slab pairs that one walk may visit: about a fifth of a second.
_WALK_WORK = 2e8


class Slabs:
    """The `halfspaces`, over equal `records` for a table of `rows` rows."""

    def __init__(
        self, domain: Domain, rows: int, records: Codes, halfspaces: Sequence[Halfspace]
    ) -> None:
        index = BitIndex(domain, records)
        self._rows, self._count = rows, records.shape[1]
        self._members = index.run_all([index.program(each.predicate) for each in halfspaces])
        self._low = np.array([each.low / rows for each in halfspaces])
        self._high = np.array([each.high / rows for each in halfspaces])

    def stretches(self) -> Vector:
        """For each slab, how many times their weight its records, or the others, must take."""
        inside = np.array(list(map(ones, self._members)), np.float64)
        # Noise alone often lifts the slab of an empty set off 0, but seldom by its own width.
        width = self._high - self._low
        within = (self._low - width) * self._count / (inside + 0.1)
        beyond = (1 - self._high - width) * self._count / (self._count - inside + 0.1)
        return np.asarray(np.maximum(within, beyond))

    def centroid(self, rng: np.random.Generator) -> Vector:
        """The rows that each record stands for, on average over the polytope."""
        count, slabs = self._count, len(self._low)
        if not slabs:
            return np.full(count, self._rows / count)
        polytope = Polytope.of(count, self._members, self._low, self._high)
        sweeps = int(np.clip(_WALK_WORK / (count * (slabs + 40)), 8, 40))
        weights = running_means(polytope, sweeps, rng).sum(axis=1, dtype=np.float64)
        return np.asarray(weights * (self._rows / weights.sum()))
