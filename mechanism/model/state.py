"""A fitted model as it is stored, so that every process gives the very same figures."""

import io
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Domain
from mechanism.estimates import FAY_SCALE, Reals
from mechanism.model.loglinear import LogLinear
from mechanism.model.updating import WeightedRecords


@dataclass(frozen=True)
class ModelState:
    """The polytope's coordinates are `copies` of the model's records.

    They were fitted to the first `fitted` halfspaces. `centroid` is the walk's weight for each
    after the first `cuts`, and the model has taken in those and so many later `releases`.
    """

    model: WeightedRecords
    copies: NDArray[np.intp]
    centroid: Reals
    gains: Reals
    coefficients: Reals
    fitted: int
    cuts: int
    releases: int

    @property
    def fit(self) -> LogLinear:
        records = self.model.records.take(self.copies, axis=1)
        return LogLinear(records, self.gains, self.coefficients)

    def to_bytes(self) -> bytes:
        records, weights, deviations = self.model
        units = np.maximum(np.abs(deviations).max(axis=1, keepdims=True), 1e-20) / 32767
        stored = io.BytesIO()
        np.savez(
            stored,
            records=records,
            weights=weights,
            units=units,
            deviations=np.rint(deviations / units).astype(np.int16),
            copies=self.copies.astype(np.int32),
            centroid=self.centroid.astype(np.float32),
            fit=np.array([self.gains, self.coefficients], np.float32),
            counters=[self.fitted, self.cuts, self.releases],
        )
        return stored.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, domain: Domain) -> Self:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            deviations = stored["deviations"] * stored["units"]
            model = WeightedRecords(
                domain.checked(stored["records"]), stored["weights"], deviations
            )
            vectors = (each.astype(np.float64) for each in (stored["centroid"], *stored["fit"]))
            return cls(model, stored["copies"], *vectors, *stored["counters"].tolist())

    def downloadable(self, rows: int) -> Self:
        """With no weight so light that a replicate of it would go below 0 in the download."""
        records, weights, deviations = self.model
        weights = np.maximum(weights, 1.001 * FAY_SCALE * np.abs(deviations).max(axis=1))
        model = WeightedRecords(records, weights * (rows / weights.sum()), deviations)
        return replace(self, model=model)
