"""Likely ranges and guaranteed intervals, on counts with noise of a known size."""

import numpy as np
import pytest

from app.language import Checked
from mechanism.estimates import Estimates, signs
from tests.app.language.answering import TABLE, Table

LARGE = Table(20_000)
COLUMNS = [
    "SUM(kids)",
    "AVG(debt)",
    "STDDEV(kids)",
    "CORR(kids, debt)",
    "REGR_SLOPE(kids, debt)",
    "SUM(CASE WHEN ill THEN 1 ELSE 0 END) / COUNT(*)",
    "ROUND(100.0 * COUNT(*) / SUM(COUNT(*)) OVER (), 2)",
    "LN(COUNT(*) / COUNT(debt))",
    "COUNT(*) - AVG(COUNT(*)) OVER ()",
]


def test_ranges_hold_and_understated_noise_is_caught():
    """Each column has 225 trials. At a true 95%, one seed in 100,000 would put it under 87%."""
    sql = (
        f"SELECT born, {', '.join(COLUMNS)} FROM people GROUP BY 1 HAVING COUNT(*) > 500 ORDER BY 1"
    )
    truth = np.array([row[1:] for row in LARGE.truth(sql)])

    def held(stated):
        rng, flags = np.random.default_rng(0), []
        for _ in range(15):
            likely = LARGE.ask(sql, sigma=8, stated=stated, rng=rng)["likely"]
            low, high = np.moveaxis([row[1:] for row in likely], 2, 0)
            flags.append((low <= truth) & (truth <= high))
        return np.concatenate(flags).mean(axis=0)

    assert held(1).min() >= 0.87 > held(0.4).max()


def test_a_row_that_only_just_passes_keeps_its_whole_range():
    select = "SELECT debt, ABS(COUNT(*)) AS n FROM people GROUP BY debt"
    everything = LARGE.ask(f"{select} ORDER BY n DESC", sigma=100)
    best = everything["rows"][0][1]
    for sql in (
        f"{select} ORDER BY n DESC LIMIT 1",
        f"{select} HAVING n = {best}",
        f"SELECT * FROM ({select}) WHERE n >= {best}",
    ):
        assert LARGE.ask(sql, sigma=100)["stderr"] == [[None, 100]]


def test_a_replicate_that_makes_the_statement_fail_is_left_out():
    (rows,) = TABLE.ask("SELECT COUNT(*) FROM people WHERE ill", sigma=5)["rows"]
    sql = f"SELECT CAST(COUNT(*) - {rows[0]} + 125 AS TINYINT) FROM people WHERE ill"
    reply = TABLE.ask(sql, sigma=5)
    assert (reply["rows"], reply["stderr"], reply["weak"]) == ([[125]], [[5]], [[True]])


def test_counting_the_rows_that_pass_has_an_error_of_its_own():
    sql = "SELECT COUNT(*) FROM (SELECT debt FROM people GROUP BY debt HAVING COUNT(*) > 2500)"
    reply = LARGE.ask(sql, sigma=100)
    assert reply["columns"][0]["estimated"]
    assert reply["stderr"][0][0] > 0.5


@pytest.mark.parametrize("bought", [False, True])
def test_a_rate_in_a_tiny_group_is_null_or_wide(bought):
    sql = (
        "SELECT AVG(ill), 100 * SUM(CASE WHEN ill THEN 1 ELSE 0 END) / COUNT(*), "
        "ROUND(COUNT(*) FILTER (WHERE ill) * 1.0 / COUNT(*), 1) FROM people GROUP BY born, kids"
    )
    reply, nulls = TABLE.ask(sql, sigma=20, bought=bought), 0
    for row in zip(reply["rows"], reply["likely"], strict=True):
        for value, likely, most in zip(*row, (1, 100, 1), strict=True):
            nulls += value is None
            if value is not None:
                assert 0 <= likely[0] <= value <= likely[1] <= most
                assert likely[1] - likely[0] > 0.15 * most
    assert 0 < nulls < 0.7 * 3 * len(reply["rows"])
    assert np.mean(reply["weak"]) > 0.85


def test_a_null_that_is_replaced_stays_uncertain():
    sql = "SELECT COUNT(*), COALESCE(SUM(kids), 0), COALESCE(AVG(ill), 0) FROM people GROUP BY born"
    reply = TABLE.ask(sql, sigma=20)
    empty = [
        likely for row, likely in zip(reply["rows"], reply["likely"], strict=True) if not row[0]
    ]
    assert len(empty) > 5
    assert all(sums[1] > 50 and rates[1] - rates[0] > 0.15 for _, sums, rates in empty)


def test_rounding_widens_a_range_outwards():
    reply = LARGE.ask(
        "SELECT AVG(kids), ROUND(AVG(kids)), ROUND(AVG(kids) + 0, 1) FROM people", sigma=1
    )
    tenths = int(10 * reply["rows"][0][0])
    assert reply["likely"][0][1:] == [[1, 2], [tenths / 10, (tenths + 1) / 10]]
    assert reply["stderr"][0][1] == reply["stderr"][0][0] == pytest.approx(reply["stderr"][0][2])


def test_margin_is_half_the_likely_range():
    sql = (
        "SELECT 100 * AVG(ill) AS rate, MARGIN(rate), AVG(kids), MARGIN(AVG(kids)) FROM people "
        "GROUP BY town HAVING MARGIN(COUNT(*)) < 0.1 * COUNT(*)"
    )
    reply = LARGE.ask(sql, sigma=10)
    assert len(reply["rows"]) == 4
    for row, likely in zip(reply["rows"], reply["likely"], strict=True):
        assert row[1::2] == pytest.approx([(high - low) / 2 for low, high in likely[::2]])


def test_a_hard_answer_is_shown_and_its_range_holds_the_model_s_too():
    statement = TABLE.compile("SELECT COUNT(*) FROM people WHERE ill")
    cells = Estimates(np.array([100.0]), 5 * signs(1, np.random.default_rng(0)))
    reply = statement.finish([cells], [Checked(*np.array([[120], [20], [220]]))])
    assert (reply["rows"], reply["likely"], reply["intervals"]) == (
        [[120]],
        [[[89, 151]]],
        [[[20, 220]]],
    )
    assert statement.finish([cells], None)["intervals"] == [[None]]


@pytest.mark.parametrize(
    "select",
    [
        "COUNT(*), AVG(kids), MEDIAN(debt) FROM people WHERE age > 30",
        "COUNT(*), SUM(kids) FROM people WHERE pay > 0",
        "COUNT(*) FROM people WHERE NOT (pay = 0 OR age = 7)",
        "COUNT(*) FROM people WHERE pay * 2 > 30",
        "COUNT(*) FILTER (WHERE seen > '2020-01-10'), AVG((pay > 25)::int) FROM people",
        "AVG(age), SUM(pay), MEDIAN(pay), QUANTILE_DISC(seen, 0.2), MIN(age), MAX(pay) FROM people",
        "COUNT(*), AVG(kids) FROM people GROUP BY age // 10 ORDER BY age // 10",
        "AVG(CASE WHEN pay > 15 THEN pay END), MEDIAN(age * kids) FROM people",
    ],
)
def test_where_bins_leave_a_value_open_both_ranges_hold_it(select):
    reply, truths = TABLE.ask(f"SELECT {select}", radius=2), TABLE.truth(f"SELECT {select}")
    assert "bin" in " ".join(reply["warnings"])
    for row in zip(reply["rows"], reply["likely"], reply["intervals"], truths, strict=True):
        for value, (low, high), (least, most), truth in zip(*row, strict=True):
            assert least <= low <= min(value, truth) <= max(value, truth) <= high <= most


def test_a_cut_bin_is_bounded_by_the_cells_inside_and_those_touched():
    ((inside, touched),) = TABLE.truth(
        "SELECT COUNT_IF(age >= 40), COUNT_IF(age >= 20) FROM people"
    )
    for condition in ("age >= 35", "NOT age < 35"):
        reply = TABLE.ask(f"SELECT COUNT(*) FROM people WHERE {condition}")
        assert reply["intervals"] == reply["likely"] == [[[inside, touched]]]
        assert reply["rows"] == [[round(inside + (touched - inside) / 4)]]


def test_what_was_only_sampled_has_no_guarantee():
    reply = TABLE.ask("SELECT COUNT(*) FROM people WHERE FLOOR(pay) % 2 = 0")
    assert reply["intervals"] == [[None]]
    assert "no guaranteed interval" in reply["warnings"][0]


def test_a_cut_between_the_values_tried_guarantees_nothing_else_of_that_column():
    sql = "SELECT COUNT(*), MIN(pay), AVG(kids) FROM people WHERE pay * 2 > 30.1"
    assert [ends is None for ends in TABLE.ask(sql)["intervals"][0]] == [False, True, False]
    sql = "SELECT COUNT(*) FROM people WHERE pay * 2 > 30.19 AND pay * 2 < 30.21"
    assert LARGE.truth(sql) > [[0]]
    assert LARGE.refusal(sql).code == "cuts_bin"
    assert TABLE.ask("SELECT AVG(pay) FROM people WHERE pay * 2 >= 20")["intervals"] != [[None]]


def test_the_ranges_of_a_mean_date_are_rounded_outwards():
    reply, [[truth]] = (ask("SELECT AVG(born) FROM people") for ask in (TABLE.ask, TABLE.truth))
    for ((low, high),) in (*reply["intervals"], *reply["likely"]):
        assert low < truth < high


def test_text_made_of_a_rounded_number_has_rounded_ends():
    reply = LARGE.ask("SELECT ROUND(100 * AVG(ill), 1) || '%' FROM people", sigma=50)
    ((low, high),) = reply["likely"][0]
    assert low < high
    assert len(low) == len(high) == len("33.3%")


def test_extremes_and_distinct_values_say_what_noise_hides():
    sql = "SELECT MAX(kids), COUNT(DISTINCT kids) FROM people WHERE kids < 4"
    reply = LARGE.ask(sql, sigma=20)
    assert (reply["rows"], reply["likely"]) == ([[2, 3]], [[[2, 3], [3, 4]]])
    assert all("clearly" in warning for warning in reply["warnings"])
    assert TABLE.ask(sql, sigma=1000)["rows"][0][0] is None


@pytest.mark.parametrize(
    "select",
    [
        "100 * AVG(kids) FROM people",
        "ROUND(100.0 * AVG(ill::int), 1) FROM people",
        "1 - AVG(debt) / 3 FROM people",
        "-(2 * COUNT(*) + 1) FROM people WHERE ill",
        "MIN(born) + 7 FROM people",
        "x / 4 FROM (SELECT 3 - SUM(debt) AS x FROM people)",
    ],
)
def test_a_multiple_of_an_aggregate_keeps_its_guarantee(select):
    ((truth,),) = TABLE.truth(f"SELECT {select}")
    for radius in (0, 3):
        reply = TABLE.ask(f"SELECT {select}", radius=radius)
        ((interval,),), ((likely,),) = reply["intervals"], reply["likely"]
        assert interval[0] <= likely[0] <= reply["rows"][0][0] <= likely[1] <= interval[1]
        assert interval[0] <= truth <= interval[1]
        if not radius and not isinstance(truth, str):
            assert interval == pytest.approx([truth, truth], abs=0.11)


def test_errors_scale_with_the_aggregate_and_other_arithmetic_has_no_guarantee():
    others = "m * m, 1 / m, ROUND(m) * 2, COUNT(*) // 2"
    reply = TABLE.ask(f"SELECT AVG(kids) AS m, -100 * m, {others} FROM people", sigma=5)
    (plain, scaled, *_), (interval, mirrored, *none) = reply["stderr"][0], reply["intervals"][0]
    assert scaled == pytest.approx(100 * plain) and none == [None] * 4
    assert mirrored == pytest.approx([-100 * end for end in reversed(interval)], abs=1e-6)
    both = "SELECT AVG(kids) FROM people UNION ALL SELECT 10 * AVG(kids) FROM people"
    (once,), (tenfold,) = TABLE.ask(both, sigma=5)["stderr"]
    assert tenfold == pytest.approx(10 * once, rel=0.3)
