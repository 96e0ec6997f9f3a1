import json
from dataclasses import replace
from typing import get_args
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mechanism.errors import PolicyError
from mechanism.planning.planner import compare, load_plan, make_plan
from mechanism.policy import MAX_CONFIDENCE, MAX_ROWS, MechanismName, Policy
from tests.tables import domain_of

NAMES = get_args(MechanismName)
SMALL = domain_of(2, 2)


def stored(name):
    policy = Policy(1, accuracy=0.1, mechanism=name, m=50 if name == "paper-basic" else None)
    plan = make_plan(MAX_ROWS if "paper" in name else 10_000, policy, SMALL)
    return plan, json.loads(json.dumps(plan.to_json()))


def refusal(rows, policy, domain=None):
    with pytest.raises(PolicyError) as caught:
        make_plan(rows, policy, domain)
    return caught.value


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_plan_comes_back_the_same(name):
    plan, document = stored(name)
    assert load_plan(document) == plan
    with pytest.raises(ValueError, match="format"):
        load_plan(document | {"format": 99})


@pytest.mark.parametrize(
    ("name", "field", "factor"),
    [
        ("laplace", "scale", 1.1),
        ("gaussian", "max_hard", 2),
        ("median", "sigma", 100),
        ("paper", "rows", 1e-3),
        ("paper-basic", "order", 1e8),
    ],
)
def test_a_stored_plan_is_certified_again(name, field, factor):
    _, document = stored(name)
    document[field] = type(document[field])(document[field] * factor)
    with pytest.raises((ValueError, PolicyError), match=r"accuracy|certified"):
        load_plan(document)


@pytest.mark.parametrize(
    ("rows", "policy", "mechanism"),
    [
        (2000, Policy(1, accuracy=0.01), "gaussian"),
        (299_285, Policy(1, accuracy=1e-5), "median"),
        (2000, Policy(1, accuracy=0.001, mechanism="laplace"), "laplace"),
        (2000, Policy(1, mechanism="gaussian", expected_queries=10**6), "gaussian"),
        (20, Policy(1), "laplace"),
        (299_285, Policy(1, accuracy=0.01, mechanism="paper"), "median"),
        (10**16, Policy(1, accuracy=0.01, mechanism="paper"), "paper"),
        (MAX_ROWS, Policy(1, accuracy=0.1, mechanism="paper", expected_queries=1), "paper"),
        (10**12, Policy(1, accuracy=0.1, mechanism="paper-basic"), "paper-basic"),
    ],
)
def test_a_refusal_names_a_policy_that_works_at_the_same_privacy(rows, policy, mechanism):
    error = refusal(rows, policy, SMALL)
    assert json.dumps(error.suggestion) in str(error)
    suggested = make_plan(rows, Policy(**error.suggestion), SMALL).policy
    assert suggested.mechanism == mechanism
    assert (suggested.epsilon, suggested.delta) == (policy.epsilon, policy.delta_for(rows))


def test_epsilon_is_raised_only_when_nothing_else_works():
    suggestion = refusal(100, Policy(0.001)).suggestion
    assert (suggestion["epsilon"], suggestion["accuracy"]) == (0.1, 0.5)


def test_the_papers_mechanisms_ask_for_a_schema():
    assert "needs a schema" in str(refusal(MAX_ROWS, Policy(1, mechanism="paper")))
    entry = compare(MAX_ROWS, Policy(1, mechanism="laplace"))["mechanisms"]["paper-basic"]
    assert not entry["available"] and "needs a schema" in entry["reason"]


@pytest.mark.parametrize("accuracy", [0.03, 0.1])
def test_a_tight_guarantee_on_a_small_table_is_recommended_independent_noise(accuracy):
    try:
        reply = compare(2000, Policy(1, accuracy=accuracy))
        policy = Policy(**reply["recommended_policy"])
        assert reply["recommended"] == "gaussian" and "gaussian" in reply["advice"][0]
    except PolicyError as error:
        policy = Policy(**error.suggestion)
    plan = make_plan(2000, policy)
    assert policy.mechanism == "gaussian" and policy.accuracy == accuracy
    assert plan.max_hard >= 15


def test_a_small_table_gets_median_with_a_loose_guarantee_and_is_told_its_errors():
    reply = compare(5000, Policy(1))
    median, gaussian = reply["mechanisms"]["median"], reply["mechanisms"]["gaussian"]
    assert reply["recommended"] == "median" and median["queries"] >= 15
    assert median["likely_error"] < gaussian["likely_error"] < median["error_bound"] / 4
    advice = " ".join(reply["advice"])
    assert f"±{median['likely_error']} rows" in advice and "percentage points" in advice
    assert "too small" not in advice and not median["too_small"]


@pytest.mark.parametrize(("rows", "epsilon"), [(300, 1), (1000, 1), (10_000, 0.1)])
def test_a_table_that_is_too_small_is_called_so(rows, epsilon):
    reply = compare(rows, Policy(epsilon))
    assert reply["mechanisms"][reply["recommended"]]["too_small"]
    assert "too small to learn much from" in " ".join(reply["advice"])


def test_a_few_expected_queries_are_better_served_by_independent_noise():
    assert compare(5000, Policy(1, expected_queries=20))["recommended"] == "gaussian"
    assert compare(5000, Policy(1, expected_queries=2000))["recommended"] == "median"


def test_a_large_table_is_recommended_median_and_the_projection_is_labelled():
    policy = Policy(1, 1e-6, 0.01, mechanism="laplace")
    reply = compare(299_285, policy)
    median, gaussian = reply["mechanisms"]["median"], reply["mechanisms"]["gaussian"]
    assert (reply["recommended"], reply["plan"]["mechanism"]) == ("median", "laplace")
    assert median["queries"] == make_plan(299_285, replace(policy, mechanism="median")).max_hard
    assert median["expected_queries"] > gaussian["queries"] == 19_698
    assert (median["expected_queries_basis"], gaussian["expected_queries"]) == ("projection", None)


def test_advice_warns_of_too_few_queries_and_of_a_large_delta():
    policy = Policy(1, 0.001, 0.05, mechanism="gaussian", expected_queries=5000)
    advice = " ".join(compare(2000, policy)["advice"])
    assert "fewer than 5,000" in advice and "delta is at least" in advice


def spread(low, high):
    """Floats of every magnitude between the two, and the two themselves."""
    return st.floats(0, 1).map(lambda t: min(max(low * (high / low) ** t, low), high))


@st.composite
def policies(draw):
    name = draw(st.sampled_from(NAMES))
    return Policy(
        draw(spread(1e-4, 100)),
        draw(st.none() | spread(1e-30, 0.1)),
        draw(st.none() | spread(1e-12, 0.5) | spread(0.01, 0.5)),
        draw(st.floats(0.5, MAX_CONFIDENCE)),
        name,
        draw(st.none() | spread(1, 10**15).map(int)),
        draw(st.none() | spread(1, 10**9).map(int)) if name == "paper-basic" else None,
    )


ROWS = st.integers(0, 62).flatmap(lambda bits: st.integers(2**bits // 2 or 1, 2**bits - 1 or 1))
DOMAINS = st.none() | st.lists(spread(1, 65_535).map(int), min_size=1, max_size=6).map(
    lambda sizes: domain_of(*sizes)
)


def check_any(rows, policy, domain):
    try:
        reply = compare(rows, policy, domain)
    except PolicyError as error:
        reply = compare(rows, Policy(**error.suggestion), domain)
    json.dumps(reply, allow_nan=False)
    assert reply["mechanisms"][reply["recommended"]]["queries"] >= 1
    plan = make_plan(rows, Policy(**reply["policy"]), domain)
    assert plan.describe() == reply["plan"] == load_plan(plan.to_json()).describe()
    assert reply["plan"].get("certified_delta", 0) <= reply["policy"]["delta"]


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(ROWS, policies(), DOMAINS)
def test_any_policy_is_planned_or_given_a_suggestion_that_works(rows, policy, domain):
    """Without `median`, whose coins are too slow to build by the hundred."""
    with patch("mechanism.planning.catalogue._plan_median", return_value=None):
        check_any(rows, policy, domain)


@settings(derandomize=True, deadline=None, max_examples=15, database=None)
@given(ROWS, policies(), spread(0.5, 100))
def test_so_is_any_policy_for_median(rows, policy, epsilon):
    check_any(rows, replace(policy, epsilon=epsilon, mechanism="median", m=None), None)
