"""The short way to read a condition gives what the syntax tree gives, or nothing."""

import random

import pytest

from app.language import QueryError, compile_question
from app.language.conditions.catalog import catalog_of
from app.language.conditions.plain import read_plain
from app.language.queries import compiler
from tests.app.language.conditions.test_sqlite import LITERALS
from tests.app.language.support import SCHEMA, category, integers, schema_of

ODD = schema_of(
    **{"in": integers(0, 3), "a b": category("x", "it's", "1", "a\\", "' AND n = '1")},
    null=integers(0, 3),
    n=integers(0, 9, clamp=True),
    grade=category("low", "mid", "high", ordered=True),
)
ODD_LITERALS = {
    "in": ["1"],
    "null": ["1"],
    "a b": ["'x'", "'it''s'", "1", "'1'", "'a\\'", "''' AND n = ''1'", "''"],
    "n": ["0", "9", "12", "-1", "'3'", "03", "3.", "٣"],
    "grade": ["'low'", "'mid'", "'high'", "'Low'"],
}
SLIPS = ["'", '"', "(", ")", ",", " ", "--", "/*", "\0", "\u00a0", "\ud800", "e", "-", " AND ", "."]


def condition(rng, literals):
    def gap(least=" "):
        return rng.choice([least, least, " ", "\n", "\t "])

    def term():
        column = rng.choice(list(literals))
        name = rng.choice([column, column, f'"{column}"', f'"{column.upper()}"', column.upper()])
        values = rng.choices(literals[column], k=3)
        if (luck := rng.random()) < 0.3:
            listed = f",{gap('')}".join(values[: rng.randint(1, 3)])
            return f"{name}{gap()}{rng.choice(['IN', 'in'])}{gap('')}({listed})"
        if luck < 0.45:
            return f"{name} BETWEEN {values[0]}{gap()}and {values[1]}"
        operator = rng.choice(["=", "=", "<>", "!=", "<", "<=", ">", ">="])
        return f"{name}{gap('')}{operator}{gap('')}{values[0]}"

    text = gap("") + f"{gap()}AND{gap()}".join(term() for _ in range(rng.randint(1, 3))) + gap("")
    if rng.random() < 0.3:
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*SLIPS, ""]) + text[at + rng.randrange(2) :]
    return text


@pytest.mark.parametrize(("schema", "literals"), [(SCHEMA, LITERALS), (ODD, ODD_LITERALS)])
def test_it_agrees_with_the_syntax_tree(schema, literals, monkeypatch):
    monkeypatch.setattr(compiler, "read_plain", lambda *_: None)
    rng, read = random.Random(0), 0
    for text in (condition(rng, literals) for _ in range(8000)):
        if plain := read_plain(text, catalog_of(schema)):
            question, read = compile_question(schema, "t", where=text), read + 1
            assert question.condition == (*plain, ()), text
    assert read > 500


def test_what_needs_a_word_to_the_analyst_goes_the_long_way():
    assert read_plain("sex = 'Male' AND age >= 25", catalog_of(SCHEMA))
    assert compile_question(SCHEMA, "t", where="sex < 'Male'").condition.warnings
    for text, position in [("sex = 'Mael'", 6), ("age >= 27", 7)]:
        with pytest.raises(QueryError) as caught:
            compile_question(SCHEMA, "t", where=text)
        assert caught.value.position == position
