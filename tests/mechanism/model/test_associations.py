"""What studies report: associations, and cells that are truly empty. The noise is seeded."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from mechanism import (
    EVERYTHING,
    Column,
    Domain,
    Policy,
    PrivateTable,
    Session,
    Tabulation,
    all_of,
    between,
    one_of,
)
from mechanism.estimates import likely_factor, stderr_of
from mechanism.model import prior
from mechanism.model.estimator import no_progress
from mechanism.model.loglinear import LogLinear
from mechanism.model.releases import Survey
from tests.noise import SeededNoise

FACTOR = likely_factor(0.95)


def start(domain, codes, epsilon=1, seed=0):
    table = PrivateTable(domain, np.array(codes, np.uint16))
    return Session(table, Policy(epsilon), noise=SeededNoise(seed))


def correlation(session, first, second):
    """The model's, and the half-width of its likely range."""
    table = Tabulation.by_columns(session._table.domain, EVERYTHING, [first, second])
    values, deviations = session.estimate(table)
    places = np.indices(table.shape).reshape(2, -1)
    found = []
    for weights in (values, *(values + 0.001 * deviations.T)):
        centred = places - (places @ weights / weights.sum())[:, None]
        (one, both), (_, other) = centred * weights @ centred.T
        found.append(both / np.sqrt(one * other))
    return found[0], FACTOR * stderr_of(np.subtract(found[1:], found[0])) / 0.001


def linked():
    """Two related columns among nine unrelated ones."""
    rng = np.random.default_rng(3)
    age = rng.integers(73, size=6000)
    codes = [age, np.clip((age + 18) // 10 + rng.integers(-2, 3, 6000), 0, 10)]
    codes += [rng.integers(size, size=6000) for size in (4, 4, 3, 11, 3, 121, 11, 24, 36)]
    columns = (Column(f"c{i}", int(each.max()) + 1, ordered=True) for i, each in enumerate(codes))
    return Domain(tuple(columns)), codes


@pytest.mark.parametrize(("epsilon", "within"), [(1, 0.08), (50, 0.015)])
def test_a_strong_correlation_is_kept_and_more_budget_sharpens_it(epsilon, within):
    """A range of twice the likely one fails about once in a thousand draws."""
    domain, codes = linked()
    truth = np.corrcoef(codes[0], codes[1])[0, 1]
    found, margin = correlation(start(domain, codes, epsilon), 0, 1)
    assert abs(found - truth) < min(2 * margin, within)


def test_a_fit_that_shrinks_every_pair_hard_flattens_it(monkeypatch):
    domain, codes = linked()
    monkeypatch.setattr(prior, "LEAST_GAIN", 3.0)
    monkeypatch.setattr(prior, "MOST_GAIN", 3.0)
    monkeypatch.setattr(prior, "_MOST_LEADING", 3.0)
    assert correlation(start(domain, codes), 0, 1)[0] < np.corrcoef(*codes[:2])[0, 1] - 0.08


def test_on_a_long_table_absent_associations_are_shrunk_and_a_strong_one_is_not():
    """The median gain of 14 absent pairs hardly varies with the noise. Taken from the sampler's own
    coefficients, which jitter, it is at the ceiling."""
    rng = np.random.default_rng(0)
    codes = rng.integers(8, size=(6, 200_000))
    codes[1] = np.where(rng.random(200_000) < 0.3, codes[0], codes[1])
    domain = Domain(tuple(Column(f"c{i}", 8, ordered=True) for i in range(6)))
    survey = Survey.empty(domain, 200_000)
    for released in start(domain, codes).survey[:3]:
        singles, survey = survey, survey.after(released)
    fit = LogLinear.independent(singles, 20_000, rng).with_moments(survey, rng, no_progress)
    products = survey.products
    first, second = products.owners[products.first], products.owners[products.second]
    gains = fit.gains[: len(first)]
    assert np.median(gains[(first > 0) & (second > 2)]) < 40
    assert np.median(gains[(first == 1) & (second == 2)]) >= prior.MOST_GAIN


def test_focus_narrows_its_columns_associations():
    """It halves their noise at least. A range varies by about an eighth from draw to draw."""
    rng = np.random.default_rng(0)
    codes = rng.random((14, 15_000)) < expit(rng.normal(size=15_000) - 1)
    domain = Domain(tuple(Column(f"c{i}", 2) for i in range(14)))
    plain, focused = (start(each, codes) for each in (domain, replace(domain, focus=(0, 1, 2))))
    pairs = [(0, 1), (0, 2), (1, 2)]
    before, after = (sum(correlation(s, *pair)[1] for pair in pairs) for s in (plain, focused))
    assert after < 0.7 * before


def families():
    """Children have no marital status and no job, and adults have both."""
    rng = np.random.default_rng(0)
    age = rng.integers(90, size=20_000)
    marital, job = (np.where(age < 15, size, rng.integers(size, size=20_000)) for size in (4, 6))
    columns = (
        Column("age", 90, True),
        Column("marital", 5, nullable=True),
        Column("job", 7, nullable=True),
    )
    domain = Domain((*columns, *(Column(f"c{i}", 3) for i in range(5))))
    child, grown = between(domain, 0, 0, 14), between(domain, 0, 15, 89)
    rules = (
        all_of([child, between(domain, 1, 0, 3)]),
        all_of([child, between(domain, 2, 0, 5)]),
        all_of([grown, one_of(domain, 1, [4])]),
        all_of([grown, one_of(domain, 2, [6])]),
    )
    return domain, rules, [age, marital, job, *rng.integers(3, size=(5, 20_000))]


def test_the_ranges_of_truly_empty_groups_hold_zero():
    """Nine in ten do. Were they independent, under 8 of 12 would come once in 200 draws."""
    domain, rules, codes = families()
    answers = [
        s.ask_unchecked(rule)
        for s in (start(domain, codes, seed=i) for i in range(3))
        for rule in rules
    ]
    assert sum(answer.likely[0] == 0 for answer in answers) >= 8
    assert max(answer.likely[1] for answer in answers) < 600, "independence would give 2,700"


def test_no_record_is_impossible_and_the_rest_still_fit():
    domain, rules, codes = families()
    session = start(replace(domain, impossible=rules), codes)
    session.buy(Tabulation.by_columns(domain, EVERYTHING, [1, 2]), 60, max_cost=1)
    for records in (session.replicates()[0], session.synthetic(5000)):
        assert ((records[0] < 15) == (records[1] == 4)).all()
        assert ((records[0] < 15) == (records[2] == 6)).all()
    children = session.ask_unchecked(between(domain, 0, 0, 14))
    assert abs(children.count - np.sum(codes[0] < 15)) < 2 * FACTOR * children.stderr < 200
