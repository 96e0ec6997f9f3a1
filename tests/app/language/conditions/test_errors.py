import pytest

from app.language import QueryError, compile_statement, parse_statement
from mechanism.predicates import NOTHING
from tests.app.language.support import category, integers, marked, refusal, schema_of, where


@pytest.mark.parametrize(
    ("text", "code", "place", "says"),
    [
        ("kids = 1 AND agee > 3", "unknown_column", "agee", "did you mean age?"),
        ("zzz = 1", "unknown_column", "zzz", "choose from age, kids"),
        ('sex = "Female"', "unknown_column", '"Female"', "single quotes: 'Female'"),
        ("sex = female", "unknown_column", "female", "single quotes: 'Female'"),
        ("sex = ‘Male’", "unknown_column", "‘Male’", "straight single quotes: 'Male'"),
        ("sex = 'Femail'", "unknown_value", "'Femail'", "did you mean 'Female'"),
        ("sex <> 'female'", "unknown_value", "'female'", "did you mean 'Female'?"),
        ("sex IN ('Male', 'X')", "unknown_value", "'X'", "choose from 'Female', 'Male'"),
        ("(kids, sex) IN ((1, 'M'))", "unknown_value", "'M'", "no value 'M'"),
        ("sex LIKE 'fem%'", "unknown_value", "'fem%'", "ILIKE"),
        ("ill AND age > 31", "cuts_bin", "31", "nearest edges are 30 and 35"),
        ("age IN (30, 31, 32, 33)", "cuts_bin", "33", "[30, 35)"),
        ("pay <= 0.1", "cuts_bin", "0.1", "pay >= 0.1 AND pay < 2"),
        ("pay > -.5", "cuts_bin", "-.5", "-1.5 and 0"),
        ("seen > DATE '2020-02-01'", "cuts_bin", "'2020-02-01'", "'2020-02-01' and '2020-03-01'"),
        ("seen = left", "cuts_bin", "seen = left", "only their bins are known"),
        ("age = sex", "invalid_query", "age = sex", "age holds numbers and sex holds text"),
        ("kids = 'two'", "invalid_query", "'two'", "with a number"),
        ("seen < '2020-02-30'", "invalid_query", "'2020-02-30'", "like '2020-01-31'"),
        ("seen < 2020", "invalid_query", "2020", "quoted date"),
        ("ill = 2", "invalid_query", "2", "TRUE or FALSE"),
        ("kids", "invalid_query", "kids", "not a condition"),
        ("kids = 1 OR 2", "invalid_query", "2", "not a condition"),
        ("kids = 1 sex", "invalid_query", "sex", "cannot be read near sex"),
        ("kids = 1, ill", "invalid_query", ",", "cannot be read near ,"),
        ("kids IN (1,,2)", "invalid_query", ",", "before this comma"),
        ("kids BETWEEN 1 OR 2", "invalid_query", "BETWEEN", "BETWEEN low AND high"),
        ("kids = 1 AND", "invalid_query", "AND", "something missing"),
        ("(kids = 1", "invalid_query", "(", "never closed"),
        ("kids = 1)", "invalid_query", ")", "closes nothing"),
        ("kids = 1 AND town = 'Åre", "invalid_query", "'Åre", "never closed"),
        ("ill {# OR TRUE #}", "unsupported_sql", "{#", "starts with --"),
        ("ill /* why", "invalid_query", "/* why", "never closed"),
        ("town = '\ud800'", "invalid_query", "\ud800", r"\ud800"),
        ("(kids, debt) IN ((1, 2, 3))", "invalid_query", "1, 2, 3", "expected 2 values"),
        ("town LIKE 'a!' ESCAPE '!'", "invalid_query", "'a!'", "escape character"),
        ("town LIKE 'a' ESCAPE '!!'", "invalid_query", "'!!'", "single character"),
        ("WHERE ill", "invalid_query", "WHERE", "leave out"),
        ("kids LIKE '1%'", "unsupported_sql", "kids", "category column"),
        ("lower(sex) = 'male'", "unsupported_sql", "lower(sex", "functions"),
        ("kids + 1 > 2", "unsupported_sql", "kids + 1", "arithmetic"),
        ("kids IN (SELECT 1)", "unsupported_sql", "kids IN (SELECT 1", "subqueries"),
        ("EXISTS (SELECT 1)", "unsupported_sql", "1", "subqueries"),
        ("CASE WHEN ill THEN 1 END", "unsupported_sql", "ill THEN 1", "BETWEEN, IN, LIKE"),
        ("ill; DROP TABLE people", "unsupported_sql", ";", "one statement"),
        ("ill GROUP BY sex", "unsupported_sql", "GROUP BY", "part of a condition"),
        ("SELECT COUNT(*) FROM people", "unsupported_sql", "SELECT", "as `sql`"),
        ("0 < kids < 2", "unsupported_sql", "0 < kids < 2", "cannot be chained"),
    ],
)
def test_an_error_names_the_cause_and_the_place(text, code, place, says):
    error = refusal(text)
    assert (error.code, marked(text, error)) == (code, place)
    assert says in str(error)


@pytest.mark.parametrize(
    ("text", "suggestions"),
    [
        ("kid = 1", ["kids"]),
        ("town = 'OHare'", ["O'Hare"]),
        ("age < 32", ["30", "35"]),
        ("seen < '2020-01-10'", ["2020-01-01", "2020-02-01"]),
    ],
)
def test_suggestions(text, suggestions):
    assert refusal(text).suggestions[: len(suggestions)] == suggestions


def test_the_nearest_value_is_found_among_very_many():
    schema = schema_of(code=category(*(f"{i:05}-ward" for i in range(20_000)), "cardiology"))
    assert refusal("code = 'kardiology'", schema).suggestions == ["cardiology"]


def test_an_undeclared_value_points_to_the_label_that_holds_it():
    schema = schema_of(town=category("Oslo", other="Elsewhere"))
    assert "stored as 'Elsewhere'" in str(refusal("town = 'Bergen'", schema))


def test_messages_stay_short_whatever_was_sent():
    assert len(str(refusal(f"sex = '{'x' * 100_000}'"))) < 300


@pytest.mark.parametrize(
    ("declared", "typed", "suggested"),
    [
        ("hours_per_week", "hours-per-week", "hours_per_week"),
        ("hours_per_week", "hours per week", "hours_per_week"),
        ("hours-per-week", "hours-per-week", '"hours-per-week"'),
        ("hours.per.week", "Hours-per-week", '"hours.per.week"'),
    ],
)
def test_a_suggestion_replaces_the_whole_of_a_name_with_marks(declared, typed, suggested):
    schema = schema_of(**{declared: integers(0, 99)})
    sql = f"SELECT COUNT(*) FROM people WHERE {typed} > 40"
    errors = [refusal(sql=sql, schema=schema)] if "-" in typed else []
    if errors:
        with pytest.raises(QueryError) as caught:
            compile_statement(parse_statement(sql), {"people": schema})
        errors.append(caught.value)
    for text, error in [*((sql, e) for e in errors), (typed, refusal(f"{typed} > 40", schema))]:
        assert (marked(text, error), error.suggestions) == (typed, [suggested])


@pytest.mark.parametrize(
    ("values", "compared"),
    [
        (("50K+", "<50K"), "50000"),
        (("50K+", "<50K"), "'50000'"),
        (("50K+", "<50K"), "'50K+'"),
        (("0-4", "5-9", "10-14"), "'5-9'"),
        (("under 5", "5 to 9"), "'5'"),
        (("10", "20"), "'5'"),
    ],
)
def test_a_range_on_amounts_that_sort_as_text_is_refused(values, compared):
    error = refusal(f"x > {compared}", schema_of(x=category(*values)))
    assert f"x IN ('{values[0]}'" in str(error) and "quote" not in str(error)


@pytest.mark.parametrize(
    ("values", "compared", "mask"),
    [
        (("02139", "01002", "10001"), "02000", 0b101),
        (("2020-01", "2020-02", "2021-01"), "2020-01", 0b110),
        (("E9", "E10", "I10"), "F", 0b100),
    ],
)
def test_a_range_on_codes_follows_their_text(values, compared, mask):
    assert where(f"x > '{compared}'", schema_of(x=category(*values))).mask == mask


def test_tools_may_test_for_a_placeholder_that_is_not_declared():
    assert where("town <> ''") == where("town NOT IN ('', 'N/A')") == where("town IS NOT NULL")
    assert where("town = ' '") == NOTHING
    for column in (category("Oslo", "n/a"), category("Oslo", other="Elsewhere")):
        assert refusal("x <> 'N/A'", schema_of(x=column)).code == "unknown_value"


def test_a_condition_means_the_same_on_every_day():
    assert refusal("left < TODAY()").code == "unsupported_sql"
    assert refusal("left < CURRENT_DATE").code == "unknown_column"
