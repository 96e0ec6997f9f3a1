"""Neighbours that differ by a person. tests/mechanism/audit tries the same on the running code."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from mechanism.errors import BudgetExhaustedError, PolicyError
from mechanism.marginals import Axis, Marginal, Questionnaire
from mechanism.planning.planner import make_plan
from mechanism.policy import People, Policy
from mechanism.predicates import EVERYTHING, NOTHING, any_of, one_of
from mechanism.privacy import loop
from mechanism.privacy.budget import ROW_COUNT, WHOLE
from mechanism.privacy.coin import InvalidCoinError
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally
from mechanism.session import Session
from mechanism.tabulation import Checklist, Tabulation
from tests.mechanism.privacy.support import CODES, DOMAIN, ROWS, Silent, plan_of
from tests.noise import SeededNoise

VISITS = PrivateTable(DOMAIN, CODES, max_rows=3)
SOME = one_of(DOMAIN, 0, [1])
every = pytest.mark.parametrize("mechanism", ["median", "gaussian", "laplace"])


class Offset(Silent):
    """The first draw, which is the row count, is off by `offset`."""

    def __init__(self, offset):
        super().__init__()
        self.offset = offset

    def gaussian(self, counts, sigma):
        offset, self.offset = self.offset, 0
        return [count + offset for count in super().gaussian(counts, sigma)]

    laplace = gaussian


def policy_of(mechanism, max_rows=3):
    return loop.for_people(Policy(1, accuracy=0.1, mechanism=mechanism), max_rows)


@every
def test_every_price_grows_with_the_rows_of_a_person(mechanism):
    one, three = (make_plan(ROWS, policy_of(mechanism, m)) for m in (1, 3))
    factor = 3 if mechanism == "laplace" else 9
    for partition in (False, True):
        prices = [plan.direct_charge(500, partition=partition) for plan in (one, three)]
        assert prices[1] == pytest.approx(factor * prices[0])
    counts = [Silent(), Silent()]
    for plan, noise in zip((one, three), counts, strict=True):
        loop.count_rows(plan.policy, PrivateTable(DOMAIN, CODES), Tally(), noise)
    assert counts[1].drawn[0][1] == pytest.approx(3 * counts[0].drawn[0][1])


@every
def test_the_plan_fits_what_lost_counts_have_left_and_is_stored_whole(mechanism):
    policy = Policy.from_stored(json.loads(json.dumps(policy_of(mechanism).stored())))
    assert policy == policy_of(mechanism) and policy.delta == 1e-7
    lost = Tally(10 * ROW_COUNT)
    rows, counted, charge = loop.count_rows(policy, VISITS, lost, Offset(-70))
    plan = make_plan(rows, counted)
    assert (plan.rows, plan.bound) == (ROWS - 70, math.floor(0.1 * (ROWS - 70)))
    assert charge.amount == loop.row_count_reservation(lost)
    queries = plan.max_hard * loop.reservation(plan, lost).amount
    assert queries <= WHOLE - plan.survey_end and plan.survey_end >= 11 * ROW_COUNT
    stored = json.loads(json.dumps(plan.to_json()))
    assert stored["format"] == 2 and type(plan).from_json(stored) == plan
    assert "people" not in stored["policy"]
    with pytest.raises(BudgetExhaustedError):
        loop.count_rows(policy, VISITS, Tally(WHOLE - ROW_COUNT + 1), None)


@pytest.mark.parametrize("mechanism", ["gaussian", "laplace"])
def test_nothing_is_clamped_at_the_noisy_count_and_all_rows_are_a_query(mechanism):
    policy = Policy(1, accuracy=0.1, mechanism=mechanism)
    session = Session(VISITS, policy, noise=Offset(-ROWS // 4))
    assert session.plan.rows == ROWS * 3 // 4
    answer = session.ask(EVERYTHING)
    assert answer[:3] == ("hard", ROWS, (ROWS - session.plan.bound, ROWS + session.plan.bound))
    (bought,) = session.ask_within(EVERYTHING, 2000)
    assert bought.cost and bought.interval == (ROWS - 2000, ROWS + 2000)
    assert session.ask(NOTHING).exact


def test_the_coin_steps_by_a_person_and_the_certificate_insists():
    plan = make_plan(ROWS, policy_of("median"))
    assert plan.coin.step >= 3
    with pytest.raises(InvalidCoinError, match="step is below"):
        replace(plan, coin=replace(plan.coin, step=2))


def test_a_session_counts_people_by_their_first_rows_and_all_rows_take_the_coin():
    session = Session(VISITS, Policy(1, accuracy=0.1), noise=SeededNoise())
    assert 0 < abs(session.plan.rows - ROWS) < 5 * session.plan.policy.people.sigma
    assert session.tally.spent == session.plan.survey_end
    first = one_of(DOMAIN, 3, [1])
    for asked, predicate in enumerate((EVERYTHING, first, any_of([first, SOME])), 1):
        low, high = session.ask(predicate).interval
        assert low < VISITS.count(predicate) < high and session.tally.asked == asked


@pytest.mark.parametrize("predicate", [EVERYTHING, any_of([SOME, one_of(DOMAIN, 2, [0, 1, 2, 3])])])
def test_a_hard_answer_may_pass_the_rows_of_the_model(predicate):
    session = Session(VISITS, Policy(1, accuracy=0.1), noise=Offset(-ROWS // 4))
    answer = session.ask(predicate)
    assert answer[:2] == ("hard", VISITS.count(predicate)) and answer.count > session.plan.rows


def test_a_count_below_one_person_is_raised_and_still_gets_a_plan():
    assert loop.count_rows(policy_of("median"), VISITS, Tally(), Offset(-2 * ROWS)).rows == 3
    session = Session(VISITS, Policy(1, mechanism="gaussian"), noise=Offset(-2 * ROWS))
    assert session.plan.max_hard >= 1


def test_no_read_is_priced_for_fewer_rows_than_a_person_has():
    plan, noise, whole = plan_of(), SeededNoise(), Tabulation(axes=(Axis.whole(0, 3),))
    lists = [loop.Claims(Checklist.of_cells(whole), np.zeros(3, np.int64))]
    questions = Questionnaire([Marginal(whole.axes)], [1], WHOLE // 2)
    for read in (
        lambda: loop.survey(plan, VISITS, questions, Tally(), noise),
        lambda: loop.decide(plan, None, VISITS, [SOME], Tally(), noise),
        lambda: loop.direct(plan, VISITS, SOME, 100, (), noise),
        lambda: loop.check_list(plan, VISITS, lists, Tally(), noise),
        lambda: loop.sweep(plan, VISITS, lists, Tally(), noise),
        lambda: loop.count_rows(policy_of("median", 2), VISITS, Tally(), noise),
    ):
        with pytest.raises(ValueError, match="does not protect people of 3 rows"):
            read()
    with pytest.raises(ValueError, match="give a Policy"):
        Session(VISITS, plan)
    with pytest.raises(ValueError, match="not the policy's"):
        replace(plan, policy=replace(plan.policy, people=People(3)))


def test_a_table_of_people_does_not_tell_its_rows():
    with pytest.raises(ValueError, match="private"):
        _ = VISITS.rows
    assert repr(VISITS) == "PrivateTable(max_rows=3)"


@pytest.mark.parametrize("mechanism", ["paper", "paper-basic"])
def test_the_papers_mechanisms_refuse_before_any_read(mechanism):
    with pytest.raises(PolicyError, match="cannot protect a person"):
        Session(VISITS, Policy(1, mechanism=mechanism), noise=object())
