"""Whatever the noisy count, a table of people gets a plan under the budget that counted it."""

import json
from dataclasses import replace

import pytest

from mechanism.planning.people import fallback, plan_for_people
from mechanism.planning.planner import compare, load_plan, make_plan
from mechanism.policy import Policy
from mechanism.privacy.budget import ROW_COUNT, WHOLE
from mechanism.privacy.people import for_people
from mechanism.records import Tally


@pytest.mark.parametrize("mechanism", ["median", "gaussian", "laplace"])
@pytest.mark.parametrize("rows", [5, 60, 750])
@pytest.mark.parametrize("ask", [{}, {"accuracy": 0.001}, {"expected_queries": 10**6}])
def test_there_is_always_a_plan_within_what_is_left_of_the_same_budget(mechanism, rows, ask):
    policy = for_people(Policy(1, mechanism=mechanism, **ask), 5)
    policy = replace(policy, people=replace(policy.people, spent=3 * ROW_COUNT))
    plan = plan_for_people(rows, policy)
    made = plan.policy
    assert (made.epsilon, made.delta, made.confidence) == (1, 1e-7, 0.95)
    assert made.people == policy.people and (made.mechanism == "laplace") == (
        mechanism == "laplace"
    )
    each = sum(charge.amount for charge in plan.hard_charges(Tally()))
    assert 0 < plan.max_hard * each <= WHOLE - 3 * ROW_COUNT
    assert rows <= plan.rows <= max(rows, 110)
    assert load_plan(json.loads(json.dumps(plan.to_json()))) == plan
    if "accuracy" in ask:
        assert f"{made.mechanism} at accuracy {made.accuracy:g}" in fallback(plan, policy)


def test_a_policy_that_works_is_kept():
    policy = for_people(Policy(1, accuracy=0.1), 5)
    plan = plan_for_people(30_000, policy)
    assert plan == make_plan(30_000, policy) and fallback(plan, policy) is None


@pytest.mark.parametrize(("rows", "mechanism"), [(750, "gaussian"), (300_000, "median")])
def test_a_mechanism_that_was_left_open_is_chosen_from_the_count(rows, mechanism):
    stored = for_people(Policy(1), 5, choose_mechanism=True).stored()
    policy = Policy.from_stored(json.loads(json.dumps(stored)))
    plan = plan_for_people(rows, policy)
    assert plan.policy.mechanism == mechanism and fallback(plan, policy) is None
    assert plan.max_hard >= 10 and "choose_mechanism" not in plan.to_json()["people"]


def test_a_recommendation_does_not_spell_out_the_rows_in_its_delta():
    assert "delta" not in compare(345_678, Policy(1, mechanism="gaussian"))["recommended_policy"]
    assert compare(500, Policy(1, 1e-9))["recommended_policy"]["delta"] == 1e-9
