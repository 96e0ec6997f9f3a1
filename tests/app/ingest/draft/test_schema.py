"""Drafted schemas."""

import datetime as dt
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.ingest import FileRefusedError
from tests.app.ingest.helpers import draft, drafted, parquet, read, saved, table, values, workbook


def test_a_register_gets_the_schema_that_a_statistician_would_write():
    chance, many = random.Random(0), range(1000)
    content = table(
        patientId=chance.sample(range(10**6), len(many)),
        row=many,
        contact=[f"p{at}@example.org" for at in many],
        age=[chance.randint(18, 93) for _ in many],
        weight=[chance.choice(["NA", f"{chance.uniform(41, 139):.1f}"]) for _ in many],
        ward=[
            "Rare" if at == 5 else chance.choice(["North", "North", "north", "East"]) for at in many
        ],
        district=[chance.choice(["01", "02", "10"]) for _ in many],
        country=[chance.choice(["NA", "ZA"]) for _ in many],
        seen=[f"{chance.randint(1, 28)}/{chance.randint(2, 11)}/2023" for _ in many],
        smoker=[chance.choice(["Yes", "No", ""]) for _ in many],
    )
    schema, warnings = draft(content)
    year = {"min": "2023-01-01", "max": "2024-12-31", "unit": "month", "format": "%d/%m/%Y"}
    assert schema == {
        "columns": [
            {"name": "age", "type": "integer", "min": 15, "max": 95},
            {
                "name": "weight",
                "type": "number",
                "edges": [*range(30, 151, 2)],
                "nullable": True,
                "clamp": True,
            },
            {"name": "ward", "type": "category", "values": ["East", "North"], "other": "other"},
            {"name": "district", "type": "category", "values": ["01", "02", "10"]},
            {"name": "country", "type": "category", "values": ["NA", "ZA"]},
            {"name": "seen", "type": "date", **year},
            {"name": "smoker", "type": "boolean", "nullable": True},
        ],
        "missing": ["NA"],
        "file": {"decimal": "."},
    }
    for name in ("patientId", "row", "contact"):
        assert f"Column '{name}' was left out" in warnings
    assert "private rows" in warnings


def test_skewed_amounts_get_widening_bins_and_zero_its_own():
    chance = random.Random(0)
    amounts = [0] * 500 + [int(chance.lognormvariate(7, 1.5)) for _ in range(500)]
    edges = drafted(amounts)["edges"]
    assert edges[:2] == [0, 1]
    assert all(len(str(edge).rstrip("0")) <= 2 for edge in edges)
    assert len(edges) > 25


def test_up_to_200_numbers_keep_a_cell_each():
    wholes = [at * at for at in range(84)]
    assert {*wholes, *(value + 1 for value in wholes)} <= {*drafted(wholes * 10, "sum")["edges"]}
    doses = [0.25, 0.5, 2.5, 10]
    assert drafted(doses * 10)["exact"] == doses


def test_a_heavy_value_gets_a_cell_among_many_others():
    chance = random.Random(0)
    hours = [37.5] * 100 + [round(chance.uniform(1, 60), 3) for _ in range(900)]
    assert drafted(hours)["exact"] == [37.5]


def test_a_word_among_numbers_is_missing_in_that_column_alone():
    content = table(x=[*range(1, 9), *"N" * 12] * 5, y=["Y", "N"] * 50)
    schema, _ = draft(content)
    assert schema["columns"] == [
        {"name": "x", "type": "integer", "min": 1, "max": 8, "nullable": True, "missing": ["N"]},
        {"name": "y", "type": "boolean"},
    ]


@pytest.mark.parametrize(
    ("cells", "kind", "first"),
    [
        (["90+", "17", "18", "45", "60"], "integer", "90"),
        (["<0.5", "0.5", "1.5", "2.5", "3"], "number", "0.49999999999999994"),
        (["$1,025.00", "$3.50", "-$4.00"], "number", "1025"),
        (["12,5 %", "7 %", "0,5 %"], "number", "12.5"),
        (["9:15AM", "12:10PM", "17:05"], "time", "[09:15, 09:30)"),
        (["31/01/24", "15/06/24", "01/12/24"], "date", "2024-01"),
        (["1/31/98 10:00", "6/15/01 9:30", "12/1/03 23:59"], "date", "1998-01"),
        (["31-JAN-24", "15-JUN-24", "01-DEC-24"], "date", "2024-01"),
        (["98-01-31", "99-06-15", "99-12-01"], "date", "1998-01"),
        (["Jan-24", "Feb-24", "Mar-24"], "date", "2024-01"),
        (["Feb 2024", "Mar 2024", "Apr 2024"], "date", "2024-02"),
        (["3 März 2024", "1 Dezember 2024"], "date", "2024-03"),
        (["0000-00-00", "2024-01-31", "2024-12-01"], "date", None),
    ],
)
def test_ordered_values_are_drafted_as_ordered_columns(cells, kind, first):
    content = table(x=cells * 10, y=["k"] * 10 * len(cells))
    schema, _ = draft(content)
    assert (schema["columns"][0]["type"], values(content, schema)[0]) == (kind, first)


@pytest.mark.parametrize(
    "order",
    [
        ["<5", "5-9", "10-14", "100+"],
        ["Under $5,000", "$5,000 to $9,999", "$10,000 or more"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
        ["Mon", "Fri", "Sun"],
        ["Low", "Medium", "High"],
    ],
)
def test_bands_and_scales_are_drafted_in_their_order(order):
    assert drafted(order[::-1] * 9) == {"type": "category", "values": order, "ordered": True}


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("x", ["1", "2", "3", "many", "1st"], "compare its spelling"),
        ("seen_date", [45000, 45100, 45200], "serial numbers"),
        ("x", [20, 30, 40, 999], "often holds 999"),
    ],
)
def test_what_may_be_misread_is_flagged(name, cells, said):
    assert said in draft(table(**{name: cells * 10}))[1]


@pytest.mark.parametrize(
    ("name", "codes"),
    [("DXCODE", ["101", "202"]), ("icd9", ["250.00", "401.9"]), ("x", ["10509002", "44054006"])],
)
def test_codes_are_no_quantities(name, codes):
    assert drafted(codes * 20, name) == {"type": "category", "values": codes}


def test_a_spelling_of_null_is_no_category():
    schema, _ = draft(table(age=["<NULL>", 1, 2] * 9, sex=["F", "M", "<NULL>"] * 9))
    assert schema["columns"][1]["values"] == ["F", "M"]
    assert schema["missing"] == ["<NULL>"]


def test_labels_and_missing_codes_of_a_survey():
    columns = {"health": [1, 2, 3] * 10, "age": [20, 21, 22, 23, 99] * 6, "sex": [2, 1] * 15}
    labels = {
        "health": {1: "Well", 2: "So-so", 3: "Ill", 4: "Never used"},
        "age": {99: "Don't know"},
        "sex": {1: "Male", 2: "Female"},
    }
    measure = {"health": "ordinal"}
    content = saved("sav", columns, variable_value_labels=labels, variable_measure=measure)
    age = {"min": 20, "max": 23, "nullable": True, "missing": ["99"]}
    assert draft(content)[0]["columns"] == [
        {"name": "health", "type": "category", "values": ["Well", "So-so", "Ill"], "ordered": True},
        {"name": "age", "type": "integer", **age},
        {"name": "sex", "type": "category", "values": ["Male", "Female"]},
    ]


def test_the_draft_states_how_the_file_is_written():
    content = "Title\n\nx;day;town\n" + "1.234,5;13/01/2024 9:00;Malmö\n7,5;1.2.2024;Oslo\n" * 9
    schema, _ = draft(content.encode("cp1252"), blank_lines="skip", last_line=21)
    assert schema["file"] == {
        "encoding": "cp1252",
        "delimiter": ";",
        "decimal": ",",
        "date_order": "dmy",
        "header_line": 3,
        "blank_lines": "skip",
    }


@pytest.mark.parametrize(
    ("crowd", "witness"), [("01/02/2024", "13/01/2024"), ("1/2/24", "1/13/24"), ("1.234", "950,5")]
)
def test_one_row_does_not_choose_a_drafts_convention(crowd, witness):
    content = "x;y\n" + f"{crowd};a\n" * 50 + f"{witness};a\n"
    with pytest.raises(FileRefusedError, match="too few other"):
        draft(content)
    assert read(content, draft(content + f"{witness};a\n")[0]).rows == 51


@pytest.mark.parametrize("record", ["north,{}", "{},2024-01-0{}", "north,owner"])
def test_a_first_record_is_no_header(record):
    content = "".join(record.format(at % 7 + 1, at % 7 + 1) + "\n" for at in range(30))
    if record == "north,owner":
        content += "north,tenant\nsouth,owner\n" * 3
    schema, warnings = draft(content)
    assert [column["name"] for column in schema["columns"]] == ["column_1", "column_2"]
    assert "no header" in warnings
    assert read(content, schema).rows == content.count("\n")


def test_years_can_name_columns():
    schema, _ = draft("site,2019,2021,2024\n" + "a,1,2,3\n" * 9)
    assert schema["columns"][1]["name"] == "2019"


@pytest.mark.parametrize("labels", ["Age in years,Smoking habit", "(years),-"])
def test_a_row_of_labels_is_no_record(labels):
    content = f"age,smokes\n{labels}\n" + "20,daily\n30,never\n" * 15
    with pytest.raises(FileRefusedError, match=r"line 2: .*--first-line\) to 3"):
        draft(content)
    assert read(content, draft(content, first_line=3)[0]).rows == 30


def test_of_two_names_that_differ_in_case_the_first_is_kept():
    assert [c["name"] for c in draft(table(Age=[1], age=[2]))[0]["columns"]] == ["Age"]


def test_a_formula_that_was_never_calculated_is_no_missing_value():
    with pytest.raises(FileRefusedError, match="never calculated"):
        draft(workbook(data=[["x", "y"], [1, 1], ["=B3", 1]]))


def test_typed_dates_and_times():
    cells = [[dt.date(2024, 1, day), dt.time(day)] for day in (1, 2, 3)]
    schema, _ = draft(workbook(data=[["day", "hour"], *cells]))
    assert [column["type"] for column in schema["columns"]] == ["date", "time"]


def test_a_date_for_never_is_clamped():
    assert drafted(["2020-03-01", "2021-05-01", "9999-12-31"])["max"] == "2022-12-31"


def test_a_draft_does_not_guess_the_order_of_a_date():
    with pytest.raises(FileRefusedError, match="--date-order"):
        drafted(["01/02/2024", "03/04/2024"])
    assert drafted(["01/02/2024", "03/04/2024"], date_order="mdy")["format"] == "%m/%d/%Y"


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n1,5;x\n2,5;y\n",
        "Report of the year\n\na,b\n1.5,x\n2.5,y\n\nSource: us\n",
        "Exported,today\n\na,b,,\n1.5,x,,\n2.5,y,,\n",
        "a\tb\n1.5\tx, y\n2.5\tx, z\n".encode("utf-16"),
        workbook(notes=[["Read me"]], data=[["Title"], ["a", "b"], [1.5, "x"], [2.5, "y"]]),
        workbook(data=[["Made", "by us"], [], ["a", "b"], [1.5, "x"], [2.5, "y"]]),
        '"a"\t"b"\n"1"\t1.5\t"x"\n"2"\t2.5\t"y"\n',
        parquet({"a": [1.5, 2.5], "b": ["x", "y"], "c": [[1], [2]], "d": [b"\xff", b"a"]}),
    ],
)
def test_the_header_is_found_without_a_schema(content):
    schema, _ = draft(content)
    assert [(c["name"], c["type"]) for c in schema["columns"]] == [
        ("a", "number"),
        ("b", "category"),
    ]
    assert read(content, schema).rows == 2


def test_an_unnamed_index_does_not_hide_the_header():
    schema, _ = draft(",x\n0,a\n1,b\n2,a\n")
    assert schema["columns"] == [{"name": "x", "type": "category", "values": ["a", "b"]}]


@pytest.mark.parametrize("values", [["1,5", "2,5", "3,25"], ["Lee, A", "Kim, B", "Wu, C"]])
def test_a_lone_column_is_not_split_at_its_commas(values):
    schema, _ = draft("\n".join(["x", *values]))
    assert [column["name"] for column in schema["columns"]] == ["x"]


@pytest.mark.parametrize("word", ["São Paulo", "Genève", "Tromsø", "µg", "high °C"])
def test_western_text_is_drafted_as_a_stated_guess(word):
    schema, warnings = draft(table(x=["Bern", word], y=[1, 2]).encode("cp1252"))
    assert schema["columns"][0]["values"] == ["Bern", word]
    assert "is a guess" in warnings


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Москва"), ("gbk", "北京"), ("cp1250", "Białystok")]
)
def test_any_other_code_page_is_drafted_and_written_down(encoding, word):
    content = table(x=[word], y=[1]).encode(encoding)
    schema, _ = draft(content)
    assert schema["columns"][0]["values"] == [word]
    assert word in content.decode(schema["file"]["encoding"])
    assert draft(content, encoding=encoding)[0]["columns"][0]["values"] == [word]


CELLS = st.sampled_from(
    [
        *(
            "",
            " ",
            "NA",
            "na",
            "?",
            "-",
            "#N/A",
            "null",
            "other",
            "Other",
            "a",
            "A",
            "é",
            "e\u0301",
        ),
        *("yes", "no", "Y", "0", "1", "1.0", "01", "-7", "2.5", "2,5", "1e30", "1e-30", "250000"),
        *("90+", "<5", "$5", "9:15", "31/01/24", "Jan-24", "0000-00-00", "5-9", "N"),
        *("inf", "nan", "2024-01-31", "0001-01-01", "9999-12-31", "31/01/2024", "20240131"),
    ]
)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), min_size=1, max_size=3), st.booleans())
def test_a_draft_always_reads_its_own_file(pools, long):
    size = 45 if long else 3
    columns = {f"c{at}": (pool[:1] * size + pool)[-size:] for at, pool in enumerate(pools)}
    content = table(keep=["k"] * size, **columns)
    try:
        schema, _ = draft(content)
    except FileRefusedError as error:
        # A column may mix two decimal marks, or begin with a word.
        assert {problem.kind for problem in error.problems} <= {"not_number", "label_row"}
    else:
        assert read(content, schema).rows == size


@pytest.mark.parametrize("far", ["7777-07-07", "9999-12-31", "1900-01-01", "0001-01-01"])
def test_a_common_date_far_from_the_others_is_missing(far):
    column = drafted(["2020-03-02", "2021-11-30", far] * 20)
    assert (column["min"], column["max"]) == ("2020-01-01", "2022-12-31")
    assert (column["missing"], column.get("clamp")) == ([far], None)


@pytest.mark.parametrize(
    "days",
    [
        ["1960-01-01", "1970-01-01", "1980-01-01", "1990-01-01"],
        ["1970-01-01", "1975-05-06", "1990-08-09"],
        ["1750-02-03", "1820-05-06", "1840-08-09"],
    ],
)
def test_an_early_date_among_its_like_is_a_date(days):
    column = drafted(days * 20)
    assert column["min"] <= days[0]
    assert not {"missing", "clamp"} & column.keys()


@pytest.mark.parametrize(("clock", "warned"), [("20:15:00", True), ("00:00:00", False)])
def test_a_draft_says_that_it_drops_the_time_of_day(clock, warned):
    _, warnings = draft(table(x=[f"2021-03-{day} {clock}" for day in range(10, 30)]))
    assert ("time of day is dropped" in warnings) == warned
