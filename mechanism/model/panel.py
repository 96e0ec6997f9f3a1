"""The support's distinct records, with weights and replicates that agree with every release."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.estimates import Estimates, Reals, signs, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.model import replicates
from mechanism.model.measured import Measured
from mechanism.model.weighted import WeightedModel
from mechanism.tabulation import NoisyTable


class Panel(NamedTuple):
    records: Codes
    bits: BitIndex
    weights: Reals
    deviations: Reals

    @classmethod
    def of(
        cls,
        domain: Domain,
        records: Codes,
        weights: Reals,
        tables: Sequence[NoisyTable],
        rng: np.random.Generator,
    ) -> Self:
        index = BitIndex(domain, records)
        deviations = replicates.draw(Measured(records, index, tables), weights, rng)
        return cls(records, index, weights, deviations)

    def taught(self, table: NoisyTable, rng: np.random.Generator) -> Self:
        size = table.tabulation.size
        cells = table.tabulation.cells(self.records, self.bits)
        before = self.model().estimate(table.tabulation)
        surprise = np.array(table.counts) - before.values
        doubt = np.maximum(stderr_of(before.deviations) ** 2, surprise**2 - 4 * table.sigma**2)
        gain = doubt / (doubt + table.sigma**2)
        change = Estimates(
            np.maximum(gain * surprise, -0.999 * before.values),
            gain[:, None] * (table.sigma * signs(size, rng) - before.deviations),
        )
        inside = cells < size
        share = self.weights[inside] / np.maximum(before.values[cells[inside]], 1e-300)
        weights, deviations = self.weights.copy(), self.deviations.copy()
        weights[inside] += share * change.values[cells[inside]]
        deviations[inside] += share[:, None] * change.deviations[cells[inside]]
        return self._replace(
            weights=weights * (self.weights.sum() / weights.sum()), deviations=deviations
        )

    def model(self) -> WeightedModel:
        return WeightedModel(self.records, self.bits, self.weights, self.deviations)
