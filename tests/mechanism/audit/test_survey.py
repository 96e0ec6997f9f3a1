"""What the survey hands to the noise moves no further between neighbours than its charge allows."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from mechanism.audit.faults import FaintSurvey, planted
from mechanism.audit.ledger import count_cost, moments_cost, selection_cost
from mechanism.audit.suite import audited_plan
from mechanism.marginals import Axis, Marginal, Questionnaire, Selection
from mechanism.policy import People, Policy
from mechanism.privacy import survey
from mechanism.privacy.budget import WHOLE, as_share, best_budget
from mechanism.privacy.table import PrivateTable
from mechanism.sums import Moments, Scores
from tests.tables import domain_of

BUDGET = best_budget(1, 1e-6)
DOMAIN = domain_of(3, 4)
MARGINALS = [
    Marginal((Axis.whole(0, 3),)),
    Marginal((Axis(1, (0, 0, 1, 2)),)),
    Marginal((Axis.whole(0, 3), Axis.whole(1, 4))),
]


class Spy:
    """Keeps what would have been noised."""

    def __init__(self):
        self.counts = []

    def select(self, scores, scale, picks):
        self.scores, self.scale = np.array(scores), scale
        return list(range(picks))

    def gaussian(self, counts, sigma):
        self.counts.append((np.array(counts), sigma))
        return counts


def spied(counts, selection):
    spy, table = Spy(), PrivateTable(DOMAIN, DOMAIN.every_cell(), counts)
    survey.draw(table, Questionnaire(MARGINALS, [1, 2, 7], WHOLE // 10, selection), BUDGET, spy)
    return spy


def neighbours(counts, source, destination, selection):
    first, second = counts.copy(), counts.copy()
    first[source] += 1
    second[destination] += 1
    return spied(first, selection), spied(second, selection)


def arrays(size, top):
    return st.lists(st.integers(0, top), min_size=size, max_size=size).map(np.array)


@st.composite
def cases(draw):
    top = draw(st.sampled_from([3, 100, 2**58]))
    expected = [draw(arrays(each.size, 4 * top)) for each in MARGINALS]
    slack = [draw(arrays(each.size, top // 3)) for each in MARGINALS]
    selection = Selection(expected, slack, draw(st.integers(1, 3)), draw(st.floats(0.01, 0.9)))
    cell = st.integers(0, DOMAIN.size - 1)
    return draw(arrays(DOMAIN.size, top)), draw(cell), draw(cell), selection


@settings(max_examples=150, derandomize=True, deadline=None)
@given(cases())
def test_a_round_costs_no_more_than_its_charge_on_any_neighbours(case):
    first, second = neighbours(*case)
    moves = first.scores - second.scores
    assert abs(moves).max() <= 2
    cost = case[-1].picks * selection_cost(4 / first.scale, BUDGET.order)
    for (ours, sigma), (theirs, _) in zip(first.counts, second.counts, strict=True):
        assert abs(ours - theirs).max() <= 1
        cost += abs(ours - theirs).sum() * count_cost(sigma, BUDGET.order)
    assert cost <= as_share(WHOLE // 10) * BUDGET.total


def test_a_score_can_move_by_two():
    expected = [np.array([0, 99, 0]), np.zeros(3, int), np.zeros(12, int)]
    selection = Selection(expected, [0 * each for each in expected], 1, 0.5)
    first, second = neighbours(np.full(12, 5), 0, 4, selection)
    assert first.scores[0] - second.scores[0] == 2


@pytest.mark.parametrize("picks", [1, 2, 3])
def test_the_exact_cost_of_a_selection_is_within_its_charge(picks):
    scale, order = 60, BUDGET.order

    def law(scores):
        orders = [list(each) for each in permutations(range(4), picks)]
        return np.array([chance(scores / scale, each) for each in orders])

    def chance(logits, chosen):
        left = [np.where(np.isin(range(4), chosen[:i]), -np.inf, logits) for i in range(picks)]
        return np.prod([softmax(each)[at] for each, at in zip(left, chosen, strict=True)])

    worst = 0
    for scores, moves in product([(0, 0, 0, 0), (0, 30, 60, 90)], product([-2, 2], repeat=4)):
        p, q = law(np.add(scores, moves)), law(np.array(scores))
        worst = max(worst, np.log(np.sum(p * (p / q) ** (order - 1))) / order / (order - 1))
    charge = as_share(BUDGET.selection(scale, 2, picks)) * BUDGET.total
    assert charge / 2 < worst <= picks * selection_cost(4 / scale, order) <= charge


@pytest.mark.parametrize("people", [None, People(3)])
@pytest.mark.parametrize("unit", [1, 2**14])
def test_the_ledger_finds_the_neighbours_that_move_moments_furthest(unit, people):
    """Of the twelve kinds of row, some pairs have vectors at right angles: the worst case."""
    plan = audited_plan(20_000, Policy(1, 1e-6, 0.1, people=people))
    scores = (
        Scores(Axis(0, (0, 1, 1)), unit * np.array([[1], [-1]])),
        Scores(Axis(1, (0, 0, 1, 2)), unit * np.array([[1, 1], [1, -1], [0, 1]])),
    )
    questions = Questionnaire([], [], WHOLE // 100, moments=Moments(unit, scores, 4 * unit**2))
    charged = float(plan.budget.total) / 100
    assert 0.999 < moments_cost(plan, DOMAIN, questions) / charged <= 1
    assert moments_cost(planted(FaintSurvey, plan), DOMAIN, questions) / charged > 1.01
