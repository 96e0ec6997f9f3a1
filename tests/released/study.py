"""The made-up table behind the captured databases, and the questions that were asked of it."""

import itertools

SCHEMA = {
    "columns": [
        {"name": "age", "type": "integer", "min": 0, "max": 9, "clamp": True},
        {"name": "town", "type": "category", "values": ["Ayr", "Ély"], "other": "elsewhere"},
        {"name": "ill", "type": "boolean", "nullable": True},
        {"name": "pay", "type": "number", "edges": [0, 10.5, 100]},
        {"name": "visits", "type": "integer", "edges": [0, 1, 5]},
        {"name": "seen", "type": "date", "min": "2020-01-01", "max": "2020-03-31", "unit": "month"},
    ],
    "missing": ["?"],
    "count_column": "people",
}
_CELLS = itertools.product(
    range(10), ["Ayr", "Ély", "Rye"], ["true", "false", "?"], [5, 50], [0, 3], [1, 2, 3]
)
LINES = [
    {"age": age, "town": town, "ill": ill, "pay": pay, "visits": visits}
    | {"seen": f"2020-0{month}-15", "people": 4 + 3 * age + 20 * (town == "Ayr" and ill == "true")}
    for age, town, ill, pay, visits, month in _CELLS
]
ROWS = sum(line["people"] for line in LINES)
POLICY = {"epsilon": 4, "delta": 1e-6, "accuracy": 0.05}

EASY = [
    {"where": "age BETWEEN 3 AND 6 AND town = 'Ayr'"},
    {"where": "NOT (ill OR town LIKE 'É%')"},
    {"where": "ill IS NULL AND seen >= '2020-02-01'"},
    {"where": "town < 'B' OR (pay >= 10.5 AND visits = 0)"},
    {"where": "(age, town) IN ((1, 'Ayr'), (2, 'elsewhere'))"},
    {"where": "age > 7", "group_by": ["ill", "pay"]},
    {"sql": "SELECT town, AVG(age) FROM people WHERE ill GROUP BY town"},
    {"sql": "SELECT MEDIAN(age) FROM people"},
]
HARD = [{"where": "town = 'Ayr' AND ill AND age >= 5"}, {"where": "age = 9 OR seen = '2020-01'"}]
DIRECT = [
    {"where": "age = 2 AND visits >= 1", "tolerance": 200},
    {"group_by": ["town", "seen"], "tolerance": 300},
]
SMALL = [{"where": "town = 'Ayr'"}, {"where": "ill AND town <> 'Ayr'"}]
"""For the datasets that have only `town` and `ill`."""

VISITS = {
    "columns": [
        {"name": "ward", "type": "category", "values": ["A", "B", "C"]},
        {"name": "sex", "type": "category", "values": ["F", "M"]},
    ],
    "person": {"column": "patient", "max_rows": 2, "constant": ["sex"]},
}
PATIENTS = 9_000
"""Each visits one ward one, two or three times, and two visits are kept."""

EASY_STATEMENTS = [
    {"sql": "SELECT town, COUNT(*), AVG(ill) FROM people WHERE age < 4 GROUP BY town"},
    {"sql": "SELECT COUNT(*) FROM people WHERE age >= ? AND pay < 10.5", "params": [8]},
    {"sql": "SELECT sex, COUNT(DISTINCT patient) FROM visits GROUP BY sex"},
]
HARD_STATEMENTS = [
    {"sql": "SELECT seen, COUNT(*) FROM people WHERE age = 0 GROUP BY seen"},
    {"sql": "SELECT ward, COUNT(*) FROM visits WHERE sex = 'M' GROUP BY ward"},
]
BOUGHT_STATEMENTS = [
    {"sql": "SELECT ill, AVG(age) FROM people GROUP BY ill", "tolerance": 300},
    {"sql": "SELECT ward, sex, COUNT(*) FROM visits GROUP BY ward, sex", "tolerance": 200},
    {"sql": "SELECT town, COUNT(*), AVG(ill) FROM gaussian GROUP BY town"},
]

PAGES = ("", "/ledger", "/history", "/halfspaces", "/grants", "/spending")


def schema(*names):
    columns = [column for column in SCHEMA["columns"] if column["name"] in names]
    return SCHEMA | {"columns": columns}


def content(times=1):
    lines = [line | {"people": times * line["people"]} for line in LINES]
    rows = [lines[0].keys(), *(line.values() for line in lines)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def visits():
    lines = (
        f"p{patient},{'ABC'[patient % 3]},{'FM'[patient % 2]}\n" * (1 + patient % 3)
        for patient in range(PATIENTS)
    )
    return ("patient,ward,sex\n" + "".join(lines)).encode()


def truth(matches):
    return sum(line["people"] for line in LINES if matches(line))
