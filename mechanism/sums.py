"""Sums over the rows of a public function of each row, as asked for and as released."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mechanism.marginals import Axis, Counts
from mechanism.tabulation import Tabulation


@dataclass(frozen=True, eq=False)
class Sum:
    """Asks for Σ f(row), where f is `vectors[c]` in cell c of the tabulation, and 0 outside it.

    A vector that is longer than `bound` is scaled down to that length.
    """

    tabulation: Tabulation
    vectors: Counts
    bound: int


@dataclass(frozen=True, eq=False)
class NoisySum:
    """Each entry of a sum, with discrete Gaussian noise of this sigma."""

    question: Sum
    sigma: float
    totals: Sequence[int]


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


@dataclass(frozen=True, eq=False)
class NoisyMoments:
    """Each of the moments, with discrete Gaussian noise of this sigma."""

    question: Moments
    sigma: float
    totals: Sequence[int]

    def to_json(self) -> dict[str, Any]:
        asked = self.question
        return {
            "constant": asked.constant,
            "scores": [
                [s.axis.column, list(s.axis.bins), s.vectors.tolist()] for s in asked.scores
            ],
            "squared_bound": asked.squared_bound,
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
