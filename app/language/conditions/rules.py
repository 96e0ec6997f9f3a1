"""A schema's `impossible` conditions as predicates."""

from collections.abc import Sequence

from app.language.conditions.compiler import read_condition
from app.language.errors import QueryError, echo
from app.language.limits import MAX_RULE_TERMS, weight
from app.language.schema import Schema
from mechanism.predicates import EVERYTHING, NOTHING, Predicate
from mechanism.rules import forbid_everything


def compile_rules(texts: Sequence[str], table: Schema) -> tuple[Predicate, ...]:
    """The cells on which each text is true. Raises a ValueError that names the faulty rule."""
    rules: list[Predicate] = []
    terms = 0
    for number, text in enumerate(texts, 1):
        name = f"rule {number} of `impossible` ({echo(text)})"
        if not text.strip():
            raise ValueError(f"rule {number} of `impossible` is blank")
        try:
            rule, _, warnings = read_condition(text, table)
        except QueryError as error:
            raise ValueError(f"{name}: {error}") from None
        if rule == EVERYTHING:
            raise ValueError(f"{name} forbids every row; a rule describes rows that cannot exist")
        if rule == NOTHING and warnings:
            raise ValueError(f"{name} is never true: {warnings[0]}")
        if (terms := terms + weight(rule)) > MAX_RULE_TERMS:
            raise ValueError(
                f"{name} takes the rules past {MAX_RULE_TERMS:,} terms in all, once expanded; "
                "a comparison of two columns has two terms for each of their values"
            )
        rules.append(rule)
    if forbid_everything(tuple(rules)):
        raise ValueError(
            "together, the rules of `impossible` forbid every row; a rule describes rows that "
            "cannot exist"
        )
    return tuple(rules)
