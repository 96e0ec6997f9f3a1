"""The median mechanism from end to end, with seeded noise: each test has one outcome."""

import json
from dataclasses import replace
from itertools import islice, product
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.workload import conjunctions, disjunctions
from mechanism.domain import Column, Domain
from mechanism.errors import BudgetExhaustedError, QuotaExhaustedError, TooCostlyError
from mechanism.planning.median_planner import plan_median
from mechanism.planning.planner import load_plan, make_plan
from mechanism.policy import Policy
from mechanism.predicates import EVERYTHING, all_of, any_of, between, negate, one_of
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.coin import InvalidCoinError
from mechanism.privacy.revisions import RevisionRefusedError
from mechanism.privacy.table import PrivateTable
from mechanism.records import Tally
from mechanism.session import Session
from mechanism.sums import Sum
from mechanism.tabulation import Checklist, NoisyTable, Tabulation
from tests.noise import SeededNoise
from tests.tables import domain_of, uniform_codes

ROWS = 60_000
POLICY = Policy(1, 1e-6, accuracy=0.02)


def start(domain, codes, policy=POLICY, counts=None, noise=None):
    table = PrivateTable(domain, codes, counts)
    session = Session(table, policy, rng=np.random.default_rng(1), noise=noise or SeededNoise(1))
    return table, session


def ask_all(table, session, predicates):
    """Asks each, checks that it is within the bound, and returns how many were hard."""
    before = session.tally.hard
    for predicate in predicates:
        answer = session.ask(predicate)
        assert abs(answer.count - table.count(predicate)) <= session.plan.bound
        assert 0 <= answer.interval[0] <= table.count(predicate) <= answer.interval[1] <= table.rows
    return session.tally.hard - before


def cell(domain, values):
    return all_of(one_of(domain, column, [value]) for column, value in enumerate(values))


class AlwaysHard(SeededNoise):
    def bits(self):
        return 0


def test_a_parity_that_no_pair_shows_is_hard_and_then_learnt():
    domain = domain_of(*[2] * 6, 5, 5)
    codes = uniform_codes(domain, ROWS)
    codes[5] = codes[:5].sum(axis=0) % 2
    table, session = start(domain, codes)
    even = [cell(domain, bits) for bits in product((0, 1), repeat=6) if sum(bits) % 2 == 0]
    parity = any_of(even)
    assert session.ask(parity).kind == "hard"
    near = [all_of([parity, one_of(domain, 6, [v])]) for v in range(5)]
    assert ask_all(table, session, [*near, negate(parity), any_of(even[:16]), *even]) <= 1


def test_mass_in_a_far_cell_is_planted_in_the_support():
    domain = domain_of(*[12] * 9)
    codes = uniform_codes(domain, ROWS)
    far = [3, 7, 1, 11, 0, 5, 9, 2, 6]
    codes[:, : ROWS // 20] = np.array(far)[:, None]
    table, session = start(domain, codes)
    estimator = session.plan.estimator(domain, session.survey[:1])
    # From the one-column counts alone, no record is anywhere near the cell.
    assert estimator.model([]).guess(cell(domain, far[:6])) < 10
    estimator.add_release(NoisyTable(Tabulation(cell(domain, far)), 50, [ROWS // 20]))
    model = estimator.model([session.plan.cut(cell(domain, far), ROWS // 20)])
    for width in (4, 6, 8, 9):
        predicate = cell(domain, far[:width])
        assert abs(model.guess(predicate) - table.count(predicate)) < session.plan.bound / 2

    around = [cell(domain, far[:width]) for width in range(9, 0, -1)]
    assert ask_all(table, session, around) <= 3
    assert ask_all(table, session, islice(conjunctions(domain, 0), 2000)) <= 3


def test_a_table_with_most_rows_in_one_cell():
    domain = domain_of(*[10] * 7)
    codes = uniform_codes(domain, ROWS)
    codes[:, : ROWS * 4 // 5] = 4
    table, session = start(domain, codes)
    assert ask_all(table, session, [cell(domain, [4] * width) for width in range(7, 0, -1)]) <= 3
    assert ask_all(table, session, islice(conjunctions(domain, 0), 2000)) <= 5
    assert ask_all(table, session, islice(disjunctions(domain, 0), 1000)) <= 3


def test_selections_find_a_triple_that_no_pair_shows():
    domain = domain_of(4, 4, 4, 3, 3)
    codes = uniform_codes(domain, 200_000)
    codes[2] = (codes[0] + codes[1]) % 4
    table, session = start(domain, codes, Policy(1, 1e-6, accuracy=0.01))
    assert (
        ask_all(table, session, [cell(domain, each) for each in product(range(4), repeat=3)]) == 0
    )
    assert sum(each.charge for each in session.survey) == session.plan.design.charge


@pytest.mark.parametrize(
    "columns",
    [
        [Column("only", 1)],
        [Column("only", 7)],
        [Column("day", 9000, ordered=True, nullable=True), Column("code", 700), Column("same", 1)],
        [Column(f"c{i}", 3) for i in range(18)],
    ],
    ids=["one cell", "one column", "long columns", "too wide for all pairs"],
)
def test_tables_of_unusual_shapes(columns):
    domain = Domain(tuple(columns))
    codes = uniform_codes(domain, ROWS) // 2
    table, session = start(domain, codes)
    last = domain.shape[0] - 1
    ranges = [between(domain, 0, 0, last * part // 20) for part in range(21)]
    assert ask_all(table, session, ranges) <= 3


def test_without_a_survey_the_loop_learns_from_hard_answers_alone():
    domain = domain_of(6, 6)
    plan = plan_median(ROWS, POLICY, survey_share=0)
    table, session = start(domain, uniform_codes(domain, ROWS) // 3, plan)
    assert session.spent == 0
    assert 1 <= ask_all(table, session, [cell(domain, each) for each in np.ndindex(6, 6)]) <= 20


def test_a_count_column_near_the_largest_table():
    domain = domain_of(3, 3, 2)
    counts = np.arange(1, 19) * 2**54
    table, session = start(domain, domain.every_cell(), counts=counts)
    assert ask_all(table, session, [cell(domain, each) for each in np.ndindex(3, 3, 2)]) == 0


def test_the_budget_ends_at_the_cap_and_repeats_still_answer():
    domain = domain_of(30)
    policy = Policy(1, 1e-6, accuracy=0.01)
    _, session = start(domain, uniform_codes(domain, ROWS), policy, noise=AlwaysHard())
    queries = [between(domain, 0, 0, last) for last in range(29)]
    answers = [session.ask(query) for query in queries[: session.plan.max_hard]]
    assert {answer.kind for answer in answers} == {"hard"}
    assert session.tally.spent == sum(each.cost for each in answers) + session.survey[0].charge
    assert WHOLE - answers[0].cost < session.tally.spent <= WHOLE
    with pytest.raises(BudgetExhaustedError):
        session.ask(queries[-1])
    assert session.ask(queries[0]) == answers[0].repeated()
    assert session.ask_unchecked(queries[-1]).interval is None
    assert session.synthetic(10).shape == (1, 10)


def test_a_tolerance_is_bought_once_and_a_partition_is_one_charge():
    domain = domain_of(6)
    _, session = start(domain, uniform_codes(domain, ROWS))
    half = between(domain, 0, 0, 2)
    (single,) = session.ask_within(half, 200)
    groups = session.ask_within(EVERYTHING, 200, [0])
    assert sum(group.cost for group in groups) == pytest.approx(2 * single.cost)
    assert [group.interval[1] - group.interval[0] for group in groups] == [400] * 6
    assert session.ask_within(EVERYTHING, 300, [0]) == [group.repeated() for group in groups]
    assert session.ask_within(half, 100)[0].kind == "direct"
    spent = session.spent
    with pytest.raises(TooCostlyError, match=r"costs [\d.]+% of the budget.*; widen the tolerance"):
        session.ask_within(half, 5)
    assert session.spent == spent


def small_plan():
    plan = make_plan(ROWS, POLICY)
    return replace(plan, design=plan.design._replace(records=2000))


def test_a_purchase_teaches_the_model_and_is_not_sold_twice():
    domain = domain_of(*[2] * 5)
    codes = uniform_codes(domain, ROWS)
    codes[4, : ROWS // 20] = codes[:4, : ROWS // 20].sum(axis=0) % 2
    table, session = start(domain, codes, small_plan())
    cells = Tabulation.by_columns(domain, EVERYTHING, range(5))
    before = np.abs(session.estimate(cells).values - table.tabulate(cells)).mean()
    bought, spent = session.buy(cells, 60), session.spent
    assert np.abs(session.estimate(cells).values - table.tabulate(cells)).mean() < before / 2
    assert session.buy(cells, 80) is bought
    assert [
        each.unclipped for each in session.ask_within(EVERYTHING, 60, range(5))
    ] == bought.counts
    assert session.spent == spent
    assert session.replicates()[1].values.sum() == pytest.approx(ROWS, rel=0.01)


def test_a_sum_is_bought_once_and_an_unsound_one_costs_nothing():
    domain = domain_of(3, 4)
    table, session = start(domain, uniform_codes(domain, ROWS))
    tabulation, before = Tabulation.by_columns(domain, EVERYTHING, [0]), session.tally.spent
    vectors = np.array([[3, 4], [-30, 40], [0, 1]])
    released = session.buy_sum(Sum(tabulation, vectors, 5), 1 / 128)
    truth = table.tabulate(tabulation) @ [[3, 4], [-3, 4], [0, 1]]
    assert 0 < abs(released.totals - truth).max() < 5 * released.sigma
    for share in (1 / 128, 1 / 256):
        assert session.buy_sum(Sum(tabulation, vectors.copy(), 5), share) is released
    with pytest.raises(ValueError, match="integers"):
        session.buy_sum(Sum(tabulation, vectors / 2, 5), 1 / 128)
    with pytest.raises(BudgetExhaustedError):
        session.buy_sum(Sum(tabulation, vectors, 5), 1)
    assert session.tally.spent - before == WHOLE // 128
    tighter = session.buy_sum(Sum(tabulation, vectors, 5), 1 / 32)
    assert tighter.sigma == pytest.approx(released.sigma / 2)
    session.buy_sum(Sum(tabulation, -vectors, 5), 1 / 128)
    assert session.tally.spent - before == 6 * WHOLE // 128


def parity_session(hard_left=None):
    """The cells of five columns' parity, which the survey cannot see, and a list of them."""
    domain = domain_of(*[2] * 5, 3)
    codes = uniform_codes(domain, ROWS)
    codes[4] = codes[:4].sum(axis=0) % 2
    table, session = start(domain, codes, small_plan())
    if hard_left is not None:
        session.tally = session.tally._replace(hard=session.plan.max_hard - hard_left)
    lists = [Tabulation.by_columns(domain, EVERYTHING, each) for each in ([5], range(5))]
    return session, list(map(Checklist.of_cells, lists)), list(map(table.tabulate, lists))


def test_a_hard_list_is_checked_count_by_count_and_not_flipped_again():
    session, lists, truths = parity_session()
    session.check(lists[:1])
    assert session.tally[1:] == (0, 1)
    results = session.check(lists)
    for result, truth in zip(results, truths, strict=True):
        assert result.checked.all() and np.all((result.low <= truth) & (truth <= result.high))
    tally = session.tally
    assert 2 <= tally.hard == 1 + len(session.halfspaces)
    assert session.check(lists) is results and session.tally == tally


def test_a_list_that_ends_the_budget_returns_what_it_paid_for():
    session, lists, _ = parity_session(hard_left=1)
    first, second = session.check(lists)
    assert first.checked.all() and second.checked[0] and not second.checked[-1]
    assert (second.low[-1], second.high[-1], len(session.halfspaces)) == (0, ROWS, 1)
    with pytest.raises(BudgetExhaustedError):
        session.check(lists[:1])


def test_no_flip_happens_unless_a_hard_verdict_is_affordable():
    plan = make_plan(ROWS, POLICY)
    amount = loop.reservation(plan, Tally()).amount
    assert loop.reservation(plan, Tally(WHOLE - amount), quota=amount).amount == amount
    with pytest.raises(QuotaExhaustedError):
        loop.reservation(plan, Tally(), quota=amount - 1)
    unreadable = SimpleNamespace(domain=domain_of(2))
    for tally in (Tally(spent=WHOLE - amount + 1), Tally(hard=plan.max_hard)):
        with pytest.raises(BudgetExhaustedError):
            loop.decide(plan, None, unreadable, [one_of(unreadable.domain, 0, [1])], tally, None)


def test_an_interrupted_verdict_is_paid_for_and_a_foreign_predicate_is_not():
    class Interrupted(SeededNoise):
        def bits(self):
            raise KeyboardInterrupt

    domain = domain_of(6)
    _, session = start(domain, uniform_codes(domain, ROWS), noise=Interrupted())
    before = session.tally
    with pytest.raises(ValueError, match="another domain"):
        session.ask(one_of(domain_of(7), 0, [1]))
    with pytest.raises(ValueError, match="whole number"):
        session.ask_within(EVERYTHING, 199.5)
    assert session.tally == before
    with pytest.raises(KeyboardInterrupt):
        session.ask(one_of(domain, 0, [1]))
    assert session.tally == before.forfeiting(loop.reservation(session.plan, before))


def test_a_stored_plan_is_certified_again():
    plan = make_plan(ROWS, POLICY)
    stored = json.loads(json.dumps(plan.to_json()))
    assert load_plan(stored) == plan
    for change in ({"max_hard": 100 * plan.max_hard}, {"sigma": plan.bound}, {"bound": 100}):
        with pytest.raises(InvalidCoinError):
            load_plan(stored | change)


def test_a_revision_keeps_the_tally_and_the_model_and_hides_the_number_of_rows():
    domain = Domain((Column("flag", 2),))
    flagged = one_of(domain, 0, [1])

    def table(rows):
        return PrivateTable(domain, (np.arange(rows) % 2).astype(np.uint16)[None])

    session = Session(table(4000), Policy(1, accuracy=0.1), noise=SeededNoise())
    session.ask_within(flagged, 100, max_cost=1)
    tally, guess = session.tally, session.ask_unchecked(flagged)
    session.revise(table(3900), 100)
    after = session.ask_unchecked(flagged)
    assert (session.tally, after.count, session.plan.rows) == (tally, guess.count, 4000)
    assert after.likely == (guess.likely[0] - 100, guess.likely[1] + 100)
    assert not session.ask(EVERYTHING).exact
    assert session.ask_within(flagged, 100, max_cost=1)[0].kind == "direct"
    with pytest.raises(RevisionRefusedError, match="that leaves 100"):
        session.revise(table(3900), 1000)
