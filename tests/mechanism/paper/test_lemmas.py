"""The paper's lemmas, on the code that runs. The sensitivity of r is in test_verdict.py."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.stats import beta, kstest

from mechanism.paper.database_sample import database_sample
from mechanism.paper.equations import database_size
from mechanism.paper.verdict import Spread, score
from mechanism.policy import MAX_ROWS
from mechanism.predicates import one_of
from mechanism.records import Tally
from tests.mechanism.paper.support import plan_for, random_queries, session_on, table_of
from tests.noise import SeededNoise
from tests.tables import domain_of, matches

ACCURACY = Fraction(1, 10)


def test_at_equation_6_the_noise_is_within_a_hundredth():
    """Lemmas 4.3 and 4.4. Noise ten times wider breaks them. False alarm below 1e-3."""
    domain, k = domain_of(4), 10**6
    rows = plan_for(domain, k=k).describe()["equation_6_rows"]
    plan, table = plan_for(domain, rows, k=k), table_of(domain, [1, 1, 1, 1], rows)
    noise, query = SeededNoise(), one_of(domain, 0, [0])
    counts = [plan.measure(table, query, Tally(), noise) - table.count(query) for _ in range(2000)]
    scores = noise.laplace([0] * 10_000, 2 * plan.phases[0].scale)
    worst = np.abs([*counts, *scores]).max()
    assert worst <= plan.bound / 100 < 10 * worst


def test_a_high_score_means_an_accurate_median():
    """Lemma 4.5, on sets with two clusters, the case that comes nearest to breaking it."""
    wrong = []
    for right, offset in itertools.product(range(1, 100), range(1, 400, 5)):
        spread = Spread([500, 500 + offset], [right, 100 - right], 1000)
        if abs(spread.median(10**6) - 500_000) > 100_000:
            wrong.append(score(spread, 500_000, 10**6, ACCURACY) / 100_000)
    assert 0.66 < max(wrong) < 0.75 - 0.066 < 0.74


def test_a_sample_of_m_rows_answers_every_query():
    """Proposition 4.6. In 200 samples over 25 failures has a chance below 1e-4; a sample a tenth
    the size fails more."""
    domain, rng, k = domain_of(16, 16), np.random.default_rng(0), 200
    shares = rng.dirichlet(np.ones(domain.size))
    queries = np.array([matches(q, domain.every_cell()) for q in random_queries(domain, k)])

    def errors(size):
        samples = rng.multinomial(size, shares, 200) / size
        return np.abs((samples - shares) @ queries.T).max(axis=1)

    size = math.ceil((math.log(k) + math.log(2 / 0.05)) / (2 * 0.1**2))
    assert (errors(size) > 0.1).sum() <= 25 < (errors(size // 10) > 0.1).sum()
    m = database_size(k, ACCURACY)
    assert errors(m).min() <= 0.1 / 400 < errors(m // 1000).min()


@pytest.mark.parametrize("seed", range(3))
def test_each_hard_query_leaves_at_most_94_percent_of_the_databases(seed):
    """Lemma 4.7, counted exactly."""
    domain, m = domain_of(5), 40
    table = table_of(domain, np.random.default_rng(seed).multinomial(m, [0.2] * 5))
    session = session_on(table, seed, m=m, accuracy=0.05)
    for query in random_queries(domain, 30, seed):
        before = session.model.histograms.shape[1]
        answer = session.ask(query)
        after = session.model.histograms.shape[1]
        assert after <= 0.94 * before if answer.kind == "hard" else after == before
        assert abs(answer.count - table.count(query)) <= session.plan.bound
    assert 3 <= session.tally.hard < 20 * m * math.log(5) and not session.model.exhausted


def test_a_query_that_would_leave_94_percent_is_easy():
    """The same lemma at its edge: the answer is off by accuracy/100, and 94% are at the far side
    of its slab. The rest are as wrong as can be."""
    r = score(Spread([30, 10_000], [94, 6], 10_000), 0, 10**6, ACCURACY) / 100_000
    assert 0.91 < r < 0.92


def test_a_database_sample_table_needs_few_hard_queries():
    """Lemmas 5.4 and 5.6. The printed bound is far above k, so the test is of its two steps: each
    hard query leaves at most 94% of the volume, and the table stays inside."""
    domain = domain_of(4, 4)
    table = database_sample(domain, MAX_ROWS, np.random.default_rng(0))
    session, kinds = session_on(table, accuracy=0.2), []
    for query in random_queries(domain, 80):
        before = session.model.shares(query) * MAX_ROWS
        answer = session.ask(query)
        kinds.append(answer.kind)
        assert abs(answer.count - table.count(query)) <= session.plan.bound
        if cut := answer.halfspace:
            assert ((cut.low <= before) & (before <= cut.high)).mean() <= 0.94
            assert cut.low <= table.count(query) <= cut.high
    assert 0 < kinds.count("hard") <= domain.size
    assert kinds[40:].count("hard") < kinds[:40].count("hard") / 2


def test_database_sample_draws_its_distribution_uniformly():
    """Two cells of six hold Beta(2, 4). False alarm 1e-4; a more even law is rejected."""
    domain, rng = domain_of(2, 3), np.random.default_rng(0)
    tables = [database_sample(domain, MAX_ROWS, rng) for _ in range(400)]
    assert {table.rows for table in tables} == {MAX_ROWS}
    shares = [table.count(one_of(domain, 1, [0])) / MAX_ROWS for table in tables]
    assert kstest(shares, beta(6, 12).cdf).pvalue < 1e-4 < kstest(shares, beta(2, 4).cdf).pvalue
