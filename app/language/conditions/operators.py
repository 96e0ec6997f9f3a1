"""The six comparisons, and how they relate."""

from typing import Literal

from sqlglot import exp

Operator = Literal["=", "<>", "<", "<=", ">", ">="]

OPERATORS: dict[type[exp.Expr], Operator] = {
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
}
MIRRORED: dict[Operator, Operator] = {
    "=": "=",
    "<>": "<>",
    "<": ">",
    "<=": ">=",
    ">": "<",
    ">=": "<=",
}
COMPLEMENTS = frozenset({"<>", ">", ">="})
"""Those that hold, among values that are not NULL, where `=`, `<=` or `<` does not."""
INCLUSIVE = frozenset({"<=", ">"})
"""Those that divide the line just above the value, not just below it."""
EQUALITIES = frozenset({"=", "<>"})
