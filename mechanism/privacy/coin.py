"""The coin that calls a query easy or hard, and the certificate of what a hard verdict costs.

A guess that is off by e rows is called hard with probability entries[index(e)] / 2^64. The table
may come from anywhere: only `certify` is trusted. docs/privacy.md has the proof.
"""

import base64
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mechanism.privacy.noise import Noise, many_bits

SCALE = 2**64

_FLIPS_AT_ONCE = 4096

# Each term below is a handful of operations, each right to a few units in the last place. This
# allows for 64 such units of a float64, though `longdouble` is wider on most machines.
_ROUNDING = 2.0**-46


class InvalidCoinError(ValueError):
    """The table does not keep the promise."""


@dataclass(frozen=True)
class Coin:
    entries: tuple[int, ...]
    step: int = 1

    def threshold(self, error: int) -> int:
        """Neighbouring tables move `error` by at most `step`, and so the index by at most 1."""
        return self.entries[min(-(-error // self.step), len(self.entries) - 1)]

    def is_hard(self, error: int, noise: Noise) -> bool:
        return noise.bits() < self.threshold(error)

    def first_hard(self, errors: NDArray[np.int64], noise: Noise) -> int | None:
        """`is_hard` on each error in turn, up to the first that is: its position, if any."""
        for start in range(0, len(errors), _FLIPS_AT_ONCE):
            some = errors[start : start + _FLIPS_AT_ONCE]
            thresholds = self._table[np.minimum(-(-some // self.step), len(self.entries) - 1)]
            if (hard := many_bits(noise, len(some)) < thresholds).any():
                return start + int(hard.argmax())
        return None

    @cached_property
    def _table(self) -> NDArray[np.uint64]:
        return np.array(self.entries, np.uint64)

    def certify(self, order: float, bound: int, miss_odds: Fraction, shift: int = 1) -> Fraction:
        """The cost u of a hard verdict at Rényi order `order`, rounded up, for neighbours that move
        an error by at most `shift`.

        Also checks that a guess off by more than `bound` passes with odds at most `miss_odds`,
        since a flat table would cost nothing.
        """
        if len(self.entries) < 2 or type(self.step) is not int or self.step < 1:
            raise InvalidCoinError("a coin needs two entries and a whole, positive step")
        if self.step < shift:
            raise InvalidCoinError("a neighbour could skip an entry: the step is below its rows")
        if not all(type(entry) is int and 0 < entry < SCALE for entry in self.entries):
            raise InvalidCoinError("every entry must be a whole number between 0 and 2^64")
        if (len(self.entries) - 2) * self.step > bound:
            raise InvalidCoinError("an error above the bound does not reach the last entry")
        if Fraction(SCALE - self.entries[-1], self.entries[-1]) > miss_odds:
            raise InvalidCoinError("the last entry lets wrong guesses pass too often")
        before, after = self._table[:-1], self._table[1:]
        kappa = max(_kappa(before, after, order), _kappa(after, before, order))
        return Fraction(kappa) / (Fraction(order) * (Fraction(order) - 1))

    def to_json(self) -> dict[str, Any]:
        octets = self._table.astype("<u8").tobytes()
        return {"entries": base64.b64encode(octets).decode(), "step": self.step}

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        entries = np.frombuffer(base64.b64decode(document["entries"]), "<u8")
        return cls(tuple(entries.tolist()), document["step"])


def _kappa(xs: NDArray[np.uint64], ys: NDArray[np.uint64], order: float) -> float:
    """An upper bound on the least κ with x^λ·y^−a·e^−κ + (1−x)^λ·(1−y)^−a ≤ 1 for every pair."""
    a = np.longdouble(order) - 1
    not_xs, not_ys = ~xs + np.uint64(1), ~ys + np.uint64(1)
    x, not_x = xs.astype(np.longdouble) / 2.0**64, not_xs.astype(np.longdouble) / 2.0**64
    log_not_x = np.where(x < 0.5, np.log1p(-np.minimum(x, 0.5)), np.log(not_x))
    easy_shift = a * _log_ratio(not_xs, not_ys)
    log_easy = log_not_x + easy_shift + _ROUNDING * (np.abs(log_not_x) + np.abs(easy_shift))
    if not (log_easy < 0).all():
        raise InvalidCoinError("two adjacent entries are too far apart for any charge to cover")
    hard_shift = a * _log_ratio(xs, ys)
    room = np.log(x / -np.expm1(log_easy))
    kappa = hard_shift + room + _ROUNDING * (1 + np.abs(hard_shift) + np.abs(room))
    return float(np.nextafter(float(kappa.max()), np.inf))


def _log_ratio(xs: NDArray[np.uint64], ys: NDArray[np.uint64]) -> NDArray[np.longdouble]:
    """ln(x / y) to full relative precision, from the exact difference."""
    low, high = np.minimum(xs, ys), np.maximum(xs, ys)
    size = np.log1p((high - low).astype(np.longdouble) / low.astype(np.longdouble))
    return np.asarray(np.where(xs >= ys, size, -size), np.longdouble)
