import pickle

import numpy as np
import pytest

from mechanism.marginals import Axis, Marginal
from mechanism.predicates import EVERYTHING, all_of, one_of
from mechanism.privacy.table import PrivateTable
from mechanism.tabulation import Tabulation
from tests.tables import domain_of, matches, uniform_codes

DOMAIN = domain_of(3, 4, 5)
CODES = uniform_codes(DOMAIN, 9000)
WHERE = one_of(DOMAIN, 2, [0, 3])


def grouped(table, where, columns):
    return table.tabulate(Tabulation.by_columns(DOMAIN, where, columns)).tolist()


def test_a_partition_lists_every_group_with_the_last_column_fastest():
    groups = [
        all_of([WHERE, one_of(DOMAIN, 1, [b]), one_of(DOMAIN, 0, [a])])
        for b in range(4)
        for a in range(3)
    ]
    table = PrivateTable(DOMAIN, CODES)
    assert grouped(table, WHERE, [1, 0]) == [matches(group, CODES).sum() for group in groups]


def test_a_marginal_counts_coarsened_cells():
    marginal = Marginal((Axis(2, (0, 0, 1, 1, 1)), Axis.whole(0, 3)))
    expected = np.bincount((CODES[2] >= 2) * 3 + CODES[0])
    assert (PrivateTable(DOMAIN, CODES).marginal(marginal) == expected).all()


def test_a_count_column_is_exact_up_to_the_largest_table():
    codes = np.array([[0, 1, 1], [0, 0, 0], [0, 1, 3]])
    table = PrivateTable(DOMAIN, codes, np.array([2**61 + 1, 2**61 - 5, 3]))
    assert table.rows == table.count(EVERYTHING) == 2**62 - 1
    assert table.count(WHERE) == 2**61 + 4
    assert grouped(table, WHERE, [0]) == [2**61 + 1, 3, 0]


@pytest.mark.parametrize("large", [1, 63, 64, 65, 127, 128, 129, 4095, 9000])
def test_large_counts_are_found_wherever_they_stand(large):
    counts = np.ones(9000, np.int64)
    counts[np.random.default_rng(large).permutation(9000)[:large]] = 2**20
    table = PrivateTable(DOMAIN, CODES, counts)
    assert table.count(EVERYTHING) == counts.sum()
    assert table.count(WHERE) == counts[matches(WHERE, CODES)].sum()
    assert grouped(table, EVERYTHING, [0]) == np.bincount(CODES[0], counts).tolist()


@pytest.mark.parametrize(
    ("codes", "counts", "cause"),
    [
        (CODES[:2], None, "shaped"),
        (CODES.astype(float), None, "whole numbers"),
        (CODES + 1, None, "outside 0..2"),
        (CODES[:, :0], None, "at least one row"),
        (CODES[:, :2], np.array([1, -1]), "0 or more"),
        (CODES[:, :2], np.array([2**62, 2**62]), "fewer than 2"),
    ],
)
def test_rows_that_do_not_fit_are_refused(codes, counts, cause):
    with pytest.raises(ValueError, match=cause):
        PrivateTable(DOMAIN, codes, counts)


def test_rows_do_not_leave_through_repr_or_pickle():
    table = PrivateTable(DOMAIN, CODES)
    assert repr(table) == "PrivateTable(rows=9000)"
    with pytest.raises(TypeError, match="never pickled"):
        pickle.dumps(table)
