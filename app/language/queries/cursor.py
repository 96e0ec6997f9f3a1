"""Reads a statement's tokens from left to right."""

from sqlglot.tokenizer_core import Token, TokenType

from app.language.errors import STATEMENTS, QueryError, echo

_QUOTED = (TokenType.STRING, TokenType.IDENTIFIER, TokenType.NATIONAL_STRING)


class Cursor:
    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text = text
        self.tokens = tokens
        self.index = 0

    @property
    def done(self) -> bool:
        return self.index >= len(self.tokens)

    def peek(self, ahead: int = 0) -> str:
        """A coming word in capitals, or a mark. Quoted text and the end give nothing."""
        if self.index + ahead >= len(self.tokens):
            return ""
        token = self.tokens[self.index + ahead]
        return "" if token.token_type in _QUOTED else token.text.upper()

    def at(self, *kinds: TokenType) -> bool:
        return not self.done and self.tokens[self.index].token_type in kinds

    def take(self, *words: str) -> bool:
        """Move past `words` if they all come next."""
        found = all(self.peek(ahead) == word for ahead, word in enumerate(words))
        self.index += found * len(words)
        return found

    def expect(self, *words: str) -> None:
        if not self.take(*words):
            raise self.unexpected(" ".join(words))

    def next(self, wanted: str, *kinds: TokenType) -> Token:
        if not self.at(*kinds):
            raise self.unexpected(wanted)
        self.index += 1
        return self.tokens[self.index - 1]

    def since(self, index: int) -> range:
        """The place of the tokens read from `index` on."""
        return range(self.tokens[index].start, self.tokens[self.index - 1].end + 1)

    def unexpected(self, wanted: str) -> QueryError:
        if self.done:
            detail = f"the statement ends too soon: expected {wanted}; {STATEMENTS}"
            return QueryError("invalid_query", detail, self.tokens[-1] if self.tokens else None)
        token = self.tokens[self.index]
        found = echo(self.text[token.start : token.end + 1])
        detail = f"expected {wanted} but found {found}; {STATEMENTS}"
        return QueryError("unsupported_sql", detail, token)
