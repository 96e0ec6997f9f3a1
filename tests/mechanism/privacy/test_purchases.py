import numpy as np
import pytest
from scipy.signal import fftconvolve

from mechanism.errors import TooCostlyError
from mechanism.marginals import Axis
from mechanism.predicates import EVERYTHING, NOTHING, all_of, any_of, one_of
from mechanism.privacy import loop
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_radii, laplace_radii
from mechanism.records import Tally
from mechanism.tabulation import Checklist, NoisyTable, Tabulation
from tests.mechanism.privacy.support import CODES, DOMAIN, ROWS, TABLE, Silent, plan_of
from tests.noise import SeededNoise
from tests.tables import matches

every = pytest.mark.parametrize("mechanism", ["median", "gaussian", "laplace"])


def random_predicate(rng, depth=2):
    if not depth or rng.random() < 0.3:
        column = int(rng.integers(4))
        return one_of(DOMAIN, column, np.flatnonzero(rng.random(DOMAIN.shape[column]) < 0.6))
    return (all_of, any_of)[rng.integers(2)](random_predicate(rng, depth - 1) for _ in range(2))


def random_tabulation(rng):
    axes = [
        Axis(int(column), tuple(rng.integers(3, size=DOMAIN.shape[column]).tolist()))
        for column in rng.integers(4, size=rng.integers(3))
    ]
    splits = [random_predicate(rng) for _ in range(rng.integers(3))]
    return Tabulation(random_predicate(rng), tuple(axes), tuple(splits))


def test_tabulations_match_their_predicates_and_no_row_is_in_an_impossible_cell():
    rng, cells = np.random.default_rng(0), DOMAIN.every_cell()
    counts = rng.integers(2**54, 2**55, size=DOMAIN.size)
    heavy, impossible = PrivateTable(DOMAIN, cells, counts), 0
    for tabulation in (random_tabulation(rng) for _ in range(60)):
        each = [tabulation.predicate([cell]) for cell in range(tabulation.size)]
        assert TABLE.tabulate(tabulation).tolist() == [matches(p, CODES).sum() for p in each]
        found = heavy.tabulate(tabulation)
        assert found.tolist() == [counts[matches(p, cells)].sum() for p in each]
        assert not found[~tabulation.possible].any()
        impossible += np.sum(~tabulation.possible)
    assert impossible > 100


@every
def test_a_purchase_costs_its_reservation_and_with_no_tolerance_twice_a_count(mechanism):
    plan, noise = plan_of(mechanism, wide=False), Silent()
    tabulation = Tabulation(axes=(Axis.whole(0, 3),), splits=(one_of(DOMAIN, 1, [0]),))
    for tolerance in (900, None):
        released, charge = loop.purchase(plan, TABLE, tabulation, tolerance, noise)
        assert charge.amount == loop.purchase_reservation(plan, Tally(), tabulation, tolerance)
        assert released.counts == TABLE.tabulate(tabulation).tolist()
    assert released.sigma == plan.hard_sigma(Tally())
    assert charge.amount == pytest.approx(2 * plan.hard_charges(Tally())[-1].amount)
    with pytest.raises(TooCostlyError, match="this table costs"):
        loop.purchase_reservation(plan, Tally(), tabulation, max_cost=1e-9)
    with pytest.raises(TooCostlyError, match="a tolerance of 2 rows"):
        loop.purchase_reservation(plan, Tally(), tabulation, 2)


@every
def test_direct_answers_keep_their_unclipped_counts_and_excluded_groups_are_exact(mechanism):
    plan, where = plan_of(mechanism), one_of(DOMAIN, 2, [0, 1, 2, 3])
    given = loop.direct(plan, TABLE, where, 5000, [0, 1, 2], SeededNoise())
    assert [answer.unclipped for answer in given] == given[0].table.counts
    assert min(given[0].table.counts) < 0 == min(answer.count for answer in given)
    assert [answer.exact for answer in given] == [False, False, False, False, True] * 12
    assert {answer.interval for answer in given[4::5]} == {(0, 0)}
    recalled = loop.cell_answers(plan, given[0].table)
    assert [each.interval for each in recalled] == [each.interval for each in given]
    for where, groups, counts in ((EVERYTHING, [], [ROWS]), (NOTHING, [3], [0, 0])):
        free = loop.direct(plan, TABLE, where, 1, groups, None)
        assert [(each.count, each.cost) for each in free] == [(count, 0) for count in counts]


def test_sums_are_clipped_after_they_are_added():
    tabulation = Tabulation.by_columns(DOMAIN, EVERYTHING, [1])
    released = NoisyTable(tabulation, 10.0, [-40, 100, 50, ROWS])
    running = Checklist(tabulation, np.arange(4), np.zeros(5, np.int64), np.arange(5))
    sums = loop.bought_sums(plan_of(), released, running)
    assert sums.unclipped.tolist() == [0, -40, 60, 110, ROWS]
    assert sums.low.tolist() == [0, 0, 60 - 28, 110 - 34, ROWS]
    assert sums.high.tolist() == [0, 20, 60 + 28, 110 + 34, ROWS]
    assert loop.bought_sums(plan_of(), released, running, together=5).high[1] == 26


@pytest.mark.parametrize("scale", [0.3, 0.51, 1, 15])
@pytest.mark.parametrize("miss", [0.5, 0.05, 1e-6])
@pytest.mark.parametrize("law", ["gaussian", "laplace"])
def test_the_radius_of_a_sum_holds_under_the_exact_law(law, miss, scale):
    values, cells = np.arange(-2500, 2501), np.arange(1, 41)
    one = np.exp(-0.5 * (values / scale) ** 2 if law == "gaussian" else -np.abs(values) / scale)
    one /= one.sum()
    radii = (gaussian_radii if law == "gaussian" else laplace_radii)(scale, cells, miss)
    summed = one
    for radius in radii:
        assert summed[np.abs(values) > radius].sum() <= miss
        if scale == 15 and miss < 0.5:
            assert (
                summed[np.abs(values) > radius * (0.96 if law == "gaussian" else 0.5)].sum() > miss
            )
        summed = fftconvolve(summed, one, "same")
