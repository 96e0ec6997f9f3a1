"""Hit-and-run on the polytope, `LANES` chains side by side.

A step picks two records and moves weight between them, uniformly on the chord that stays inside.
That leaves the uniform law unchanged. It reads only the slabs in which the two records differ.
The chains share the choice of records, and each has its own place on the chord. The randomness
here is seedable and protects nobody: the walk sees public values only.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mechanism.bitsets import Bits
from mechanism.intrinsics import (
    LANES,
    add,
    greatest,
    least,
    load,
    lowest_bit,
    multiply,
    splat,
    store,
    subtract,
    uniform,
)
from mechanism.jit import kernel
from mechanism.polytope import Polytope

Lanes = NDArray[np.float32]
"""One value for each chain, shaped (anything, LANES)."""

_LEGS = 2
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
        self._room = lanes(2 * len(polytope.low))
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
            _sweep(self.weights, self._polytope.rows, self._room, now, seed)
            self._steps += now * records
            sweeps -= now

    def _recount(self) -> None:
        """Clears the rounding error that float32 sums gather."""
        polytope = self._polytope
        inside = _slab_weights(self.weights, polytope.rows, len(polytope.low))
        self._room[0::2] = polytope.high[:, None] - inside
        self._room[1::2] = inside - polytope.low[:, None]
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
def _sweep(weights: Lanes, rows: Bits, room: Lanes, sweeps: int, state: np.uint64) -> None:
    """Row 2s of `room` is how far slab s may rise, and row 2s + 1 how far it may fall."""
    records = len(weights)
    touched = np.empty(len(room) // 2 + 1, np.int64)
    zero = splat(0.0)
    for _ in range(sweeps):
        for taker in range(records):
            state, bits = _next(state)
            giver = np.int64((bits >> np.uint64(32)) * np.uint64(records - 1) >> np.uint64(32))
            giver += giver >= taker
            taken, given = load(weights, taker), load(weights, giver)
            forward, back = given, taken
            count = 0
            for word in range(rows.shape[1]):
                of_giver = rows[giver, word]
                differing = rows[taker, word] ^ of_giver
                while differing:
                    bit = lowest_bit(differing)
                    differing &= differing - np.uint64(1)
                    falls = np.int64(of_giver >> np.uint64(bit) & np.uint64(1))
                    side = 128 * word + 2 * bit + falls
                    forward = least(forward, load(room, side))
                    back = least(back, load(room, side ^ 1))
                    touched[count] = side
                    count += 1
            forward, back = greatest(forward, zero), greatest(back, zero)
            state, bits = _next(state)
            move = subtract(multiply(add(forward, back), uniform(bits)), back)
            move = least(move, forward)
            store(weights, taker, add(taken, move))
            store(weights, giver, subtract(given, move))
            for position in range(count):
                side = touched[position]
                store(room, side, subtract(load(room, side), move))
                store(room, side ^ 1, add(load(room, side ^ 1), move))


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
