"""On a large table, no triple of columns goes unmeasured."""

from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np
import pytest

from mechanism import Policy, PrivateTable, make_plan
from mechanism.marginals import Measurement
from mechanism.model import selection
from mechanism.model.covering import covering
from mechanism.privacy import loop
from mechanism.records import Tally
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes


def triples(sets):
    return {triple for columns in sets for triple in combinations(sorted(columns), 3)}


@pytest.mark.parametrize("seed", range(10))
def test_a_few_small_sets_hold_every_triple_that_was_left(seed):
    rng = np.random.default_rng(seed)
    sizes = dict(enumerate(rng.integers(2, 9, rng.integers(5, 12)).tolist()))
    known = [rng.permutation(len(sizes))[:3].tolist() for _ in range(seed)]
    found = list(covering(sizes, known, 5000))
    assert triples([*known, *found]) == triples([sizes])
    assert max(prod(sizes[column] for column in columns) for columns in found) <= 5000
    assert len(found) <= len(triples([sizes])) / 3
    assert list(covering(sizes, [*known, *found], 5000)) == []


def survey(times, monkeypatch):
    """The columns of each measured table. No selection is offered the first three together."""
    offered = selection.Selector._candidates
    monkeypatch.setattr(
        selection.Selector,
        "_candidates",
        lambda *a: [m for m in offered(*a) if [x.column for x in m.axes[:3]] != [0, 1, 2]][:20],
    )
    domain = domain_of(2, 2, 2, 3, 3, 3)
    table = PrivateTable(domain, uniform_codes(domain, 4000), np.full(4000, times))
    plan = make_plan(table.rows, Policy(1), domain)
    plan = replace(plan, design=plan.design._replace(records=1000, calibration=0))
    estimator, tally, measured = plan.estimator(domain), Tally(), []
    noise = SeededNoise()
    while questions := estimator.next_round():
        released = loop.survey(plan, table, questions, tally, noise)
        tally = Tally(tally.spent + released.charge)
        estimator.add_round(released)
        measured += map(Measurement.from_json, released.content["marginals"])
    assert tally.spent <= plan.survey_end
    return [[axis.column for axis in each.marginal.axes] for each in measured]


def test_the_survey_measures_what_the_selections_passed_over_if_the_signal_allows(monkeypatch):
    assert triples(survey(10_000, monkeypatch)) == triples([range(6)])
    assert (0, 1, 2) not in triples(survey(25, monkeypatch))
