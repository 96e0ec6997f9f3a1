"""Names as SQL."""

from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB

from app.language.parse.parser import parse_statement
from app.language.parse.text import spell_name


def test_a_name_that_is_a_keyword_is_spelt_so_that_a_statement_reads_it():
    words = {*DuckDB.Tokenizer.KEYWORDS, *DuckDB.parser_class.NO_PAREN_FUNCTION_PARSERS}
    for word in map(str.lower, filter(str.isidentifier, words)):
        name = spell_name(word)
        sql = f"SELECT {name}, AVG({name}) FROM t WHERE {name} < 1 GROUP BY {name} ORDER BY {name}"
        assert [c.name for c in parse_statement(sql).tree.find_all(exp.Column)] == [word] * 5
    assert [spell_name(name) for name in ("year", "date", "union")] == ["year", "date", '"union"']
