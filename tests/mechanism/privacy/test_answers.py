import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from mechanism.audit.target import FixedGuess
from mechanism.model.estimator import Model
from mechanism.predicates import EVERYTHING, NOTHING, all_of, any_of, one_of
from mechanism.privacy import loop, terms
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge, Tally
from tests.mechanism.privacy.support import DOMAIN, ROWS, TABLE, Silent, plan_of
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes

A, B, C, D = (one_of(DOMAIN, column, [1]) for column in range(4))


class Appraising(Model):
    def __init__(self, guess, stderr):
        self.appraise = lambda predicate: (guess, stderr)


def test_an_answer_is_still_a_tuple_of_five():
    answer = Answer("hard", 5, (0, 9), (Charge("count", 1),), stderr=2.0, likely=(1, 8))
    assert answer == ("hard", 5, (0, 9), (("count", 1),), None)
    assert Answer._make(answer) == Answer(**answer._asdict()) == answer
    assert answer.weak and not Answer._make(answer).weak
    copies = copy.copy(answer), pickle.loads(pickle.dumps(answer)), answer._replace(count=6)
    assert {(each.stderr, each.likely) for each in (*copies, answer.repeated())} == {(2, (1, 8))}
    assert answer.repeated() == Answer("repeat", 5, (0, 9))


def test_an_easy_answer_has_the_models_range_inside_the_guarantee():
    plan, truth = plan_of(), TABLE.count(A)

    def asked(model):
        return loop.decide(plan, model, TABLE, [A], Tally(), SeededNoise())[0]

    narrow, wide = asked(Appraising(truth, 10.0)), asked(Appraising(truth, 5000.0))
    assert (narrow.kind, narrow.stderr, narrow.likely) == ("easy", 10, (truth - 22, truth + 22))
    assert wide.likely == wide.interval and wide.weak and not narrow.weak
    assert loop.recalled(plan, *narrow[:3], narrow.stderr).likely == narrow.likely
    assert loop.recalled(plan, *narrow[:3], None).likely == narrow.interval
    unchecked = loop.unchecked(Appraising(5, 10.0), A, plan)
    assert (unchecked.interval, unchecked.likely) == (None, (0, 27))


@pytest.mark.parametrize("mechanism", ["median", "gaussian", "laplace"])
def test_a_hard_answers_likely_range_holds_at_the_confidence(mechanism):
    """Of 2,000, about 100 miss; outside 60 to 145 has a chance below 1e-4. ±30% is rejected."""
    plan, noise, truth = plan_of(mechanism), SeededNoise(), TABLE.count(A)
    given = [loop.decide(plan, FixedGuess(0), TABLE, [A], Tally(), noise)[0] for _ in range(2000)]
    given = [answer for answer in given if answer.kind == "hard"]
    errors = np.array([answer.unclipped - truth for answer in given])
    radius = given[0].likely[1] - given[0].count
    misses = [np.sum(np.abs(errors) > factor * radius) for factor in (1.3, 1, 0.7)]
    assert misses[0] < 60 < misses[1] < 145 < misses[2]
    assert errors.std() == pytest.approx(given[0].stderr, rel=0.12)
    again = loop.recalled(plan, *given[0][:3], given[0].stderr)
    assert (again.stderr, again.likely) == (given[0].stderr, given[0].likely)


@pytest.mark.parametrize("mechanism", ["median", "gaussian"])
def test_what_the_schema_proves_needs_no_table_model_noise_or_budget(mechanism):
    plan, spent = plan_of(mechanism), Tally(WHOLE)
    unreadable = SimpleNamespace(domain=domain_of(2))
    given = loop.decide(plan, None, unreadable, [EVERYTHING, NOTHING], spent, None)
    assert given == [Answer("easy", ROWS, (ROWS, ROWS)), Answer("easy", 0, (0, 0))]
    assert spent.after(given) == spent
    assert [(each.stderr, each.weak) for each in given] == [(0, False)] * 2
    assert loop.unchecked(None, EVERYTHING, plan).likely == (ROWS, ROWS)


@pytest.mark.parametrize(
    ("predicate", "cells"),
    [(A, 2), (all_of([A, B, C]), 8), (all_of([A, any_of([B, C]), D]), 8), (any_of([A, B]), 4)],
)
def test_a_wide_hard_answer_measures_every_cell_of_its_terms(predicate, cells):
    plan, noise = plan_of(), Silent()
    (answer,) = loop.decide(plan, FixedGuess(ROWS), TABLE, [predicate], Tally(), noise)
    tabulation = answer.table.tabulation
    assert answer.count == TABLE.count(predicate)
    assert answer.table.counts == [TABLE.count(tabulation.predicate([c])) for c in range(cells)]
    assert sum(answer.table.counts) == ROWS
    assert [sigma for _, sigma in noise.drawn] == [plan.sigma]
    assert answer.charges[1].amount == plan.budget.partition(plan.sigma)


def test_terms_past_the_cap_are_joined():
    domain = domain_of(*[2] * 12)
    table = PrivateTable(domain, uniform_codes(domain, ROWS))
    predicate = all_of(one_of(domain, column, [column % 2]) for column in range(12))
    counts = table.tabulate(terms.table_of(predicate))
    assert (len(counts), counts.sum()) == (2**terms.MOST_TERMS, ROWS)
    assert counts[-1] == table.count(predicate) > 0


def test_a_narrow_plan_keeps_its_charge_and_measures_one_count():
    plan = MedianPlan.from_json(plan_of(wide=False).to_json())
    noise = Silent()
    (answer,) = loop.decide(plan, FixedGuess(ROWS), TABLE, [all_of([A, B])], Tally(), noise)
    assert answer.charges[1].amount == plan.budget.count(plan.sigma)
    assert answer.table is None and [len(counts) for counts, _ in noise.drawn] == [1]
