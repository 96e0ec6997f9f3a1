import datetime as dt
import math
import random
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.language import Refused, compile_question
from app.language.aggregates.bounds import Mean, Quantile, Sum, tightened
from mechanism.records import Answer
from tests.app.language.support import SCHEMA, Table, bins, integers, refusal, schema_of


def discrete(share, values):
    return next(value for at, value in enumerate(values, 1) if Fraction(at, len(values)) >= share)


def continuous(share, values):
    at = share * (len(values) - 1)
    return values[math.floor(at)] + at % 1 * (values[math.ceil(at)] - values[math.floor(at)])


# Each takes the values in rising order.
TRUTHS = {
    "SUM({})": sum,
    "AVG({})": lambda values: Fraction(sum(values), len(values)),
    "MEDIAN({})": lambda values: continuous(Fraction(1, 2), values),
    "QUANTILE({}, 0)": min,
    "QUANTILE_DISC({}, .9)": lambda values: discrete(Fraction(9, 10), values),
    "QUANTILE_CONT({}, 1)": max,
    "PERCENTILE_CONT(0.3) WITHIN GROUP (ORDER BY {} ASC)": lambda values: continuous(
        Fraction(3, 10), values
    ),
    "PERCENTILE_CONT(0.3) WITHIN GROUP (ORDER BY {} DESC)": lambda values: continuous(
        Fraction(3, 10), values[::-1]
    ),
    "PERCENTILE_DISC(0.25) WITHIN GROUP (ORDER BY {} DESC)": lambda values: discrete(
        Fraction(1, 4), values[::-1]
    ),
}
CALLS = [
    (call, column)
    for call in TRUTHS
    for column in ("age", "kids", "debt", "pay", "seen", "ill")
    if column != ("seen" if call[:3] in ("SUM", "AVG") else "ill")
]
CONDITIONS = ["TRUE", "ill", "age >= 25 AND debt <> 0", "debt < 0 OR pay < 0", "kids IN (0, 3)"]


def exact(value):
    return dt.date.fromisoformat(value).toordinal() if isinstance(value, str) else Fraction(value)


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(CALLS),
    st.sampled_from(CONDITIONS),
    st.sampled_from(["sex", "debt"]),
    st.sampled_from([1, 4, 30, 150]),
    st.sampled_from([0, 1, 3, 20]),
    st.integers(0, 10**6),
)
def test_the_interval_holds_the_aggregate_of_the_raw_values(asked, where, by, rows, radius, seed):
    call, column = asked
    table = Table(rows, seed)
    sql = f"SELECT {call.format(column)} FROM people WHERE {where} GROUP BY {by}"
    for group in table.ask(sql, radius, random.Random(seed))["groups"]:
        found = table.db.execute(
            f"SELECT {column} FROM people WHERE ({where}) AND {column} NOT NULL AND {by} IS ?",
            [group["key"][by]],
        )
        values = sorted(exact(value) for (value,) in found)
        if not values:
            assert group["interval"] is None or "may be no rows" in group["warnings"][0]
            continue
        low, high = map(exact, group["interval"])
        assert low <= TRUTHS[call](values) <= high
        assert group["value"] is None or low <= exact(group["value"]) <= high


STATISTICS = [
    (Sum(), sum),
    (Mean(), TRUTHS["AVG({})"]),
    (Quantile(Fraction(1, 3), True), lambda values: continuous(Fraction(1, 3), values)),
    (Quantile(Fraction(1, 2), False), lambda values: discrete(Fraction(1, 2), values)),
    (Quantile(Fraction(1, 2), False, True), lambda values: discrete(Fraction(1, 2), values[::-1])),
]


@pytest.mark.parametrize("shift", [-9, -4, -2, 0])
@pytest.mark.parametrize(("statistic", "truth"), STATISTICS)
def test_no_tighter_interval_would_hold(statistic, truth, shift):
    bottoms, tops = [shift, shift + 2, shift + 5], [shift + 1, shift + 2, shift + 6]
    possible = sorted({*bottoms, *tops})
    tables = {
        table: [sum(value <= top for value in table) for top in tops]
        for rows in range(1, 6)
        for table in combinations_with_replacement(possible, rows)
    }
    rng = random.Random(shift)
    for counts in rng.sample(list(tables.values()), 25):
        intervals = [(max(n - rng.randint(0, 2), 0), min(n + rng.randint(0, 2), 5)) for n in counts]
        intervals[-1] = max(intervals[-1][0], 1), intervals[-1][1]
        results = [
            truth(table)
            for table, seen in tables.items()
            if all(low <= n <= high for n, (low, high) in zip(seen, intervals, strict=True))
        ]
        least, most = tightened(*np.array(intervals).T[:, None])
        found = np.ravel(statistic.ends(*np.array([bottoms, tops], float), least, most))
        assert found == pytest.approx([float(min(results)), float(max(results))], abs=1e-12)


def reply(select, values, radius, column=None, where="TRUE", kind="easy"):
    """The reply for a table of one column, `x`, whose cells are `values`."""
    schema = schema_of(x=column or integers(0, 99))
    question = compile_question(schema, "t", sql=f"SELECT {select} FROM t WHERE {where}")
    results = []
    for predicate in question.counts:
        count = sum(getattr(predicate, "mask", -1) >> value & 1 for value in values)
        interval = max(count - radius, 0), min(count + radius, len(values))
        results.append(Answer(kind, count, None if kind == "unchecked" else interval))
    return question.assemble(results, len(values))


EVEN = list(range(100)) * 10


def test_exact_counts_of_single_values_give_the_exact_aggregate():
    assert reply("avg(X)", EVEN, 0) == {
        "aggregate": "AVG(x)",
        "value": 49.5,
        "stderr": 0,
        "likely": [49.5, 49.5],
        "weak": False,
        "interval": pytest.approx([49.5, 49.5], rel=1e-11),
        "warnings": [],
        "kind": "easy",
    }
    assert reply("SUM(x)", EVEN, 0)["interval"] == [49_500, 49_500]
    assert reply("MEDIAN(x)", EVEN, 0)["value"] == 49.5
    assert repr(reply("QUANTILE(x, 0.1)", EVEN, 0)["value"]) == "9"


def test_a_quantile_s_interval_ends_at_the_edges_of_bins():
    column = bins(0, 33, 50, 70, type="number")
    assert reply("MEDIAN(x)", [0, 1, 2] * 10, 6, column)["interval"] == [0, 70]
    assert reply("MEDIAN(x)", [0, 0, 0, 2] * 10, 6, column)["interval"] == [0, 33]


def test_the_public_number_of_rows_is_used():
    assert reply("SUM(x)", [0] * 1000, 50, integers(7, 7))["interval"] == [7000, 7000]


def test_the_condition_narrows_the_interval():
    assert reply("AVG(x)", EVEN, 1000, where="x BETWEEN 30 AND 39")["interval"] == [30, 39]


def test_a_sum_grouped_by_its_own_column_is_exact():
    groups = Table(200).ask("SELECT SUM(kids) FROM people GROUP BY kids")["groups"]
    assert all(group["interval"] == [group["value"]] * 2 for group in groups)
    assert groups[3]["value"] > 0


def test_a_long_column_is_counted_in_blocks():
    values = list(range(0, 12_800, 7))
    found = reply("AVG(x)", values, 0, integers(0, 12_799))
    low, high = found["interval"]
    assert low <= sum(values) / len(values) <= high
    assert high - low == pytest.approx(99)


def test_wide_intervals_say_why():
    assert reply("AVG(x)", EVEN, 10)["warnings"] == []
    assert "few rows" in reply("AVG(x)", EVEN, 200)["warnings"][0]
    assert "in bins" in reply("MEDIAN(x)", [0, 0, 1] * 100, 1, bins(0, 50, 100))["warnings"][0]
    assert "clamped" in reply("SUM(x)", EVEN, 0, integers(0, 99, clamp=True))["warnings"][0]


def test_an_unchecked_aggregate_has_no_interval():
    found = reply("AVG(x)", EVEN, 0, kind="unchecked")
    assert (found["value"], found["interval"], found["kind"]) == (49.5, None, "unchecked")


def test_an_aggregate_of_nothing_is_null():
    found = reply("AVG(x)", EVEN, 10, where="x < 0")
    assert (found["value"], found["interval"]) == (None, None)


def test_extreme_columns_still_make_json():
    found = reply("SUM(x)", [0] * 100, 0, bins(2**61, 2**62))
    assert orjson.loads(orjson.dumps(found))["interval"] == pytest.approx(
        [100 * 2**61, 100 * 2**62], rel=1e-11
    )
    huge = bins(-1e308, 0, 1e308, type="number")
    assert reply("MEDIAN(x)", [1], 0, huge)["interval"] == [0, 1e308]
    for sql in ("SELECT SUM(x) FROM people", "SELECT AVG(x) FROM people"):
        assert "too large" in str(refusal(sql=sql, schema=schema_of(x=huge)))


def test_kinds_refusals_and_counts_that_contradict_each_other():
    question = compile_question(SCHEMA, "people", sql="SELECT AVG(kids) FROM people GROUP BY sex")
    assert not question.is_count
    falling = [Answer("repeat", n, (n - 1, n + 1)) for n in (40, 30, 20)]
    results = [*falling, Answer("hard", 10, (9, 11)), *falling, Refused("quota_exhausted", "spent")]
    first, second = question.assemble(results, 100)["groups"]
    assert first["kind"] == "hard"
    assert 0 <= first["interval"][0] <= first["value"] <= first["interval"][1] <= 3
    assert second["error"]["code"] == "quota_exhausted"
