"""Every random value that protects a row comes from here."""

import secrets
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# Not its prelude, which imports every extra that is installed.
from opendp import domains, measurements, measures, metrics
from opendp.mod import enable_features

enable_features("contrib")

# OpenDP's results saturate at 2^63. Of a larger sum it is given this much, and the rest is added
# afterwards, so only noise beyond 2^62 can be cut short.
_HANDED_OVER = 2**62

MOST_SIGMA = 2.0**57
"""For sums. Such noise passes 2^62 with a chance below 10^-220."""


class Noise(Protocol):
    """Tests inject their own source through this interface. No setting or request can."""

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        """Each count plus independent discrete Gaussian noise."""

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        """Each count plus independent discrete Laplace noise."""

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        """Positions drawn without replacement, with odds exp(score / scale)."""

    def bits(self) -> int:
        """A uniform integer below 2^64."""


class SecureNoise:
    """OpenDP's exact samplers and the operating system's generator. It has no seed."""

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        parts = [min(max(count, -_HANDED_OVER), _HANDED_OVER) for count in counts]
        noisy = _additive("gaussian", _positive(sigma))(parts)
        return [
            drawn + (count - part) for drawn, count, part in zip(noisy, counts, parts, strict=True)
        ]

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        return list(_additive("laplace", _positive(scale))(list(counts)))

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        return list(top_k(_positive(scale), picks)(list(scores)))

    def bits(self) -> int:
        return secrets.randbits(64)


def many_bits(noise: Noise, count: int) -> NDArray[np.uint64]:
    """`count` draws of `noise.bits`. The operating system gives them all in one call."""
    if type(noise) is SecureNoise:
        return np.frombuffer(secrets.token_bytes(8 * count), np.uint64)
    return np.fromiter((noise.bits() for _ in range(count)), np.uint64, count)


def _positive(scale: float) -> float:
    # At scale 0 OpenDP returns its input.
    if not 0 < scale < float("inf"):
        raise ValueError("a noise scale must be positive and finite")
    return float(scale)


def _integers() -> Any:
    # OpenDP's plain `int` saturates at 32 bits.
    return domains.vector_domain(domains.atom_domain(T="i64"))


@lru_cache(maxsize=256)
def _additive(law: str, scale: float) -> Any:
    if law == "gaussian":
        return measurements.make_gaussian(_integers(), metrics.l2_distance(T="i64"), scale)
    return measurements.make_laplace(_integers(), metrics.l1_distance(T="i64"), scale)


def top_k(scale: float, picks: int) -> Any:
    """OpenDP's measurement behind `select`. Under zCDP it adds Gumbel noise."""
    return measurements.make_noisy_top_k(
        _integers(),
        metrics.linf_distance(T="i64"),
        measures.zero_concentrated_divergence(),
        picks,
        scale,
    )
