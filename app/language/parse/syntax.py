"""A condition's tokens as sqlglot's syntax tree.

sqlglot's parser takes all of SQL, forgives slips such as `IN (1,,2)`, and recurses on the C stack.
So it sees only tokens that passed a screen, which knows what may follow what and bounds the depth.
"""

from sqlglot import exp
from sqlglot.dialects.dialect import Dialect
from sqlglot.errors import ParseError
from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import CONDITIONS, QueryError, echo
from app.language.limits import MAX_DEPTH
from app.language.parse.tokens import word

_DIALECT = Dialect()

# A state says what comes next: its description for errors, and the state after each kind of token.
_VALUES = {
    **dict.fromkeys((T.STRING, T.NUMBER, T.NULL, T.TRUE, T.FALSE), "operator"),
    T.IDENTIFIER: "operator or dot",
    T.L_PAREN: "condition",
}
_NEGATABLE = {T.IN: "list", T.LIKE: "value", T.ILIKE: "value", T.BETWEEN: "value"}
_JOINTS = {**dict.fromkeys((T.AND, T.OR, T.COMMA), "condition"), T.R_PAREN: "operator"}
_OPERATORS = {
    **dict.fromkeys((T.EQ, T.NEQ, T.LT, T.LTE, T.GT, T.GTE, T.ESCAPE), "value"),
    **_JOINTS,
    **_NEGATABLE,
    T.NOT: "negated",
    T.IS: "is",
}
_TRUTHS = {**dict.fromkeys((T.NULL, T.TRUE, T.FALSE), "joint"), T.DISTINCT: "distinct"}
_STATES: dict[str, tuple[str, dict[T, str]]] = {
    "condition": ("a column or a value", {**_VALUES, T.NOT: "condition"}),
    "value": ("a column or a value", _VALUES),
    "operator": ("an operator such as =, IN, AND or OR", _OPERATORS),
    "operator or dot": ("an operator such as =, IN, AND or OR", {**_OPERATORS, T.DOT: "name"}),
    "joint": ("AND or OR", _JOINTS),
    "name": ("a column", {T.IDENTIFIER: "operator"}),
    "negated": ("IN, BETWEEN, LIKE or ILIKE", _NEGATABLE),
    "list": ("a list in parentheses", {T.L_PAREN: "first item"}),
    "first item": ("a value", {**_VALUES, T.R_PAREN: "operator"}),
    "is": ("NULL, TRUE, FALSE or DISTINCT FROM", {**_TRUTHS, T.NOT: "is not"}),
    "is not": ("NULL, TRUE, FALSE or DISTINCT FROM", _TRUTHS),
    "distinct": ("FROM", {T.FROM: "value"}),
}
_BEFORE_VALUE = ("condition", "value", "first item")
_KEYWORDS_IN_PLACE = {
    **{(state, "DISTINCT"): T.DISTINCT for state in ("is", "is not")},
    **{(state, "UNKNOWN"): T.NULL for state in ("is", "is not")},
    ("distinct", "FROM"): T.FROM,
    ("operator", "ESCAPE"): T.ESCAPE,
}
# Looking up a member of an enum is slow enough to show in the loop over tokens.
_WORD, _OPEN, _CLOSE, _COMMA = T.VAR, T.L_PAREN, T.R_PAREN, T.COMMA
_NUMBER_PREFIXES = {T.DASH, T.PLUS, T.DOT}
_STRUCTURE = {T.L_PAREN, T.R_PAREN, T.AND, T.OR, T.COMMA, T.NOT, T.BETWEEN}
_ARITHMETIC = {T.PLUS, T.DASH, T.STAR, T.SLASH, T.MOD, T.PIPE, T.AMP, T.CARET}
_CLAUSES = {"GROUP", "ORDER", "HAVING", "LIMIT", "OFFSET", "UNION", "INTERSECT", "EXCEPT"}


def parse_condition(text: str, tokens: list[Token]) -> exp.Expr:
    try:
        (tree,) = _DIALECT.parser().parse_into(exp.Condition, _screen(text, tokens), text)
    except ParseError:
        tree = None
    if tree is None:
        place = range(tokens[0].start, tokens[-1].end + 1)
        raise QueryError("invalid_query", f"this is not a condition; {CONDITIONS}", place)
    return tree


def _screen(text: str, tokens: list[Token]) -> list[Token]:
    """The tokens for the parser: names marked as names, and signs joined to their numbers."""
    kept: list[Token] = []
    nesting = _Nesting()
    state = "condition"
    for index, token in enumerate(tokens):
        kind = token.token_type
        if kind is _WORD:
            if _is_ornament(tokens, index, state):
                continue
            kind = token.token_type = _KEYWORDS_IN_PLACE.get((state, word(token)), T.IDENTIFIER)
        elif kind in _NUMBER_PREFIXES and state in _BEFORE_VALUE and _join_number(tokens, index):
            continue
        following = _STATES[state][1].get(kind)
        if following is None:
            raise _unexpected(text, tokens, index, state)
        state = nesting.step(token, following) if kind in _STRUCTURE else following
        if token.comments:
            token.comments = []
        kept.append(token)
    if T.AND not in _STATES[state][1]:
        detail = f"the condition ends too soon: expected {_STATES[state][0]}"
        raise QueryError("invalid_query", detail, tokens[-1])
    nesting.finish()
    return kept


def _is_ornament(tokens: list[Token], index: int, state: str) -> bool:
    """Whether a word adds nothing: the column's type makes a date of DATE '…' anyway."""
    if state not in _BEFORE_VALUE or index + 1 == len(tokens):
        return False
    following = tokens[index + 1].token_type
    if following is T.STRING:
        return word(tokens[index]) == "DATE"
    return state == "first item" and following is T.L_PAREN and word(tokens[index]) == "VALUES"


def _join_number(tokens: list[Token], index: int) -> bool:
    """Fold a sign or a leading decimal point into the number after it, if there is one."""
    for token in tokens[index + 1 : index + 3]:
        if token.token_type is T.NUMBER:
            prefix = tokens[index].text
            signed = token.text[0] in "+-"
            token.text = token.text[0] + prefix + token.text[1:] if signed else prefix + token.text
            token.start = min(token.start, tokens[index].start)
            return True
        if token.token_type is not T.DOT:
            break
    return False


class _Nesting:
    """Follows the parentheses, NOTs and BETWEENs that are open."""

    def __init__(self) -> None:
        self._depth = 0
        self._open: list[tuple[Token, int, Token | None]] = []
        self._between: Token | None = None

    def step(self, token: Token, state: str) -> str:
        """Take in `token`, and confirm or correct the state that it leads to."""
        kind = token.token_type
        if kind is _COMMA and self._open and self._between is None:
            self._depth = self._open[-1][1] + 1
        elif kind is _OPEN:
            self._open.append((token, self._depth, self._between))
            self._between = None
            self._deepen(token)
        elif self._between is not None:
            if kind is not T.AND:
                raise self._lone_between()
            self._between = None
            return "value"
        elif kind is T.BETWEEN:
            self._between = token
        elif kind is T.NOT:
            if state == "condition":
                self._deepen(token)
        elif self._open:
            if kind is _CLOSE:
                _, self._depth, self._between = self._open.pop()
            else:
                self._depth = self._open[-1][1] + 1
        elif kind is _CLOSE:
            raise QueryError("invalid_query", "this parenthesis closes nothing", token)
        elif kind is _COMMA:
            detail = "a comma needs parentheses around its list; join conditions with AND or OR"
            raise QueryError("invalid_query", detail, token)
        else:
            self._depth = 0
        return state

    def finish(self) -> None:
        if self._between is not None:
            raise self._lone_between()
        if self._open:
            raise QueryError("invalid_query", "this parenthesis is never closed", self._open[-1][0])

    def _deepen(self, token: Token) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            detail = f"parentheses and NOTs may be nested at most {MAX_DEPTH} deep"
            raise QueryError("query_too_large", detail, token)

    def _lone_between(self) -> QueryError:
        return QueryError("invalid_query", "write BETWEEN low AND high", self._between)


def _unexpected(text: str, tokens: list[Token], index: int, state: str) -> QueryError:
    token = tokens[index]
    found = text[token.start : token.end + 1]
    previous = tokens[index - 1] if index else token
    before = text[previous.start : previous.end + 1].upper()

    def unsupported(what: str, place: Token) -> QueryError:
        return QueryError("unsupported_sql", f"{what}; {CONDITIONS}", place)

    if before == "SELECT" and index == 1:
        return unsupported("`where` takes a condition, so send a statement as `sql`", previous)
    if before == "WHERE" and index == 1:
        return QueryError("invalid_query", "leave out this WHERE", previous)
    if before in ("SELECT", "EXISTS"):
        return unsupported("subqueries are not supported", previous)
    if before in ("CASE", "INTERVAL", "TIMESTAMP"):
        return unsupported(f"{before} is not supported", previous)
    if token.token_type is T.L_PAREN and previous.token_type is T.IDENTIFIER:
        return unsupported(f"functions such as {echo(before)} are not supported", previous)
    if token.token_type is T.SEMICOLON:
        return unsupported("a condition holds no semicolon, so send one query at a time", token)
    if token.token_type in _ARITHMETIC:
        return unsupported("arithmetic is not supported", token)
    if found.upper() in _CLAUSES:
        return unsupported(f"{found.upper()} cannot be part of a condition", token)
    detail = f"expected {_STATES[state][0]} but found {echo(found)}; {CONDITIONS}"
    return QueryError("invalid_query", detail, token)
