"""Hit-and-run on the polytope, `LANES` chains side by side.

A step picks two records and moves weight between them, uniformly on the chord that stays inside.
That leaves the uniform law unchanged. It reads only the slabs in which the two records differ.
The chains share the choice of records, and each has its own place on the chord. The randomness
here is seedable and protects nobody: the walk sees public values only.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mechanism.kernels.bitsets import Bits
from mechanism.kernels.intrinsics import (
    LANES,
    add,
    greatest,
    least,
    load,
    lowest_bit,
    multiply,
    prefetch,
    splat,
    store,
    subtract,
    uniform,
)
from mechanism.kernels.jit import kernel
from mechanism.model.polytope import Polytope

Lanes = NDArray[np.float32]
"""One value for each chain, shaped (anything, LANES)."""

_LEGS = 2
# A move raises the slabs that hold only the taker, and lowers those that hold only the giver.
_SIGNS = np.array([1, -1], np.float32)
_STEPS_BETWEEN_RECOUNTS = 1_000_000


def lanes(rows: int) -> Lanes:
    """Zeros, with each row on a cache line of its own."""
    spare = np.zeros((rows + 1) * LANES, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * LANES].reshape(rows, LANES)


class Walk:
    """Chains that start at the centre. `weights` holds each chain's present point."""

    def __init__(self, polytope: Polytope, rng: np.random.Generator) -> None:
        self._polytope = polytope
        self._rng = rng
        self._levels = lanes(len(polytope.low))
        self._reaches = ((polytope.high - polytope.low) / 2).astype(np.float32)
        self.weights = lanes(len(polytope.centre))
        self.weights[:] = polytope.centre[:, None]
        self._recount()

    def advance(self, sweeps: int = 1) -> None:
        """A sweep takes one step from each record."""
        records = len(self.weights)
        while sweeps > 0 and records > 1:
            if self._steps >= _STEPS_BETWEEN_RECOUNTS:
                self.weights *= records / self.weights.sum(axis=0, dtype=np.float64)
                self._recount()
            now = min(sweeps, _STEPS_BETWEEN_RECOUNTS // records + 1)
            seed = np.uint64(self._rng.bit_generator.random_raw())
            _sweep(self.weights, self._polytope.rows, self._levels, self._reaches, now, seed)
            self._steps += now * records
            sweeps -= now

    def _recount(self) -> None:
        """Clears the rounding error that float32 sums gather."""
        polytope = self._polytope
        inside = _slab_weights(self.weights, polytope.rows, len(polytope.low))
        self._levels[:] = inside - (polytope.low + polytope.high)[:, None] / 2
        self._steps = 0


def running_means(polytope: Polytope, sweeps: int, rng: np.random.Generator) -> Lanes:
    """Each chain's mean point, which is in the polytope too.

    A chain's sweeps are walked as two legs from the centre, on a core each.
    """
    each = -(-sweeps // _LEGS)

    def leg(rng: np.random.Generator) -> Lanes:
        walk, total = Walk(polytope, rng), lanes(len(polytope.centre))
        for _ in range(each):
            walk.advance()
            total += walk.weights
        return total

    with ThreadPoolExecutor(_LEGS) as pool:
        total, *others = pool.map(leg, rng.spawn(_LEGS))
    total += sum(others)
    total /= each * _LEGS
    return total


@kernel
def _next(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next state, and 64 random bits."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ bits >> np.uint64(31)


@kernel
def _below(bound: int, state: np.uint64) -> tuple[np.uint64, np.int64]:
    """The next state, and a whole number from 0 to `bound` − 1."""
    state, bits = _next(state)
    return state, np.int64((bits >> np.uint64(32)) * np.uint64(bound) >> np.uint64(32))


@kernel
def _sweep(
    weights: Lanes,
    rows: Bits,
    levels: Lanes,
    reaches: NDArray[np.float32],
    sweeps: int,
    state: np.uint64,
) -> None:
    """A slab's level is its weight less its midpoint, and stays within ± its reach."""
    records, words = rows.shape
    touched, signs = np.empty(len(levels), np.int64), np.empty(len(levels), np.float32)
    zero = splat(0.0)
    state, drawn = _below(records - 1, state)
    for _ in range(sweeps):
        for taker in range(records):
            giver = drawn + (drawn >= taker)
            # Givers are drawn a step early, so that they arrive from memory during this step.
            state, drawn = _below(records - 1, state)
            coming = drawn + (drawn > taker)
            prefetch(weights, coming * LANES)
            for word in range(0, words, 8):
                prefetch(rows, coming * words + word)
            taken, given = load(weights, taker), load(weights, giver)
            forward, back = given, taken
            # Numba checks every signed index for a negative value, and unsigned ones for nothing.
            count = np.uint64(0)
            for word in range(words):
                of_giver = rows[np.uint64(giver), word]
                differing = rows[taker, word] ^ of_giver
                while differing:
                    bit = lowest_bit(differing)
                    differing &= differing - np.uint64(1)
                    slab, sign = 64 * word + bit, _SIGNS[of_giver >> np.uint64(bit) & np.uint64(1)]
                    level = multiply(load(levels, slab), splat(sign))
                    reach = splat(reaches[np.uint64(slab)])
                    forward = least(forward, subtract(reach, level))
                    back = least(back, add(reach, level))
                    touched[count], signs[count] = slab, sign
                    count += np.uint64(1)
            forward, back = greatest(forward, zero), greatest(back, zero)
            state, bits = _next(state)
            move = subtract(multiply(add(forward, back), uniform(bits)), back)
            move = least(move, forward)
            store(weights, taker, add(taken, move))
            store(weights, giver, subtract(given, move))
            for position in range(count):
                slab, sign = touched[position], signs[position]
                store(levels, slab, add(load(levels, slab), multiply(move, splat(sign))))


@kernel
def _slab_weights(weights: Lanes, rows: Bits, slabs: int) -> NDArray[np.float64]:
    """Short sums in float32, gathered in float64."""
    totals = np.zeros((slabs, LANES))
    partial = np.zeros((slabs, LANES), np.float32)
    for start in range(0, len(weights), 256):
        for record in range(start, min(start + 256, len(weights))):
            weight = load(weights, record)
            for word in range(rows.shape[1]):
                bits = rows[record, word]
                while bits:
                    slab = 64 * word + lowest_bit(bits)
                    bits &= bits - np.uint64(1)
                    store(partial, slab, add(load(partial, slab), weight))
        for slab in range(slabs):
            for lane in range(LANES):
                totals[slab, lane] += partial[slab, lane]
                partial[slab, lane] = 0
    return totals
