"""Moments: exact totals, how far a neighbour moves them, and their price."""

import json
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from mechanism.marginals import Axis, Marginal, Questionnaire
from mechanism.privacy import loop, survey
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.noise import SecureNoise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally
from mechanism.sums import MOST_BOUND, Moments, NoisyMoments, Scores
from tests.mechanism.privacy.support import (
    TABLE,
    Silent,
    largest_squared_distance,
    neighbours_in,
    plan_of,
    slow_clip,
)
from tests.tables import domain_of, uniform_codes

SMALL = domain_of(2, 3)
SIGNS = Scores(Axis(0, (0, 1, 1)), np.array([[3, 0], [-3, 1]]))
ASKED = Moments(2, (SIGNS,), 14)


def random_moments(rng, top, squared_bound):
    scores = []
    for column in rng.integers(2, size=rng.integers(1, 4)).tolist():
        axis = Axis(column, tuple(rng.integers(3, size=SMALL.shape[column]).tolist()))
        scores.append(Scores(axis, rng.integers(-top, top, (axis.size, rng.integers(1, 3)))))
    return Moments(int(rng.integers(top)) // 2, tuple(scores), squared_bound)


def slow_moments(question, codes, counts):
    totals = 0
    for row, count in zip(codes.T.tolist(), counts.tolist(), strict=True):
        v = [question.constant]
        for each in question.scores:
            v += each.vectors[each.axis.bins[row[each.axis.column]]].tolist()
        pairs = combinations(slow_clip(v, question.squared_bound), 2)
        totals += np.array([count * a * b for a, b in pairs], object)
    return list(totals)


@pytest.mark.parametrize("most", [1, 3, 2**20, 2**50])
@pytest.mark.parametrize(
    ("top", "squared_bound"), [(4, 17), (2**14, 2**30 - 1), (2**63, MOST_BOUND)]
)
def test_the_totals_are_exact_at_any_size(most, top, squared_bound):
    rng, codes = np.random.default_rng(0), uniform_codes(SMALL, 2500)
    for _ in range(3):
        question = random_moments(rng, top, squared_bound)
        counts = most - rng.integers(min(most, 9), size=2500)
        table = PrivateTable(SMALL, codes, None if most == 1 else counts)
        assert table.moments(question) == slow_moments(question, codes, counts)


def test_a_line_of_the_most_rows_is_clipped_as_one_row():
    table = PrivateTable(SMALL, np.zeros((2, 1), int), np.array([2**62 - 1]))
    question = Moments(30, (Scores(Axis(0, (0, 0)), np.array([[-40]])),), 25)
    assert table.moments(question) == [3 * -4 * (2**62 - 1)]


@pytest.mark.parametrize("max_rows", [1, 2])
@pytest.mark.parametrize("top", [8, 2**63])
def test_no_neighbour_moves_them_past_the_bound(top, max_rows):
    rng, reached = np.random.default_rng(1), 0
    tables = neighbours_in(SMALL, max_rows)
    for _ in range(40):
        question = random_moments(rng, top, int(rng.integers(1, 200)))
        moved = largest_squared_distance([table.moments(question) for table in tables])
        reached = max(reached, Fraction(moved, (max_rows * question.squared_bound) ** 2))
    assert 0.6 < reached <= 1


@pytest.mark.parametrize("max_rows", [1, 5])
def test_the_round_costs_its_whole_charge(max_rows):
    budget, noise = replace(plan_of().budget, shift=max_rows), Silent()
    released = survey.draw(TABLE, Questionnaire([], [], WHOLE // 8, moments=ASKED), budget, noise)
    ((totals, sigma),) = noise.drawn
    cost = (max_rows * 14) ** 2 / (2 * Fraction(sigma) ** 2)
    assert 1 - 1e-8 < cost / (budget.total / 8) <= 1
    assert (released.charge, released.content["marginals"]) == (WHOLE // 8, [])
    stored = NoisyMoments.from_json(json.loads(json.dumps(released.content["moments"])))
    assert stored.sigma == sigma
    assert stored.totals == list(totals) == TABLE.moments(stored.question) == TABLE.moments(ASKED)


def test_totals_beyond_64_bits_get_noise_and_keep_their_value():
    """Fails by chance less than once in 10^8 runs."""
    table = PrivateTable(TABLE.domain, np.zeros((4, 1), int), np.array([2**62 - 1]))
    question = Moments(2**14, (Scores(Axis(0, (0, 0, 0)), np.array([[2**14, -(2**14)]])),), 2**30)
    questions = Questionnaire([], [], WHOLE // 8, moments=question)
    released = loop.survey(plan_of(), table, questions, Tally(), SecureNoise()).content["moments"]
    for noisy, sign in zip(released["totals"], (1, -1, -1), strict=True):
        assert 0 < abs(noisy - sign * 2**28 * (2**62 - 1)) < 7 * released["sigma"]


def with_scores(**change):
    return replace(ASKED, scores=(replace(SIGNS, **change),))


@pytest.mark.parametrize(
    "question",
    [
        with_scores(vectors=np.ones((2, 2))),
        with_scores(vectors=np.ones((2, 2), np.uint64)),
        with_scores(vectors=np.ones((2, 2), object)),
        with_scores(vectors=np.ma.ones((2, 2), int)),
        with_scores(vectors=[[1], [2]]),
        with_scores(vectors=np.ones((1, 2), int)),
        with_scores(vectors=np.ones(2, int)),
        with_scores(vectors=np.ones((2, 2000), int)),
        with_scores(axis=Axis(0, (0, 1))),
        with_scores(axis=Axis(0, (0, 1, -1))),
        with_scores(axis=Axis(-1, (0, 1))),
        with_scores(axis=Axis(4, (0, 1))),
        replace(ASKED, scores=()),
        replace(ASKED, constant=0.5),
        replace(ASKED, constant=2**63),
        replace(ASKED, squared_bound=0),
        replace(ASKED, squared_bound=14.0),
        replace(ASKED, squared_bound=MOST_BOUND + 1),
    ],
)
def test_an_unsound_question_is_refused_whatever_the_rows(question):
    with pytest.raises(ValueError, match=r"must be|another domain"):
        survey.draw(TABLE, Questionnaire([], [], WHOLE, moments=question), plan_of().budget, None)


def test_a_round_of_moments_has_nothing_else_and_no_noise_that_could_saturate():
    budget, single = plan_of().budget, Marginal((Axis.whole(0, 3),))
    with pytest.raises(ValueError, match="nothing else"):
        survey.draw(TABLE, Questionnaire([single], [1], WHOLE, moments=ASKED), budget, None)
    widest = replace(ASKED, squared_bound=MOST_BOUND)
    with pytest.raises(ValueError, match="too small"):
        survey.draw(TABLE, Questionnaire([], [], 99, moments=widest), budget, None)
