from itertools import product

import numpy as np
import pytest

from mechanism.errors import BudgetExhaustedError, UnsupportedError
from mechanism.predicates import EVERYTHING, NOTHING, one_of
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.coin import SCALE, Coin
from mechanism.records import Tally
from mechanism.tabulation import Checklist, Tabulation
from tests.mechanism.privacy.support import DOMAIN, ROWS, TABLE, plan_of
from tests.noise import SeededNoise

CELLS = Checklist.of_cells(Tabulation.by_columns(DOMAIN, one_of(DOMAIN, 3, [1]), [0, 1]))
RUNNING = Checklist(
    Tabulation.by_columns(DOMAIN, EVERYTHING, [2]),
    np.array([4, 3, 2, 1, 0]),
    np.zeros(6, np.int64),
    np.arange(6),
)


def claims(checklist, wrong=(), settled=None):
    """The truth, from each count's own predicate, but far off at the `wrong` positions."""
    guesses = np.array([TABLE.count(checklist.predicate(k)) for k in range(len(checklist))])
    guesses[list(wrong)] += plan_of().bound + 1
    return loop.Claims(checklist, guesses, settled)


def test_a_list_is_hard_if_any_count_is_wrong_and_pays_for_the_verdict_alone():
    plan, noise = plan_of(), SeededNoise()
    right = loop.check_list(plan, TABLE, [claims(CELLS), claims(RUNNING)], Tally(), noise)
    assert right == (False, (), Tally(asked=1))
    wrong = loop.check_list(plan, TABLE, [claims(CELLS), claims(RUNNING, [3])], Tally(), noise)
    assert wrong == (True, plan.charges[:1], Tally(plan.charges[0].amount, 1, 1))
    pinned = claims(CELLS, [7], np.arange(12) == 7)
    assert not loop.check_list(plan, TABLE, [pinned], Tally(), noise).hard


def test_a_sweep_stops_at_the_first_hard_count_and_measures_it():
    plan, noise = plan_of(), SeededNoise()
    lists = [claims(CELLS, [0], np.arange(12) < 2), claims(RUNNING, [2, 4])]
    number, position, answer, tally = loop.sweep(plan, TABLE, lists, Tally(), noise)
    assert (number, position, answer.kind) == (1, 2, "hard")
    assert answer.halfspace.predicate == one_of(DOMAIN, 2, [3, 4])
    assert abs(answer.count - TABLE.count(answer.halfspace.predicate)) < 5 * plan.sigma
    assert tally == Tally(loop.reservation(plan, Tally()).amount, 1, 10 + 2)
    assert loop.sweep(plan, TABLE, [lists[1].settling(3)], tally, noise)[:2] == (0, 4)
    assert loop.sweep(plan, TABLE, lists[:1], Tally(), noise) == (1, 0, None, Tally(asked=10))


@pytest.mark.parametrize("read", [loop.check_list, loop.sweep])
def test_no_list_is_flipped_without_a_reservation_and_proved_counts_need_none(read):
    spent = Tally(WHOLE)
    with pytest.raises(BudgetExhaustedError):
        read(plan_of(), None, [claims(CELLS)], spent, None)
    ends = claims(RUNNING, settled=np.isin(np.arange(6), [1, 2, 3, 4]))
    assert read(plan_of(), None, [ends], spent, None).tally == spent
    with pytest.raises(UnsupportedError, match="no verdict on a list"):
        read(plan_of("gaussian"), None, [claims(CELLS)], Tally(), None)


def test_a_wrong_guess_at_a_proved_count_is_not_waved_through():
    swept = loop.sweep(plan_of(), TABLE, [claims(RUNNING, [0])], Tally(), SeededNoise())
    assert swept.answer.halfspace.predicate == NOTHING
    assert loop.proved_counts(plan_of(), RUNNING).tolist() == [0, -1, -1, -1, -1, ROWS]


def test_a_list_is_flipped_only_if_a_sweep_could_follow():
    plan = plan_of()
    both = plan.charges[0].amount + loop.reservation(plan, Tally()).amount
    assert loop.affords_list(plan, Tally(WHOLE - both, plan.max_hard - 2), both)
    assert not loop.affords_list(plan, Tally(WHOLE - both + 1))
    assert not loop.affords_list(plan, Tally(), both - 1)
    assert not loop.affords_list(plan, Tally(hard=plan.max_hard - 1))


@pytest.mark.parametrize(
    "guesses", [np.zeros(11, int), np.zeros(12), np.full(12, -1), np.full(12, 2**62)]
)
def test_guesses_must_be_whole_counts(guesses):
    with pytest.raises(ValueError, match="guess"):
        loop.Claims(CELLS, guesses)


def test_flips_in_bulk_are_the_flips_one_at_a_time():
    coin = Coin((SCALE // 20_000, SCALE // 5_000, SCALE // 1_000, SCALE // 500), step=3)
    found = set()
    for seed, top in product(range(8), (1, 4, 12)):
        errors, noise = np.random.default_rng(seed).integers(top, size=9_000), SeededNoise(seed)
        slow = next((k for k, e in enumerate(errors.tolist()) if coin.is_hard(e, noise)), None)
        assert coin.first_hard(errors, SeededNoise(seed)) == slow
        found.add(slow and slow > 4096)
    assert found == {None, False, True}
