"""The floor on the error of cells that no record stands for."""

import numpy as np

from mechanism.domain import Column, Domain
from mechanism.estimates import REPLICATES, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.weighted import WeightedModel
from mechanism.predicates import EVERYTHING
from mechanism.tabulation import Tabulation


def test_empty_cells_have_a_floor_which_does_not_pile_up_in_a_fine_table():
    domain = Domain(tuple(Column(name, 60) for name in "abc"))
    record = np.zeros((3, 1), np.uint16)
    index, exact = BitIndex(domain, record), np.zeros((1, REPLICATES))
    model = WeightedModel(record, index, np.array([100.0]), exact, unseen=2)

    def errors(*columns):
        return model.estimate(Tabulation.by_columns(domain, EVERYTHING, columns)).deviations

    assert np.allclose(stderr_of(errors(0, 1)[1:]), 2)
    weights = np.random.default_rng(0).choice([-1, 1], 60**3)
    assert stderr_of(weights @ errors(0, 1, 2)) < 1.5 * 2 * 10_000**0.5  # in full, 2 * 465
