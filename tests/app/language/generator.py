"""Random statements on the columns of `support.SCHEMA`, which its cells settle."""

import random

_CONDITIONS = [
    "sex = 'Female'",
    "town <> 'Oslo'",
    "town IS NULL",
    "town IN ('Åre', 'O''Hare')",
    "town NOT IN ('Oslo', NULL)",
    "LOWER(town) LIKE 'o%'",
    "UPPER(town) NOT LIKE '%_E'",
    "LENGTH(town) > 3",
    "kids BETWEEN 1 AND 2",
    "kids % 2 = 0",
    "kids > debt",
    "kids + debt >= 2",
    "debt // 2 = 0",
    "ABS(debt) < 2",
    "COALESCE(debt, 0) <= 0",
    "debt IS DISTINCT FROM 1",
    "ill",
    "ill IS NOT TRUE",
    "born >= DATE '2020-01-01'",
    "born < DATE '2020-02-01' - INTERVAL 10 DAY",
    "EXTRACT(MONTH FROM born) = 1",
    "age >= 20",
    "age BETWEEN 5 AND 39",
    "age // 20 = 1",
    "pay < 10",
    "YEAR(seen) = 2020",
    "arrived < TIME '12:00'",
    "(sex, kids) IN (('Male', 0), ('Female', 1))",
    "1 = 1",
]
_NUMBERS = [
    "kids",
    "debt",
    "kids * debt",
    "debt // 2",
    "kids / 2",
    "-debt % 2",
    "COALESCE(debt, kids)",
    "NULLIF(kids, 0)",
    "CAST(ill AS INT)",
    "LENGTH(town)",
    "DAY(born)",
    "GREATEST(kids, debt)",
]
_KEYS = [
    "sex",
    "town",
    "kids",
    "debt",
    "ill",
    "kids // 2",
    "debt % 2",
    "LEFT(town, 1)",
    "COALESCE(town, sex)",
    "DATE_TRUNC('month', born)",
    "EXTRACT(YEAR FROM seen)",
    "CASE WHEN age < 20 THEN 'young' WHEN age >= 40 THEN 'old' END",
    "kids + debt",
    "pay >= 20",
    "HOUR(arrived) // 6",
]
_CALLS = [
    "COUNT({x})",
    "SUM({x})",
    "AVG({x})",
    "MIN({x})",
    "MAX({x})",
    "MEDIAN({x})",
    "QUANTILE_DISC({x}, 0.3)",
    "PERCENTILE_CONT(0.75) WITHIN GROUP (ORDER BY {x} DESC)",
    "STDDEV({x})",
    "VAR_POP({x})",
    "COVAR_SAMP({x}, {y})",
    "CORR({x}, {y})",
    "REGR_SLOPE({x}, {y})",
    "REGR_INTERCEPT({x}, {y})",
    "COUNT(DISTINCT {x})",
    "COUNT(*)",
    "SUM(CASE WHEN {c} THEN 1 ELSE 0 END)",
    "AVG(CASE WHEN {c} THEN {x} END)",
]
_DERIVED = [
    "{a}",
    "{a}",
    "{a} + 1",
    "COALESCE({a}, -1)",
    "{a} / COUNT(*)",
    "COUNT(*) // 7",
    "ROUND(100.0 * COUNT(*) / SUM(COUNT(*)) OVER (), 1)",
    "RANK() OVER (ORDER BY COUNT(*) // 10 DESC)",
    "CASE WHEN COUNT(*) > 30 THEN 'many' ELSE 'few' END",
]


class Generator:
    def __init__(self, seed):
        self._rng = random.Random(seed)

    def condition(self, depth=2):
        rng = self._rng
        if depth and rng.random() < 0.4:
            left, right = self.condition(depth - 1), self.condition(depth - 1)
            return f"{rng.choice(['', 'NOT '])}({left} {rng.choice(['AND', 'OR'])} {right})"
        return rng.choice(_CONDITIONS)

    def aggregate(self):
        rng = self._rng
        x, y = rng.sample(_NUMBERS, 2)
        call = rng.choice(_CALLS).format(x=x, y=y, c=self.condition(1))
        call += f" FILTER (WHERE {self.condition(1)})" if rng.random() < 0.2 else ""
        # Where the standard gives NULL, DuckDB gives NaN.
        return f"NULLIF({call}, 'NaN'::DOUBLE)" if call.startswith(("CORR", "REGR")) else call

    def statement(self):
        """Its order is total. Only groups with rows are kept, as a real engine lists no others."""
        rng = self._rng
        keys = rng.sample(_KEYS, rng.randint(0, 2))
        items = [f"{key} AS k{n}" for n, key in enumerate(keys)] + ["COUNT(*) AS n"]
        for number in range(rng.randint(1, 3)):
            items.append(f"{rng.choice(_DERIVED).format(a=self.aggregate())} AS v{number}")
        source = rng.choice(["people", f"(SELECT * FROM people WHERE {self.condition()}) AS p"])
        where = f" WHERE {self.condition()}" if rng.random() < 0.6 else ""
        names, group = [f"k{n}" for n in range(len(keys))], ""
        if keys:
            form = rng.choice(["{}", "{}", "{}", "ROLLUP ({})", "CUBE ({})"])
            group = f" GROUP BY {form.format(', '.join(keys))}"
            group += f" HAVING COUNT(*) > {rng.choice([0, 0, 15])}"
            if form != "{}":
                items.append(f"GROUPING({', '.join(keys)}) AS g")
                names.append("g")
        inner = f"SELECT {', '.join(items)} FROM {source}{where}{group}"
        way = rng.choice(["", " DESC", " NULLS FIRST"])
        order = ", ".join([rng.choice(["n DESC", "n // 20"]), *(name + way for name in names)])
        limit = rng.choice(["", "", " LIMIT 3", " LIMIT 4 OFFSET 1"])
        return rng.choice(
            [
                *[f"{inner} ORDER BY {order}{limit}"] * 4,
                f"WITH t AS ({inner}) SELECT *, n - (SELECT AVG(n) FROM t) AS gap FROM t "
                f"WHERE n <> 7 ORDER BY {order}{limit}",
                f"SELECT COUNT(*), SUM(n), MAX(v0) FROM ({inner} ORDER BY {order}{limit}) AS t",
                f"SELECT t.*, n / total AS part FROM ({inner}) t CROSS JOIN (SELECT COUNT(*) AS "
                f"total FROM people WHERE {self.condition()} HAVING total > 0) u ORDER BY {order}",
                f"SELECT 'a' AS side, n FROM ({inner}) t UNION ALL SELECT 'b', COUNT(*) "
                f"FROM people WHERE {self.condition()} ORDER BY 1, 2",
            ]
        )
