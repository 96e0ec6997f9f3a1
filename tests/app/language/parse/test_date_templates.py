"""TO_CHAR, TO_DATE and TO_TIMESTAMP agree with PostgreSQL, or are refused."""

import datetime as dt
import random

import pytest

from app.language import QueryError
from tests.app.ingest.databases.engines import scratch
from tests.app.language.answering import TABLE

_SUPPORTED = """YYYY YY IYYY MM MONTH Month MON Mon DDD DD D ID DAY Day DY Dy IW WW W Q HH24 HH12 HH
    MI SS MS US AM PM"""
_OTHERS = r"""Y YYY Y,YYY IYY IY I IDDD SSSS SSSSS FF1 FF6 A.M. BC AD CC J RM TZ OF TH th SP TM FX
    FM T Am Mm Dd Yyyy \ \" " """
SUPPORTED, OTHERS = _SUPPORTED.split(), _OTHERS.split()
PLAIN = ["-", " ", "/", ":", ".", ",", "%", "1", "年", '"Q"', '"DD %d"', '""']
MOMENTS = [
    dt.datetime(2020, 12, 20) + n * dt.timedelta(days=3, hours=5, seconds=61.00507)
    for n in range(0, 130, 2)
] + [dt.datetime(2021, 1, 1), dt.datetime(2005, 5, 7, 12), dt.datetime(987, 9, 30)]


@pytest.fixture(scope="module")
def postgres(tmp_path_factory):
    with scratch("postgresql", tmp_path_factory.mktemp("templates")) as database:
        yield database


def computed(expression, values):
    rows = ", ".join(f"({n}, {value})" for n, value in enumerate(values))
    return f"SELECT CAST({expression} AS TEXT) FROM (VALUES {rows}) AS t(n, x) ORDER BY n"


def require_agreement(postgres, sql):
    assert TABLE.ask(sql)["rows"] == list(map(list, postgres.execute(sql))), sql[:80]


def test_every_pattern_is_written_as_in_postgresql(postgres):
    values = [*(f"TIMESTAMP '{moment}'" for moment in MOMENTS), "NULL"]
    for pattern in SUPPORTED:
        template = f"{pattern}|{pattern.lower()}|FM{pattern}|{pattern}"
        require_agreement(postgres, computed(f"TO_CHAR(x, '{template}')", values))


def test_any_template_agrees_or_is_refused(postgres):
    rng, agreed = random.Random(0), 0
    values = [*(f"TIMESTAMP '{moment}'" for moment in MOMENTS[::9]), "NULL"]
    templates = [*OTHERS, *PLAIN]
    templates += ["".join(rng.choices(SUPPORTED * 3 + OTHERS + PLAIN * 2, k=4)) for _ in range(150)]
    for template in templates:
        try:
            require_agreement(postgres, computed(f"TO_CHAR(x, '{template}')", values))
            agreed += 1
        except QueryError as error:
            assert error.code == "unsupported_sql"
    assert 60 < agreed < len(templates) - 30


@pytest.mark.parametrize(
    ("template", "texts"),
    [
        ("YYYY-MM-DD", ["2020-02-29", "2020-2-9", "20-02-09"]),
        ("YYYYMMDD", ["20200229"]),
        ("DD.MM.YY", ["01.02.68", "01.02.69", "01.02.70", "29.02.00"]),
        ("FMDD Month YYYY", ["5 May 2020", "15 SEPTEMBER 2020"]),
        ("mon yyyy", ["Feb 2020", "dec 1999"]),
        ("YYYY DDD", ["2020 366", "2021 032"]),
        ("YYYY", ["2020"]),
        ('YYYY-MM-DD"T"HH24:MI:SS.US', ["2020-01-05T23:04:05.123456", "2020-01-05T23:04:05.1"]),
        ("YYYY HH24:MI:SS.MS", ["2020 00:04:05.123", "2020 23:04:05.5", "2020 23:04:05.05"]),
        ("YYYY HH12:MI AM", ["2020 12:30 AM", "2020 12:30 PM", "2020 1:30 pm"]),
        ("YYYY HH PM", ["2020 11 AM", "2020 11 PM"]),
    ],
)
def test_text_is_read_as_in_postgresql(postgres, template, texts):
    for call in ("TO_DATE(x, '{}')", "TO_CHAR(TO_TIMESTAMP(x, '{}'), 'YYYY MM DD HH24 MI SS US')"):
        require_agreement(postgres, computed(call.format(template), [f"'{t}'" for t in texts]))


@pytest.mark.parametrize(
    ("call", "says"),
    [
        ("TO_CHAR(born, 'DDth')", "from th on"),
        ("TO_CHAR(born, town)", "in single quotes"),
        ("TO_CHAR(kids, '999')", "for a number, write ROUND"),
        ("TO_DATE('05-01', 'DD-MM')", "needs a year"),
        ("TO_DATE('2020-02', 'IYYY-IW')", "cannot read IYYY"),
        ("TO_DATE('2020 02 033', 'YYYY MM DDD')", "cannot read DDD"),
        ("TO_TIMESTAMP('2020 12', 'YYYY HH')", "HH24"),
    ],
)
def test_what_would_not_agree_is_refused(call, says):
    assert says in str(TABLE.refusal(f"SELECT COUNT({call}) FROM people"))


@pytest.mark.parametrize(
    ("condition", "meant"),
    [
        ("TO_CHAR(born, 'Dy') IN ('Sat', 'Sun')", "ISODOW(born) > 5"),
        ("TO_CHAR(born, 'D') = '1'", "DAYNAME(born) = 'Sunday'"),
        ("TO_CHAR(seen, 'Mon YYYY') = 'Nov 2019'", "seen < '2019-12-01'"),
        ("TO_CHAR(seen, 'FMMonth') = 'January'", "MONTH(seen) = 1"),
        ("arrived < TO_TIMESTAMP('12:00', 'HH24:MI')::time", "HOUR(arrived) < 12"),
    ],
)
def test_templates_choose_the_right_rows(condition, meant):
    count = "SELECT COUNT(*) FROM people WHERE "
    assert TABLE.ask(count + condition)["rows"] == TABLE.truth(count + meant) != [[0]]


def test_a_binned_key_is_still_a_date_to_a_template():
    sql = "SELECT TO_CHAR(seen, 'Mon'), COUNT(*) FROM people GROUP BY seen"
    assert [row[0] for row in TABLE.ask(sql)["rows"]] == ["Nov", "Dec", "Jan", "Feb", "Mar"]
