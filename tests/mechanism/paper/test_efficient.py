import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import beta, kstest

from mechanism.paper.efficient import MOST_CELLS
from mechanism.paper.slabs import exact_polytope
from mechanism.policy import MAX_ROWS
from mechanism.predicates import EVERYTHING, all_of, between, negate, one_of
from mechanism.records import Halfspace
from mechanism.session import Session
from tests.mechanism.paper.support import plan_for, policy, random_queries, session_on, table_of
from tests.tables import domain_of, matches


def model_of(domain, *slabs):
    """Slabs are (predicate, low, high), in shares."""
    cuts = [Halfspace(p, 0, int(low * MAX_ROWS), int(high * MAX_ROWS)) for p, low, high in slabs]
    return plan_for(domain).estimator(domain, rng=np.random.default_rng(0)).model(cuts)


@pytest.mark.parametrize("cells", [3, 64])
def test_the_samples_are_uniform_on_the_ball_and_the_slack_matches_nothing(cells):
    """Two cells of a uniform point hold Beta(2, cells − 1). False alarm 1e-4 for each law."""
    domain = domain_of(cells)
    model, two = model_of(domain), one_of(domain, 0, [0, 1])
    assert kstest(model.shares(two), beta(2, cells - 1).cdf).pvalue > 1e-4
    assert kstest(model.shares(EVERYTHING), beta(cells, 1).cdf).pvalue > 1e-4
    assert kstest(model.shares(two), beta(3, cells - 2).cdf).pvalue < 1e-4
    together = model.shares(two) + model.shares(negate(two))
    assert together == pytest.approx(model.shares(EVERYTHING), abs=1e-5)


def test_the_samples_cross_narrow_slabs():
    """With both margins of a 2 × 2 table held at 0.4, one cell is uniform from 0 to 0.4, and only
    a zigzag of small steps moves it. False alarm 1e-4; the walk's start alone is rejected."""
    domain = domain_of(2, 2)
    row, column = one_of(domain, 0, [0]), one_of(domain, 1, [0])
    model = model_of(domain, (row, 0.398, 0.402), (column, 0.398, 0.402), (EVERYTHING, 0.998, 1))
    shares = model.shares(all_of([row, column]))
    assert kstest(shares[::7] / 0.4, "uniform").pvalue > 1e-4
    assert kstest(np.full(147, 0.5), "uniform").pvalue < 1e-4


def test_consistent_slabs_stay_as_printed_however_lopsided_the_table():
    domain = domain_of(8, 8, 8, 8)
    table = table_of(domain, [1] + [0] * 4095)
    plan = plan_for(domain)
    cuts = [plan.cut(query, table.count(query)) for query in random_queries(domain, 12)]
    model = plan.estimator(domain, rng=np.random.default_rng(0)).model(cuts)
    errors = [np.abs(model.shares(cut.predicate) - cut.answer / MAX_ROWS).max() for cut in cuts]
    assert max(errors) == pytest.approx(0.1 / 50, rel=0.01) and not model.exhausted


def test_the_polytope_is_empty_just_when_a_linear_program_says_so():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(150):
        members = rng.random((rng.integers(1, 25), rng.integers(2, 40))) < 0.4
        point = rng.dirichlet(np.full(members.shape[1], 0.1))
        answers = np.clip(members @ point + rng.normal(0, 0.003, len(members)), 0, 1)
        low, high = np.maximum(answers - 0.002, 0), np.minimum(answers + 0.002, 1)
        sides, ones = np.vstack([1.0 * members, -1.0 * members]), np.ones((1, len(point)))
        feasible = linprog(0 * point, sides, np.append(high, -low), ones, [1]).success
        polytope = exact_polytope(members, low, high)
        assert (polytope is not None) == feasible
        if polytope:
            inside = members @ polytope.centre / len(point)
            assert (low - 1e-9 <= inside).all() and (inside <= high + 1e-9).all()
            assert polytope.centre.min() > 0 and polytope.centre.mean() == pytest.approx(1)
        outcomes.append(feasible)
    assert 30 < sum(outcomes) < 120


def test_contradictory_answers_halt_it():
    domain = domain_of(4)
    first = one_of(domain, 0, [0])
    model = model_of(domain, (first, 0.7, 0.71), (negate(first), 0.4, 0.41))
    assert model.exhausted and 0.7 <= model.guess(first) / MAX_ROWS <= 0.71


@pytest.mark.parametrize("cells", [MOST_CELLS])
def test_a_hard_answer_makes_its_neighbour_easy_with_real_noise(cells):
    domain = domain_of(cells)
    table = table_of(domain, np.repeat([9, 1], cells // 2))
    session = Session(table, policy(), rng=np.random.default_rng(0))
    queries = [between(domain, 0, 0, cells // 2), between(domain, 0, 2, cells // 2 + 3)]
    answers = list(map(session.ask, queries))
    assert [answer.kind for answer in answers] == ["hard", "easy"]
    for query, answer in zip(queries, answers, strict=True):
        assert abs(answer.count - table.count(query)) < session.plan.bound / 10


@pytest.mark.parametrize("shape", [(2, 2), (4, 4, 4)])
def test_the_synthetic_table_agrees_with_the_hard_answers(shape):
    domain = domain_of(*shape)
    session = session_on(table_of(domain, np.arange(domain.size) ** 4))
    for query in random_queries(domain, 6):
        session.ask(query)
        synthetic = session.synthetic(100_000)
        for cut in session.halfspaces:
            share = matches(cut.predicate, synthetic).mean()
            assert share == pytest.approx(cut.answer / MAX_ROWS, abs=0.1 / 50 + domain.size / 1e5)
    assert len(session.halfspaces) >= 2
