import numpy as np
import pytest

from mechanism import EVERYTHING, Axis, Checklist, Tabulation, all_of, any_of, between, one_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.tabulation import NoisyTable
from tests.tables import domain_of, matches

DOMAIN = domain_of(5, 3, 70, 2)
EVERY = DOMAIN.every_cell()
EITHER = any_of([one_of(DOMAIN, 1, [0]), one_of(DOMAIN, 3, [1])])
TABLES = [
    Tabulation(),
    Tabulation(EITHER),
    Tabulation.by_columns(DOMAIN, between(DOMAIN, 0, 1, 2), [1, 0]),
    Tabulation(EITHER, (Axis(2, tuple(cell // 30 for cell in range(70))),), (EITHER,)),
    Tabulation(
        EVERYTHING, (), (between(DOMAIN, 2, 60, 66), all_of([EITHER, one_of(DOMAIN, 0, [4])]))
    ),
]


@pytest.mark.parametrize("table", TABLES)
def test_cells_and_their_conditions_agree(table):
    cells = table.cells(EVERY, BitIndex(DOMAIN, EVERY))
    assert ((cells < table.size) == matches(table.where, EVERY)).all()
    rng = np.random.default_rng(0)
    some = [np.flatnonzero(rng.random(table.size) < 0.5).tolist() for _ in range(5)]
    for chosen in [*([cell] for cell in range(table.size)), *some]:
        assert (matches(table.predicate(chosen), EVERY) == np.isin(cells, chosen)).all()
    assert table.possible[cells[cells < table.size]].all()


def test_cells_that_the_condition_excludes_are_impossible():
    assert TABLES[2].possible.tolist() == [False, True, True, False, False] * 3


@pytest.mark.parametrize("table", TABLES)
def test_a_released_table_is_stored_whole(table):
    released = NoisyTable(table, 2.5, list(range(-1, table.size - 1)))
    assert NoisyTable.from_json(released.to_json()) == released
    assert sum(other.key == table.key for other in TABLES) == 1


def test_a_checklist_sums_runs_and_counts_no_row_twice():
    table, order = Tabulation.by_columns(DOMAIN, EVERYTHING, [0]), np.array([4, 0, 2])
    checklist = Checklist(table, order, np.array([0, 0, 2]), np.array([1, 3, 2]))
    assert checklist.sums(np.array([1, 10, 100, 1000, 10_000])).tolist() == [10_000, 10_101, 0]
    assert checklist.predicate(1) == one_of(DOMAIN, 0, [0, 2, 4])
    with pytest.raises(ValueError, match="twice"):
        Checklist(table, np.array([1, 1]), np.array([0]), np.array([2]))
    with pytest.raises(ValueError, match="runs"):
        Checklist(table, order, np.array([0]), np.array([4]))


def test_a_tabulation_of_another_domain_is_refused():
    with pytest.raises(ValueError, match="another domain"):
        TABLES[2].require_in(domain_of(5, 4))
