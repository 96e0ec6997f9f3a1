"""Sums over the rows of a public function of each row, as asked for and as released."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.marginals import Axis, Counts
from mechanism.tabulation import Tabulation

MOST_BOUND = 2**40
MOST_WIDTH = 2**10


def clip(vectors: Counts, squared_bound: int) -> Counts:
    """Each row of `vectors`, scaled down if its squared length is over `squared_bound`.

    A long row is multiplied by the floor of the bound's root, divided by the ceiling of its own
    length, and rounded toward zero. All of that is exact, so no row's result depends on another.
    """
    largest = max(int(vectors.max(initial=0)), -int(vectors.min(initial=0)))
    fits = largest**2 * vectors.shape[1] < 2**63
    exact = vectors.astype(np.int64 if fits else object, copy=False)
    squares = np.einsum("ij,ij->i", exact, exact)
    long = np.flatnonzero(squares > squared_bound)
    clipped = vectors.astype(np.int64)
    if len(long):
        lengths = [[math.isqrt(square - 1) + 1] for square in squares[long].tolist()]
        scaled = abs(exact[long]) * math.isqrt(squared_bound) // np.array(lengths, exact.dtype)
        clipped[long] = np.sign(exact[long]) * scaled
    return clipped


@dataclass(frozen=True, eq=False)
class Sum:
    """Asks for Σ f(row), where f is `vectors[c]` in cell c of the tabulation, and 0 outside it.

    A vector that is longer than `bound` is scaled down to that length.
    """

    tabulation: Tabulation
    vectors: Counts
    bound: int

    def require_in(self, domain: Domain) -> None:
        """Raises ValueError unless every row of the domain has an f."""
        _require_vectors(self.vectors, self.tabulation, domain)
        _require_whole("the bound", self.bound, 1, MOST_BOUND)
        if not self.vectors.size:
            raise ValueError("a sum must be at least one entry wide")

    @cached_property
    def clipped(self) -> Counts:
        """The vectors that are really summed, shaped (cells, width). Match a model to these."""
        clipped = clip(self.vectors, int(self.bound) ** 2)
        clipped.flags.writeable = False
        return clipped

    def same_as(self, other: "Sum") -> bool:
        """Whether the two have the same cells, and add the same vector for each."""
        return self.tabulation == other.tabulation and np.array_equal(self.clipped, other.clipped)


@dataclass(frozen=True, eq=False)
class NoisySum:
    """Each entry of a sum, with discrete Gaussian noise of this sigma."""

    question: Sum
    sigma: float
    totals: Sequence[int]

    def to_json(self) -> dict[str, Any]:
        """The vectors may be millions of numbers, so they are compressed."""
        asked, packed = self.question, io.BytesIO()
        np.savez_compressed(packed, asked.clipped.T.astype(np.min_scalar_type(-asked.bound - 1)))
        return asked.tabulation.to_json() | {
            "vectors": base64.b64encode(packed.getvalue()).decode(),
            "bound": int(asked.bound),
            "sigma": self.sigma,
            "totals": list(self.totals),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        with np.load(io.BytesIO(base64.b64decode(document["vectors"]))) as packed:
            vectors = packed["arr_0"].T.astype(np.int64)
        asked = Sum(Tabulation.from_json(document), vectors, document["bound"])
        return cls(asked, document["sigma"], document["totals"])


@dataclass(frozen=True, eq=False)
class Scores:
    """A short vector of integers for each bin of an axis, shaped (bins, width)."""

    axis: Axis
    vectors: Counts


@dataclass(frozen=True, eq=False)
class Moments:
    """Asks for the entries of Σ v·vᵀ that lie above the diagonal, row by row.

    v joins `constant` with each of the row's `scores`. A v whose squared length is over
    `squared_bound` is scaled down to that.
    """

    constant: int
    scores: tuple[Scores, ...]
    squared_bound: int

    @property
    def width(self) -> int:
        return 1 + sum(each.vectors.shape[1] for each in self.scores)

    def require_in(self, domain: Domain) -> None:
        """Raises ValueError unless every row of the domain has a v."""
        for each in self.scores:
            _require_vectors(each.vectors, Tabulation(axes=(each.axis,)), domain)
        _require_whole("the constant", self.constant, -(2**62), 2**62)
        _require_whole("the squared bound", self.squared_bound, 1, MOST_BOUND)
        _require_whole("the width", self.width, 2, MOST_WIDTH)

    def clipped(self, codes: Codes) -> Counts:
        """The v of each record, shaped (records, width)."""
        joined = np.empty((self.width, codes.shape[1]), np.int64)
        joined[0], start = self.constant, 1
        for each in self.scores:
            stop, bins = start + each.vectors.shape[1], each.axis.array[codes[each.axis.column]]
            joined[start:stop] = each.vectors.T.take(bins, axis=1)
            start = stop
        return clip(joined.T, int(self.squared_bound))


@dataclass(frozen=True, eq=False)
class NoisyMoments:
    """Each of the moments, with discrete Gaussian noise of this sigma."""

    question: Moments
    sigma: float
    totals: Sequence[int]

    def to_json(self) -> dict[str, Any]:
        asked = self.question
        return {
            "constant": int(asked.constant),
            "scores": [
                [s.axis.column, list(s.axis.bins), s.vectors.tolist()] for s in asked.scores
            ],
            "squared_bound": int(asked.squared_bound),
            "sigma": self.sigma,
            "totals": list(self.totals),
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        scores = tuple(
            Scores(Axis(column, tuple(bins)), np.array(vectors, np.int64))
            for column, bins, vectors in document["scores"]
        )
        asked = Moments(document["constant"], scores, document["squared_bound"])
        return cls(asked, document["sigma"], document["totals"])


def _require_vectors(vectors: Counts, tabulation: Tabulation, domain: Domain) -> None:
    tabulation.require_in(domain)
    if type(vectors) is not np.ndarray or not np.can_cast(vectors.dtype, np.int64):
        raise ValueError("vectors must be an array of signed 64-bit integers")
    if vectors.ndim != 2 or len(vectors) != tabulation.size:
        raise ValueError(f"vectors must be shaped ({tabulation.size}, width)")


def _require_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
