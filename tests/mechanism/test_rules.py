"""What rules prove, against a walk through every cell of a small domain."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mechanism.marginals import Axis
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.predicates import EVERYTHING, all_of, any_of, from_mask, negate, one_of
from mechanism.privacy import loop
from mechanism.privacy.table import PrivateTable
from mechanism.rules import forbid_everything, holds_always, ruled_out
from mechanism.session import Session
from mechanism.tabulation import Checklist, Tabulation
from tests.noise import SeededNoise
from tests.tables import domain_of, matches

DOMAIN = domain_of(6, 3, 4, 2, 3)
EVERY = DOMAIN.every_cell()
CHILD, MARRIED = one_of(DOMAIN, 0, [0, 1]), one_of(DOMAIN, 1, [2])
RULED = replace(DOMAIN, impossible=(all_of([CHILD, MARRIED]),))

columns = st.sampled_from(list(enumerate(DOMAIN.shape)))
atoms = columns.flatmap(lambda c: st.integers(1, 2 ** c[1] - 2).map(lambda m: from_mask(*c, m)))
conditions = st.recursive(
    atoms,
    lambda inner: st.builds(
        lambda join, terms: join(terms),
        st.sampled_from([all_of, any_of]),
        st.lists(inner, min_size=2, max_size=3),
    ),
    max_leaves=6,
)
rule_sets = st.lists(
    st.lists(conditions, min_size=2, max_size=3).map(all_of), min_size=1, max_size=5
).map(tuple)
axes = columns.flatmap(
    lambda c: st.lists(st.integers(0, 3), min_size=c[1], max_size=c[1]).map(
        lambda bins: Axis(c[0], tuple(np.unique(bins, return_inverse=True)[1].tolist()))
    )
)
quick = settings(derandomize=True, max_examples=200, deadline=None)


@quick
@given(rule_sets, conditions)
def test_a_condition_is_ruled_out_only_if_no_allowed_row_meets_it(rules, condition):
    allowed, met = ~matches(any_of(rules), EVERY), matches(condition, EVERY)
    assert forbid_everything(rules) == (not allowed.any())
    assert not (ruled_out(rules, condition) and (allowed & met).any())
    assert not (holds_always(rules, condition) and (allowed & ~met).any())
    if allowed.any() and met.any():
        assert ruled_out(rules, condition) == (not (allowed & met).any())


@quick
@given(
    rule_sets,
    st.just(EVERYTHING) | atoms,
    st.lists(axes, max_size=3, unique_by=lambda axis: axis.column),
    st.lists(conditions, max_size=1),
)
def test_the_possible_cells_are_those_that_hold_an_allowed_row(rules, where, axes, splits):
    table = Tabulation(where, tuple(axes), tuple(splits), rules)
    allowed = EVERY[:, ~matches(any_of(rules), EVERY)]
    held = np.array([matches(table.predicate([c]), allowed).any() for c in range(table.size)])
    assert not (held & ~table.possible).any()
    if allowed.size and not splits:
        assert table.possible.tolist() == held.tolist()


@pytest.mark.parametrize(("holes", "proved"), [(3, True), (12, False)])
def test_a_proof_that_takes_too_many_steps_is_given_up(holes, proved):
    """One pigeon too many: the last fits nowhere, which takes a factorial search to see."""
    domain = domain_of(*[holes] * holes, holes + 1)
    rules = tuple(
        all_of([one_of(domain, one, [hole]), one_of(domain, other, [hole])])
        for one, other in combinations(range(holes + 1), 2)
        for hole in range(holes)
    )
    housed = one_of(domain, holes, range(holes))
    assert ruled_out(rules, housed) == proved
    assert not ruled_out(rules, negate(housed))
    assert Tabulation(EVERYTHING, (), (housed,), rules).possible.tolist() == [True, not proved]


def test_an_order_between_two_long_columns_is_proved_in_every_cell():
    domain = domain_of(366, 366)
    earlier = (all_of([one_of(domain, 0, [at]), one_of(domain, 1, range(at))]) for at in range(366))
    table = Tabulation.by_columns(
        replace(domain, impossible=(any_of(earlier),)), EVERYTHING, [0, 1]
    )
    assert np.array_equal(table.possible.reshape(366, 366), np.tri(366, dtype=bool).T)


def test_rules_change_neither_a_tables_key_nor_its_price():
    plain, ruled = (Tabulation.by_columns(each, EVERYTHING, [0, 1]) for each in (DOMAIN, RULED))
    assert (ruled, ruled.key, ruled.to_json()) == (plain, plain.key, plain.to_json())
    counts = np.where(matches(RULED.impossible[0], EVERY), 0, 50)
    plan = make_plan(int(counts.sum()), Policy(1))
    free, bound = (
        loop.purchase(plan, PrivateTable(each, EVERY, counts), plain, 100, SeededNoise())
        for each in (DOMAIN, RULED)
    )
    assert bound.charge == free.charge
    answers = loop.cell_answers(plan, bound.table)
    assert [(at, each.count) for at, each in enumerate(answers) if each.exact] == [(2, 0), (5, 0)]
    assert not any(each.exact for each in loop.cell_answers(plan, free.table))


def test_a_private_table_holds_no_forbidden_row():
    with pytest.raises(ValueError, match="impossible"):
        PrivateTable(RULED, EVERY)


def test_a_session_answers_what_the_rules_prove_exactly():
    (rule,) = RULED.impossible
    table = PrivateTable(RULED, EVERY, np.where(matches(rule, EVERY), 0, 50))
    session = Session(table, Policy(1), rng=np.random.default_rng(0), noise=SeededNoise())
    for answer in (session.ask(rule), session.ask_unchecked(rule), *session.ask_within(rule, 99)):
        assert (answer.count, answer.exact) == (0, True)
    assert not any(part.any() for part in session.estimate(Tabulation(rule)))
    assert session.check([Checklist.of_cells(Tabulation(rule))])[0].high.tolist() == [0]
