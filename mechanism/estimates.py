"""Estimates with replicates, and the standard errors and likely ranges that follow from them.

A likely range is calibrated, not proved: it should hold for a share `confidence` of ordinary
questions. Everything here is computed from released values.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import stdtrit

Reals = NDArray[np.float64]

REPLICATES = 32
FAY_SCALE = 0.01

# A standard error is itself an estimate, and a model errs more on some questions than on others.
# Both thicken the tails, to about those of Student's t with this many degrees of freedom.
FREEDOM = 11
# The coefficient of variation above which statistics offices commonly warn against an estimate.
WEAK = 0.3


class Estimates(NamedTuple):
    """Replicate r of estimate k is `values[k] + deviations[k, r]`, in rows.

    Estimates from one model share their replicates, so any function of them, computed on each
    replicate in turn, has the spread of its own error. The deviations of a tabulation, which are
    the bulk of a statement's memory, may be float32: take running sums of them as float64.
    """

    values: Reals
    deviations: Reals

    @classmethod
    def of_noise(cls, counts: Sequence[int], sigma: float, name: bytes = b"") -> Self:
        """Counts with independent noise. Releases with different names get unrelated replicates."""
        rng = np.random.default_rng([len(counts), *name])
        return cls(np.array(counts, np.float64), sigma * signs(len(counts), rng))

    @property
    def stderr(self) -> Reals:
        return stderr_of(self.deviations)

    def summed(self, parents: NDArray[np.integer], size: int) -> Self:
        """Into so many. Estimate k adds to number `parents[k]`; `size` or −1 is none."""
        kept = np.flatnonzero((parents >= 0) & (parents < size))
        adding = csr_array((np.ones(len(kept)), (parents[kept], kept)), (size, len(parents)))
        return type(self)(adding @ self.values, adding @ self.deviations)


def fay_weights(weights: Estimates) -> Reals:
    """Replicate weights that other software accepts: none is below 0.

    The deviations are shrunk, so a standard error is the root of the mean square of (replicate −
    estimate), divided by `FAY_SCALE`. Fay's coefficient is 1 − `FAY_SCALE`.
    """
    shrunk = weights.values[:, None] + FAY_SCALE * weights.deviations
    return np.maximum(shrunk, 0)


def signs(count: int, rng: np.random.Generator) -> Reals:
    """Rows of `REPLICATES` values ±1: draws of noise whose own spread is exactly 1."""
    return rng.integers(2, size=(count, REPLICATES), dtype=np.int8) * 2.0 - 1


def stderr_of(deviations: Reals) -> Reals:
    """The root of the mean square along the last axis."""
    squares = np.einsum("...r,...r->...", deviations, deviations)
    return np.asarray(np.sqrt(squares / deviations.shape[-1]), np.float64)


@lru_cache(maxsize=64)
def likely_factor(confidence: float) -> float:
    """The standard errors on each side of a likely range: 2.2 at 95%."""
    return float(stdtrit(FREEDOM, (1 + confidence) / 2))


def likely_count(
    count: int, stderr: float, confidence: float, within: tuple[int, int]
) -> tuple[int, int]:
    """The likely range of a count, inside its guaranteed interval or else inside (0, rows)."""
    margin = round(likely_factor(confidence) * stderr)
    return max(count - margin, within[0]), min(count + margin, within[1])


def surprise(draws: int) -> float:
    """In sigmas: noise alone seldom takes any of so many values this far from the truth."""
    return float(np.sqrt(2 * np.log(20 + 2 * draws)))


def is_weak(count: float, stderr: float) -> bool:
    """Whether a count, and so any share or mean over its rows, is too uncertain to use."""
    return stderr > WEAK * abs(count)
