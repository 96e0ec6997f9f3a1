import itertools

import numpy as np
import pytest

from mechanism.errors import BudgetExhaustedError, UnsupportedError
from mechanism.paper.basic import database_count, every_database
from mechanism.predicates import EVERYTHING, between, negate, one_of
from mechanism.records import Tally
from tests.mechanism.paper.support import session_on, table_of
from tests.tables import domain_of

DOMAIN = domain_of(4)


@pytest.mark.parametrize(("cells", "m"), [(2, 1), (2, 300), (3, 5), (6, 4), (40, 2)])
def test_every_database_is_listed_once(cells, m):
    databases = itertools.combinations_with_replacement(range(cells), m)
    expected = sorted(np.bincount(rows, minlength=cells).tolist() for rows in databases)
    assert sorted(every_database(cells, m).T.tolist()) == expected
    assert database_count(cells, m) == len(expected)


def test_a_hard_answer_keeps_the_databases_within_a_fiftieth_of_the_accuracy():
    domain = domain_of(3)
    session = session_on(table_of(domain, [7005, 1995, 1000]), m=1000)
    assert session.ask(one_of(domain, 0, [0])).kind == "hard"
    assert set(session.model.histograms[0].tolist()) == {699, 700, 701, 702}
    assert session.ask(negate(one_of(domain, 0, [0]))).kind == "easy"
    assert (session.synthetic(10_000) == 0).sum() == pytest.approx(7005, abs=20)


def test_it_runs_with_the_printed_m():
    domain = domain_of(2)
    table = table_of(domain, [9, 1])
    session = session_on(table, k=2, accuracy=0.5, mechanism="paper-basic")
    first, second = (session.ask(one_of(domain, 0, [cell])) for cell in (0, 1))
    assert (first.kind, second.kind) == ("hard", "easy")
    assert second.count / table.rows == pytest.approx(0.1, abs=1e-3)


def test_it_halts_when_no_database_is_left():
    session = session_on(table_of(DOMAIN, [85, 5, 5, 5]), m=10)
    assert session.ask(one_of(DOMAIN, 0, [0])).kind == "hard"
    with pytest.raises(BudgetExhaustedError, match="no table agrees"):
        session.ask(one_of(DOMAIN, 0, [1]))
    assert session.model.guess(EVERYTHING) == session.plan.rows
    assert session.ask_unchecked(one_of(DOMAIN, 0, [1])).likely == (0, session.plan.rows)


def test_it_halts_at_the_cap():
    session = session_on(table_of(DOMAIN, [1, 0, 0, 0]), m=1)
    session.tally = Tally(hard=int(20 * np.log(4)) - 1)
    assert session.ask(one_of(DOMAIN, 0, [0])).kind == "hard"
    with pytest.raises(BudgetExhaustedError, match="all 27 of its hard queries"):
        session.ask(one_of(DOMAIN, 0, [1]))


def test_query_k_plus_1_and_tolerance_are_refused():
    session = session_on(table_of(DOMAIN, [1, 2, 3, 4]), m=20, k=3)
    with pytest.raises(UnsupportedError, match="leave out tolerance"):
        session.ask_within(EVERYTHING, 100)
    for cell in range(3):
        session.ask(one_of(DOMAIN, 0, [cell]))
    with pytest.raises(BudgetExhaustedError, match="all its planned queries"):
        session.ask(one_of(DOMAIN, 0, [3]))
    assert session.ask(EVERYTHING).count == session.plan.rows


def test_k_doubles_until_the_rows_run_out():
    domain = domain_of(20)
    table = table_of(domain, [0] * 19 + [1], rows=3 * 10**7)
    session = session_on(table, m=2, k=None, accuracy=0.5)
    assert session.plan.guesses == (64, 128)
    queries = [between(domain, 0, *ends) for ends in itertools.combinations(range(20), 2)]
    queries.remove(EVERYTHING)  # the schema proves it, so it is not one of the k
    for query in queries[:128]:
        assert abs(session.ask(query).count - table.count(query)) <= session.plan.bound
    with pytest.raises(BudgetExhaustedError, match="all its planned queries"):
        session.ask(queries[128])
