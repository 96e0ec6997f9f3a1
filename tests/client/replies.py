"""Replies of models and of purchases, in the API's shapes."""

import math

LOGISTIC = [
    ("(intercept)", 0.02, 0.01495, 0.02695, 1e-30),
    ("decade", 2.66, 2.301, 3.075, 1e-12),
    ("male", 1.4, 1.002, 1.956, 0.0487),
    ("pay=$1 to $2", 0.9, 0.0312, 25.955, 0.951),
]
QUOTE = {
    "min_cost": 0.05,
    "max_cost": 0.05,
    "refusal": None,
    "margins": {
        "now": [[None, 0.4], [None, 0.6]],
        "after": [[None, 0.3], [None, 0.15]],
        "best": {"column": "estimate", "now": 0.5, "after": 0.225},
        "narrows": True,
    },
}


def reply(function, ratio, columns, rows, weak=()):
    """`columns` maps names to roles. The rows numbered in `weak` are flagged."""
    estimated = [role in ("estimate", "survival") for role in columns.values()]
    types = ["text" if isinstance(value, str) else "number" for value in rows[0]]

    def grid(cell):
        return [
            [
                cell(number, value) if e and value is not None else None
                for value, e in zip(row, estimated, strict=True)
            ]
            for number, row in enumerate(rows)
        ]

    return {
        "models": [
            {"function": function, "ratio": ratio, "rows": 17210, "left_out": 0, "confidence": 0.95}
        ],
        "columns": [
            {"name": name, "role": role, "type": kind, "estimated": e}
            for (name, role), kind, e in zip(columns.items(), types, estimated, strict=True)
        ],
        "rows": rows,
        "stderr": grid(lambda number, value: 0.01),
        "likely": grid(lambda number, value: [value - 0.02, value + 0.02]),
        "intervals": grid(lambda number, value: None),
        "weak": grid(lambda number, value: number in weak),
        "kind": "unchecked",
        "cost": 0,
        "budget_remaining": 0.4,
        "warnings": [],
    }


def regression(function="logistic_regression", ratio="odds ratio"):
    columns = {role: role for role in ("term", "estimate", "ci_low", "ci_high", "p_value")}
    rows = [[term, *map(math.log, ratios), p] for term, *ratios, p in LOGISTIC]
    return reply(function, ratio, columns, rows, weak=[3])


def survival():
    columns = {"sex": "group", "years": "time"} | {r: r for r in ("survival", "ci_low", "ci_high")}
    rows = [
        [sex, year, *(math.exp(-hazard * year * times) for times in (1, 1.3, 0.75))]
        for sex, hazard in (("F", 0.02), ("_M", 0.04))
        for year in (8, 1, 2, 4)
    ]
    return reply("kaplan_meier", None, columns, rows)
