"""What the text of a cell means in each type of column."""

import pytest

from tests.app.ingest.helpers import column_file, problems, read, refused, single, values, warnings

INTEGER = single("integer", min=-2000, max=2000)
NUMBER = single("number", edges=[0, 1.5, 1000, 1e7])
DATE = single("date", min="2024-01-01", max="2024-12-31")
LOW, MIDDLE, HIGH = "[0, 1.5)", "[1.5, 1000)", "[1000, 10000000)"


@pytest.mark.parametrize(
    "text",
    [
        "1234",
        " +1234 ",
        "01234",
        "1234.0",
        "1234,00",
        "1.234e3",
        "1,234",
        "1 234",
        "1’234",
        "１２３４",
    ],
)
def test_spellings_of_an_integer(text):
    assert values(column_file(text), INTEGER) == ["1234"]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("39.5", "not_whole"),
        ("39.00000000000000000001", "not_whole"),
        ("2001", "out_of_range"),
        ("9" * 30, "out_of_range"),
        ("nan", "not_finite"),
        ("-Infinity", "not_finite"),
        ("1e999", "not_finite"),
        ("10²", "not_number"),
        ("1_000", "not_number"),
        ("0x10", "not_number"),
        ("1,2,3", "not_number"),
        ("12 34", "not_number"),
        ("$5", "not_number"),
        ("#DIV/0!", "sheet_error"),
        ("", "missing_value"),
    ],
)
def test_what_is_no_integer(text, kind):
    assert problems(column_file("−1", text), INTEGER) == [(kind, 3)]


def test_large_integers_are_exact():
    schema = single("integer", edges=[2**60, 2**60 + 1, 2**60 + 2])
    assert read(column_file(2**60, f"{2**60 + 1:,}"), schema).codes.tolist() == [[0, 1]]


def test_bins_hold_their_lower_edge_only():
    assert values(column_file(0, "1.4999", "1.5", 1000), NUMBER) == [LOW, LOW, MIDDLE, HIGH]
    assert problems(column_file("1e7"), NUMBER) == [("out_of_range", 2)]


def test_clamping_is_reported_and_takes_no_nan():
    schema = single("number", edges=[0, 1, 2], clamp=True)
    assert values(column_file(-5, 2), schema) == ["[0, 1)", "[1, 2)"]
    assert "2 values outside" in warnings(column_file(-5, 2), schema)
    assert problems(column_file("NaN"), schema) == [("not_finite", 2)]


@pytest.mark.parametrize("delimiter", [",", ";"])
@pytest.mark.parametrize("text", ["1.234", "1,234"])
def test_a_number_that_reads_two_ways_is_refused(text, delimiter):
    content = column_file(5, text, delimiter=delimiter)
    assert problems(content, NUMBER) == [("ambiguous_number", 3)]
    assert values(content, NUMBER, decimal=text[1])[1] == LOW
    assert values(content, NUMBER, decimal=".,".replace(text[1], ""))[1] == HIGH


def test_other_values_settle_the_decimal_mark():
    assert values(column_file("1.234", "2.5", "0.5"), NUMBER) == [LOW, MIDDLE, LOW]
    assert values(column_file("1.234", "2,5", "0,5"), NUMBER) == [HIGH, MIDDLE, LOW]
    assert values(column_file("1.234", "1.234.567", "2.000.000"), NUMBER) == [HIGH] * 3
    assert values(column_file("1,234", "12,34,567", "1,00,000"), NUMBER) == [HIGH] * 3
    both = {"columns": [*NUMBER["columns"], {"name": "y", "type": "number", "edges": [0, 9]}]}
    assert values("x;y\n1.234;0,5\n1.234;0,5\n", both) == [HIGH, HIGH]


def test_the_last_rows_of_a_long_file_settle_the_first():
    assert read("x\n1.234\n" + "5\n" * 1_100_000 + "2,5\n" * 2, NUMBER).codes[0, 0] == 2


def test_a_fraction_in_an_integer_column_is_not_taken_for_thousands():
    assert ("ambiguous_number", 3) in problems(column_file(5, "1.234", delimiter=","), INTEGER)


def test_a_fault_elsewhere_does_not_make_thousands_ambiguous():
    assert problems(column_file("1,234", ""), INTEGER) == [("missing_value", 3)]
    assert problems(column_file("5,234"), INTEGER) == [("out_of_range", 2)]


def test_mixed_decimal_marks_are_refused():
    assert problems(column_file("1.5", "2.5", "3,5"), NUMBER) == [("not_number", 4)]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "20240131", "31/01/2024", "1/31/2024", "31.01.2024"),
        *("31 Jan 2024", "January 31st, 2024", "31JAN2024", "Wed, 31 Jan 2024", "2024年1月31日"),
        *("2024-01-31T23:30:00.5-05:00", "1/31/2024 11:59 PM", "31JAN2024:10:00:00"),
        *("31. Januar 2024", "31 janv. 2024", "31 de enero de 2024", "2024-01-31 09:00:00 CET"),
    ],
)
def test_spellings_of_a_date(text):
    assert values(column_file(text), DATE) == ["2024-01-31"]


@pytest.mark.parametrize("text", ["2024-02-30", "45322", "31/01/24", "2024-01", "2024-01-31 25:00"])
def test_what_is_no_date(text):
    assert problems(column_file(text), DATE) == [("not_date", 2)]


def test_day_and_month_are_never_guessed():
    content = column_file("03/03/2024", "01/02/2024")
    assert problems(content, DATE) == [("ambiguous_date", 3)]
    assert values(content, DATE, date_order="mdy")[1] == "2024-01-02"
    stated = {"columns": [{**DATE["columns"][0], "format": "%d/%m/%Y"}]}
    assert values(content, stated)[1] == "2024-02-01"
    assert refused(column_file("13/02/2024", "02/13/2024"), DATE).problems[0].kind == "not_date"


def test_the_range_settles_a_two_digit_year():
    born = {"max": "2024-12-31", "unit": "year", "format": "%d.%m.%y", "clamp": True}
    content = column_file("01.02.50", "01.02.10")
    assert values(content, single("date", min="1930-01-01", **born)) == ["1950", "2010"]
    assert problems(content, single("date", min="1900-01-01", **born)) == [("ambiguous_date", 3)]


def test_a_coarse_date_fits_a_coarse_unit():
    schema = single("date", min="2024-01-15", max="2024-03-15", unit="month")
    content = column_file("2024-01", "Feb 2024", "2024-03-31")
    assert values(content, schema) == ["2024-01", "2024-02", "2024-03"]


def test_times_of_day():
    content = column_file("9:15AM", "21:15:59", "12:00 am", "2024-01-31T09:15:00Z", "24:00")
    labels = ["09:15", "21:15", "00:00", "09:15", "00:00"]
    assert values(content, single("time", minutes=1)) == labels
    shift = single("time", edges=["08:00", "16:00"])
    assert problems(column_file("9", "16:00"), shift) == [("not_time", 2), ("out_of_range", 3)]


@pytest.mark.parametrize(
    ("symbol", "texts"),
    [
        ("$", ["-$1,025.00", "$-1025", "($1,025)", "$ (1025)"]),
        ("€", ["-1 025 €", "-1025€", "-1025"]),
    ],
)
def test_a_declared_symbol(symbol, texts):
    schema = single("integer", min=-2000, max=2000, symbol=symbol)
    assert set(values(column_file(*texts), schema)) == {"-1025"}
    assert problems(column_file("£5"), schema) == [("not_number", 2)]


def test_top_and_bottom_codes():
    content = column_file("90+", ">89", "≥ 90", "90 or older", "<5", "Under 5", "<=4", "4 or less")
    assert (
        values(content, single("integer", min=0, max=99, censored=True)) == ["90"] * 4 + ["4"] * 4
    )
    level = single("number", edges=[0, 0.5, 9], exact=[2], censored=True)
    assert values(column_file("<0.5", "0.5", "2", ">2"), level) == [
        "[0, 0.5)", "[0.5, 2)", "2", "(2, 9)"
    ]  # fmt: skip


def test_a_columns_own_missing_words_leave_the_others_alone():
    schema = single("integer", min=0, max=9, nullable=True, missing=["N"])
    schema["columns"].append({"name": "y", "type": "boolean"})
    assert read("x,y\nN,N\n", schema).codes.tolist() == [[10], [0]]


def test_booleans():
    content = column_file("Yes", "TRUE", "1", "t", "no", "F", "0")
    assert values(content, single("boolean")) == ["true"] * 4 + ["false"] * 3
    assert problems(column_file("2"), single("boolean")) == [("not_boolean", 2)]


def test_a_declared_category_wins_over_missing_and_folding():
    schema = single("category", values=["NA", "a", "A", "1"], nullable=True)
    schema["missing"] = ["NA", "na", "N/A"]
    content = column_file("NA", " NA", "na", "n/a", "", "a", "A", "1.0")
    assert values(content, schema) == ["NA", "NA", None, None, None, "a", "A", "1"]
    assert problems(column_file("ａ"), schema) == [("ambiguous_category", 2)]


def test_other_is_reported_and_takes_neither_blanks_nor_errors():
    schema = single("category", values=["a"], other="rest")
    assert values(column_file("b", "a"), schema) == ["rest", "a"]
    assert "1 value that it does not declare went into 'rest'" in warnings(column_file("b"), schema)
    assert problems(column_file("", "#REF!"), schema) == [("missing_value", 2), ("sheet_error", 3)]


def test_a_missing_number_is_missing_in_any_spelling():
    schema = single("integer", min=0, max=9, clamp=True, nullable=True) | {"missing": ["-99", "."]}
    assert values(column_file("-99", "-99.0", ".", "-98"), schema) == [None, None, None, "0"]


COUNTED = single("boolean") | {"count_column": "n"}


def test_counts_add_up_exactly_to_the_limit():
    table = read(f"x,n\nyes,{2**62 - 4}\nno,3.0\nno,0\n", COUNTED)
    assert (table.rows, table.counts.tolist()) == (2**62 - 1, [2**62 - 4, 3, 0])
    assert refused(f"x,n\nyes,{2**62 - 4}\nno,4\n", COUNTED).code == "file_too_large"
    assert refused("x,n\n" + f"yes,{2**61}\n" * 8 + "no,1\n", COUNTED).code == "file_too_large"


@pytest.mark.parametrize(
    ("count", "kind"),
    [("-1", "out_of_range"), (2**62, "out_of_range"), ("1.5", "not_whole"), ("", "missing_value")],
)
def test_what_is_no_count(count, kind):
    assert problems(f"x,n\nyes,{count}\n", COUNTED) == [(kind, 2)]


def test_counts_of_zero_alone_are_no_rows():
    assert problems("x,n\nyes,0\n", COUNTED) == [("no_rows", None)]
