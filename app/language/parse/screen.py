"""What tokens must pass before sqlglot's parser sees them.

That parser recurses on the C stack, may backtrack, and forgives slips such as `IN (1,,2)`.
"""

from collections import Counter
from dataclasses import dataclass

from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError
from app.language.limits import MAX_DEPTH, MAX_SELECTS
from app.language.parse.tokens import typed

_LONGEST_PHRASE = 400
_PAUSES = {T.COMMA, T.AND, T.OR, T.WHEN}
_SIGNS, _RANGES = {T.PLUS, T.DASH}, {T.BETWEEN}
_PREFIXES = {T.NOT, T.INTERVAL}
_VALUES = {T.IDENTIFIER, T.NUMBER, T.STRING}
_OPERAND_ENDS = {*_VALUES, T.VAR, T.R_PAREN, T.END}
_OPERAND_ENDS |= {T.NULL, T.TRUE, T.FALSE, *DuckDB.Parser.TYPE_TOKENS} - _PREFIXES
_OPENERS, _CLOSERS = {T.L_PAREN, T.CASE}, {T.R_PAREN, T.END}
_NOT_BEFORE_COMMA = {T.COMMA, T.L_PAREN, T.SELECT}
_NESTED_TYPES = {T.STRUCT, T.MAP, T.ARRAY, T.UNION}
# Each of these can make the parser go deeper without a parenthesis.
_RATIONED = {"SELECT": MAX_SELECTS, "JOIN": 16} | dict.fromkeys(
    ("FROM", "IF", "ANY", "PRIOR", "CONNECT_BY_ROOT"), 200
)
_NO_NESTED_DATA = (
    "{} is not supported: there are no lists, structs or JSON. Use IN for a list of values, and a "
    "column for each result"
)
_UNSUPPORTED = {
    T.SEMICOLON: "send one statement at a time",
    T.DAMP: "{} is not supported; join conditions with AND",
    **dict.fromkeys((T.L_BRACKET, T.L_BRACE, T.ARROW, T.DARROW, T.FARROW), _NO_NESTED_DATA),
    **dict.fromkeys((T.COLON_EQ, T.COLON, T.PIPE_GT, T.HASH), _NO_NESTED_DATA),
    **dict.fromkeys((T.PARAMETER, T.BLOCK_START), _NO_NESTED_DATA),
}


@dataclass
class _Level:
    """The whole text, or what a parenthesis or a CASE encloses."""

    opener: Token
    depth_outside: int = 0
    phrases_outside: int = 0
    prefixes: int = 0
    """The NOTs and the like whose operands are still being read."""
    phrase: int = 0
    """The tokens since a point at which the parser loops, and so has come back up."""
    between: Token | None = None

    @property
    def depth(self) -> int:
        return self.depth_outside + self.prefixes

    def take(self, token: Token, last: T | None) -> None:
        kind = token.token_type
        self.phrase += 1
        if kind in _PAUSES:
            if self.between is not None and kind is T.AND:
                self.between = None
            else:
                self.close()
                self.prefixes = self.phrase = 0
        elif kind in _SIGNS and last in _OPERAND_ENDS:
            self.phrase = 0
        elif kind in _PREFIXES and last not in _OPERAND_ENDS and last is not T.IS:
            self.prefixes += 1
        elif kind in _RANGES:
            self.close()
            self.between = token

    def close(self) -> None:
        if self.between is not None:
            raise QueryError("invalid_query", "write BETWEEN low AND high", self.between)


def screen(text: str, tokens: list[Token]) -> None:
    levels, words, last = [_Level(tokens[0])], Counter[str](), None
    for token in tokens:
        kind, level = token.token_type, levels[-1]
        if kind in _VALUES:
            level.phrase, last = level.phrase + 1, kind
            continue
        if kind in _UNSUPPORTED or last in _NESTED_TYPES or last in _NOT_BEFORE_COMMA:
            _refuse_stray(text, token, last)
        level.take(token, last)
        if kind in _OPENERS:
            levels.append(_Level(token, level.depth + 1, level.phrases_outside + level.phrase))
        elif kind in _CLOSERS:
            if len(levels) > 1 and (kind is T.R_PAREN or level.opener.token_type is T.CASE):
                levels.pop().close()
            elif kind is T.R_PAREN:
                raise QueryError("invalid_query", "this parenthesis closes nothing", token)
        if levels[-1].depth > MAX_DEPTH:
            detail = f"parentheses, NOTs and CASEs may be nested at most {MAX_DEPTH} deep"
            raise QueryError("query_too_large", detail, token)
        if level.phrases_outside + level.phrase > _LONGEST_PHRASE:
            raise QueryError("query_too_large", "an expression is nested too deeply", token)
        if (word := token.text.upper()) in _RATIONED:
            words[word] += 1
            if words[word] > _RATIONED[word]:
                detail = f"a statement may have {word} at most {_RATIONED[word]} times"
                raise QueryError("query_too_large", detail, token)
        last = kind
    if len(levels) > 1:
        opener = levels[-1].opener
        what = "parenthesis is never closed" if opener.text == "(" else "CASE has no END"
        raise QueryError("invalid_query", f"this {what}", opener)
    levels[0].close()


def _refuse_stray(text: str, token: Token, last: T | None) -> None:
    kind = token.token_type
    if kind in _UNSUPPORTED or (last in _NESTED_TYPES and kind is T.LT):
        detail = _UNSUPPORTED.get(kind, _NO_NESTED_DATA).format(typed(text, token))
        raise QueryError("unsupported_sql", detail, token)
    if last in _NOT_BEFORE_COMMA and kind is T.COMMA:
        raise QueryError("invalid_query", "nothing stands before this comma", token)
