"""Likely ranges of the aggregates of `/queries`, on counts with noise of a known size."""

import numpy as np
import pytest

from app.language import compile_question
from mechanism.estimates import signs
from mechanism.kernels.bitsets import BitIndex
from mechanism.records import Answer
from tests.app.language.support import SCHEMA, Table, bins, integers, schema_of
from tests.tables import matches

TABLE = Table(300)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT COUNT(pay) FROM people WHERE kids > 1 GROUP BY sex, ill",
        "SELECT AVG(age) FROM people WHERE age >= 30 OR ill GROUP BY ill, sex",
        "SELECT SUM(debt) FROM people WHERE debt <> 0 GROUP BY debt, sex",
        "SELECT MEDIAN(seen) FROM people WHERE sex = 'Male' GROUP BY sex",
        "SELECT AVG(kids) FROM people",
    ],
)
def test_the_checklist_holds_the_same_counts(sql):
    question, codes = (
        compile_question(SCHEMA, "people", sql=sql),
        SCHEMA.domain.checked(TABLE.codes),
    )
    table = question.checklist.tabulation
    cells = np.bincount(table.cells(codes, BitIndex(SCHEMA.domain, codes)), minlength=table.size)
    expected = [matches(predicate, codes).sum() for predicate in question.counts]
    assert question.checklist.sums(cells).tolist() == expected


def bought(call, column, cells, sigma, rng, stated=1):
    """The reply from `cells` with noise, whose size is stated as `stated` times what it is."""
    question = compile_question(schema_of(x=column), "t", sql=f"SELECT {call} FROM t")
    noisy = np.rint(cells + sigma * rng.standard_normal(len(cells))).astype(int)
    results = [
        Answer("direct", max(n, 0), (max(n - 10**5, 0), n + 10**5), unclipped=n)
        for n in question.checklist.sums(noisy).tolist()
    ]
    deviations = question.checklist.sums(stated * sigma * signs(len(cells), rng))
    return question.assemble(results, 10**6, deviations, rows_exact=False)


@pytest.mark.parametrize("rows", [60, 2000])
@pytest.mark.parametrize("call", ["SUM(x)", "AVG(x)", "MEDIAN(x)", "QUANTILE(x, 0.8)"])
def test_the_range_holds_and_understated_noise_is_caught(call, rows):
    """At a true 95%, fewer than 85 of 100 hold with a chance of 4 in 100,000."""

    def held(stated):
        rng, hits = np.random.default_rng(rows), 0
        for _ in range(100):
            values = rng.binomial(39, rng.uniform(0.2, 0.8), rows)
            truth = {
                "SUM(x)": values.sum(),
                "AVG(x)": values.mean(),
                "MEDIAN(x)": np.median(values),
                "QUANTILE(x, 0.8)": np.quantile(values, 0.8, method="inverted_cdf"),
            }[call]
            found = bought(
                call, integers(0, 39), np.bincount(values, minlength=40), 30, rng, stated
            )
            if found["value"] is None:
                hits += found["weak"]
                continue
            (low, high), (least, most) = found["likely"], found["interval"]
            assert least <= low <= found["value"] <= high <= most
            hits += low <= truth <= high
        return hits

    assert held(1) >= 85 > held(0.1)


def test_bins_widen_the_range():
    rng, column = np.random.default_rng(0), bins(0, 10, 1000)
    mean = bought("AVG(x)", column, np.array([900, 100]), 0, rng)
    assert mean["likely"][0] == pytest.approx(1)
    assert mean["stderr"] > 20
    assert bought("MEDIAN(x)", column, np.array([900, 100]), 0, rng)["likely"] == [0, 9]


def test_a_group_lost_in_the_noise_is_weak_and_may_be_anything():
    rng = np.random.default_rng(3)
    found = bought("AVG(x)", integers(0, 3), np.array([0, 5, 0, 0]), 1, rng, stated=30)
    assert (found["likely"], found["weak"]) == ([0, 3], True)
    assert not bought("AVG(x)", integers(0, 3), np.full(4, 5000), 30, rng)["weak"]
