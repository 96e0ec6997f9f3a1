"""The clipping that the private side and the model share."""

import numpy as np
import pytest

from mechanism.sums import MOST_BOUND, Sum, clip
from mechanism.tabulation import Tabulation
from tests.mechanism.privacy.support import slow_clip


@pytest.mark.parametrize("width", [1, 2, 7])
def test_each_row_is_clipped_exactly_and_as_it_would_be_alone(width):
    rng = np.random.default_rng(width)
    for digits in range(1, 64):
        vectors = rng.integers(-(2**digits), 2**digits, (12, width)) >> rng.integers(0, 9, (12, 1))
        vectors[0] = -(2**digits)
        for squared_bound in (1, 50, 2**30 - 1, MOST_BOUND**2, min(4**digits, MOST_BOUND**2)):
            clipped = clip(vectors, squared_bound).tolist()
            assert clipped == [slow_clip(row, squared_bound) for row in vectors.tolist()]
            assert clipped == [clip(row[None], squared_bound)[0].tolist() for row in vectors]
            assert max(sum(entry**2 for entry in row) for row in clipped) <= squared_bound


def test_a_length_that_a_float_would_round_down_is_still_too_long():
    assert clip(np.array([[2**40, 1], [2**40, 0]]), 2**80).tolist() == [[2**40 - 1, 0], [2**40, 0]]


def test_narrow_integers_do_not_overflow():
    assert clip(np.array([[-128, 96]], np.int8), 25).tolist() == [[-4, 3]]


def test_a_sum_keeps_its_own_vectors_and_lets_nobody_change_the_clipped_ones():
    question = Sum(Tabulation(), np.array([[30, -40]]), 5)
    assert (question.clipped.tolist(), question.vectors.tolist()) == ([[3, -4]], [[30, -40]])
    with pytest.raises(ValueError, match="read-only"):
        question.clipped[0] = 99
