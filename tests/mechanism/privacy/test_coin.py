from fractions import Fraction
from itertools import pairwise

import pytest

from mechanism.planning.coin_builder import build_coin
from mechanism.privacy.budget import best_budget, precise
from mechanism.privacy.coin import SCALE, Coin, InvalidCoinError

ORDER = best_budget(1, 1e-6).order
ODDS = Fraction(25, 1000) / 300


@pytest.fixture(scope="module")
def coin():
    return build_coin(ORDER, 400, ODDS, 1e-4)


@pytest.mark.parametrize(
    ("bound", "floor", "odds", "expected"),
    [
        (1000, 1e-4, ODDS, 69),
        (1000, 1e-6, ODDS, 156),
        (2500, 1e-4, ODDS, 61),
        (2500, 1e-6, ODDS, 129),
        (10_000, 1e-4, ODDS, 57),
        (10_000, 1e-6, ODDS, 118),
        (1000, 1e-5, Fraction(45, 1000) / 228, 107),
    ],
)
def test_reference_costs(bound, floor, odds, expected):
    coin = build_coin(ORDER, bound, odds, floor)
    assert round(coin.certify(ORDER, bound, odds) * bound**2) == expected
    assert coin.entries[0] / SCALE == pytest.approx(floor, rel=0.01)


def worst_side(coin, cost):
    """The left side of the certificate's inequality, in 50 digits, at its worst pair."""
    order = precise.mpf(ORDER)
    discount = precise.exp(-order * (order - 1) * cost.numerator / cost.denominator)
    chances = [precise.mpf(entry) / SCALE for entry in coin.entries]
    return max(
        x**order * y ** (1 - order) * discount + (1 - x) ** order * (1 - y) ** (1 - order)
        for pair in pairwise(chances)
        for x, y in (pair, pair[::-1])
    )


@pytest.mark.parametrize("floor", [1e-2, 1e-8])
def test_the_certified_cost_satisfies_the_inequality_and_a_smaller_one_does_not(floor):
    coin = build_coin(ORDER, 700, ODDS, floor)
    cost = coin.certify(ORDER, 700, ODDS)
    assert worst_side(coin, cost) <= 1
    assert worst_side(coin, cost * (1 - Fraction(1, 10**6))) > 1


def test_a_bump_in_the_table_is_priced_or_refused(coin):
    entries = list(coin.entries)
    entries[100] += (entries[101] - entries[100]) // 4
    assert Coin(tuple(entries)).certify(ORDER, 400, ODDS) > 1.5 * coin.certify(ORDER, 400, ODDS)
    entries[100] = SCALE // 2
    with pytest.raises(InvalidCoinError, match="too far apart"):
        Coin(tuple(entries)).certify(ORDER, 400, ODDS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda entries: Coin((entries[0],) * len(entries)), "last entry"),
        (lambda entries: Coin((0, *entries[1:])), "whole number"),
        (lambda entries: Coin((*entries[:-1], SCALE)), "whole number"),
        (lambda entries: Coin((float(entries[0]), *entries[1:])), "whole number"),
        (lambda entries: Coin((entries[0], *entries)), "does not reach"),
        (lambda entries: Coin(entries, step=2), "does not reach"),
        (lambda entries: Coin(entries, step=0), "positive step"),
        (lambda entries: Coin(entries[-1:]), "two entries"),
    ],
)
def test_tables_that_break_the_promise_are_refused(coin, change, cause):
    with pytest.raises(InvalidCoinError, match=cause):
        change(coin.entries).certify(ORDER, 400, ODDS)


def test_with_a_step_neighbours_use_adjacent_entries_and_a_miss_uses_the_last():
    coin = build_coin(ORDER, 2803, ODDS, 1e-4, step=7)
    coin.certify(ORDER, 2803, ODDS)
    position = {entry: number for number, entry in enumerate(coin.entries)}
    used = [position[coin.threshold(error)] for error in range(2900)]
    assert {after - before for before, after in pairwise(used)} == {0, 1}
    assert coin.threshold(2804) == coin.entries[-1]


def test_a_flip_is_hard_for_exactly_the_bits_below_the_entry(coin):
    class Fixed:
        def __init__(self, value):
            self.bits = lambda: value

    assert coin.is_hard(200, Fixed(coin.entries[200] - 1))
    assert not coin.is_hard(200, Fixed(coin.entries[200]))


def test_the_stored_form_is_exact(coin):
    assert Coin.from_json(coin.to_json()) == coin
