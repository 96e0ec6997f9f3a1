"""The efficient implementation: C is a polytope over the whole domain, known through samples.

The paper's C₀ is {F ≥ 0, ‖F‖₁ ≤ m}. One more coordinate, which no predicate matches, takes up the
slack and makes it a simplex. Answers are shares, so m itself drops out.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Domain
from mechanism.kernels.bitsets import packed
from mechanism.model.estimator import Estimator, Progress, no_progress
from mechanism.model.polytope import Polytope, Vector
from mechanism.model.resampling import chain_shares
from mechanism.model.walk import Lanes, Walk, lanes
from mechanism.paper.consistent import Cells, ConsistentSet, spread_of
from mechanism.paper.slabs import exact_polytope
from mechanism.paper.verdict import Spread
from mechanism.predicates import Predicate
from mechanism.records import Halfspace

MOST_CELLS = 16_384
"""The samples take 4 KB for each cell."""

_ROUNDS, _BURN_IN = 64, 16
_LEAST_SWEEPS = 4
# Step-slab pairs in one round. On a small domain this buys the many steps that narrow slabs need.
_ROUND_WORK = 2_000_000
_WHOLE = 2**30


class Samples(ConsistentSet):
    """Raw points of the walk: each of `rounds` holds one for each chain."""

    def __init__(
        self,
        cells: Cells,
        rows: int,
        halfspaces: Sequence[Halfspace],
        rounds: Sequence[Lanes],
        exhausted: bool,
    ) -> None:
        super().__init__(cells, rows, exhausted)
        self._halfspaces = halfspaces
        self._rounds = [(weights, weights.sum(axis=0, dtype=np.float64)) for weights in rounds]
        self.nbytes = sum(weights.nbytes for weights in rounds)

    def shares(self, predicate: Predicate) -> NDArray[np.float64]:
        """Each sample's answer, as a share of the rows."""
        bits = packed(np.append(self._cells.matching(predicate), False))
        return np.concatenate([chain_shares(bits, *each) for each in self._rounds])

    def spread(self, predicate: Predicate) -> Spread:
        return spread_of(np.rint(self.shares(predicate) * _WHOLE).astype(np.int64), _WHOLE)

    @cached_property
    def _histogram(self) -> NDArray[np.float64]:
        """A table has no slack, and rescaling a sample to be rid of it would leave the slabs."""
        members, low, high = _slabs(self._cells, self._rows, self._halfspaces)
        face = exact_polytope(members, low, high)
        return (face or Polytope.of(self._cells.size, packed(members), low, high)).centre


class EfficientEstimator(Estimator):
    def __init__(self, domain: Domain, rows: int, rng: np.random.Generator) -> None:
        self._cells, self._rows, self._rng = Cells(domain), rows, rng
        self._duals: Vector | None = None

    def model(self, halfspaces: Sequence[Halfspace], progress: Progress = no_progress) -> Samples:
        kept = tuple(halfspaces)
        while (polytope := self._polytope(kept)) is None:
            kept = kept[:-1]
        self._duals = polytope.duals
        walk, size = Walk(polytope, self._rng), len(polytope.centre)
        sweeps = _LEAST_SWEEPS
        if kept:
            sweeps = max(_ROUND_WORK // (size * (len(kept) + 8)), sweeps)
        walk.advance(_BURN_IN * sweeps)
        rounds = [lanes(size) for _ in range(_ROUNDS)]
        for number, weights in enumerate(rounds):
            progress(number / _ROUNDS)
            walk.advance(sweeps)
            weights[:] = walk.weights
        return Samples(self._cells, self._rows, kept, rounds, len(kept) < len(halfspaces))

    def _polytope(self, halfspaces: Sequence[Halfspace]) -> Polytope | None:
        members, low, high = _slabs(self._cells, self._rows, halfspaces)
        return exact_polytope(np.pad(members, ((0, 0), (0, 1))), low, high, self._duals)


def _slabs(
    cells: Cells, rows: int, halfspaces: Sequence[Halfspace]
) -> tuple[NDArray[np.bool_], Vector, Vector]:
    members = np.array([cells.matching(each.predicate) for each in halfspaces], np.bool_)
    low = np.array([each.low / rows for each in halfspaces])
    high = np.array([each.high / rows for each in halfspaces])
    return members.reshape(-1, cells.size), low, high
