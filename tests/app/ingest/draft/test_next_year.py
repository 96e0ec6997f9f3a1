"""A draft from one year's file takes the next year's, and falsifies none of it."""

import random

import pytest

from tests.app.ingest.helpers import draft, drafted, problems, rows, table


def survey(year, *more):
    chance = random.Random(year)
    people = [
        (
            year,
            f"{year}-{chance.randint(1, 12):02}-15",
            chance.randint(1, 2),
            min(int(chance.expovariate(0.7)), 8),
            min(round(chance.lognormvariate(10, 1)), 300_000),
        )
        for _ in range(3000)
    ]
    names = ["year", "seen", "sex", "children", "income"]
    return table(**dict(zip(names, zip(*people, *more, strict=True), strict=True)))


@pytest.fixture(scope="module")
def schema():
    return draft(survey(2018))[0]


def test_years_and_dates_get_cells_of_their_own_and_amounts_are_clamped(schema):
    last = rows(survey(2019, (2019, "2019-12-31", 2, 14, 9_000_000)), schema)[-1]
    assert last[:4] == ("2019", "2019-12", "2", str(schema["columns"][3]["max"]))
    assert last[4].endswith(f", {schema['columns'][4]['edges'][-1]})")


@pytest.mark.parametrize(
    "row", [(2020, "2019-01-01", 1), (2019, "2020-01-01", 1), (2019, "2019-01-01", 9)]
)
def test_a_later_year_or_a_new_code_is_refused_and_not_taken_for_another(schema, row):
    assert problems(survey(2019, (*row, 0, 5)), schema) == [("out_of_range", 3002)]


def test_clamp_does_not_show_whether_someone_lies_beyond_the_range():
    incomes = [500 * (at % 300) + at % 7 for at in range(3000)]
    assert drafted([*incomes, 70_001], "income") == drafted([*incomes, 10**9], "income")
