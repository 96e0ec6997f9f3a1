"""Where each query of a file begins and ends.

A condition takes one line. A statement ends at a semicolon, or else at the first line after which
it could be whole and the next line does not go on with it.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

_STATEMENT = re.compile(
    r"(?:[\s(]|--[^\n]*+|/\*.*?\*/)*+"
    r"(?:select\b|with\b(?!\s*(?:[=<>!]|$|(?:is|in|not|between|i?like|and|or)\b)))",
    re.IGNORECASE | re.DOTALL,
)
_TOKEN = re.compile(r"""--[^\n]*|/\*.*?(?:\*/|\Z)|'[^']*'?|"[^"]*"?|\w+|\S""", re.DOTALL)
_WANTS_MORE = re.compile(
    r"[-+*/%,=<>|]|select|from|where|by|having|qualify|and|or|not|as|on|join|union|intersect"
    r"|except|between|in|is|i?like|case|when|then|else|limit|offset|distinct"
)
_GOES_ON = re.compile(
    r"[;,)=<>*/|]|[-+]\s|(?:(?:group|order)\s+by|(?:limit|offset)\s+(?:\d+|all)|fetch\s+(?:first|next)"
    r"|(?:(?:left|right|full|inner|outer|cross|natural)\s+)*join|(?:not\s+)?(?:in|between|i?like)"
    r"|and|or|is|(?:from|where|having|qualify|window|union|intersect|except|on|using|as|when|then"
    r"|else|end|asc|desc|nulls)(?!\s*(?:[=<>!]|is\b|in\b|between\b)))\b",
    re.IGNORECASE,
)


def is_statement(text: str) -> bool:
    return bool(_STATEMENT.match(text))


def split_groups(condition: str) -> tuple[str, list[str]]:
    """The history and the ledger write a grouped count as in `age > 30 GROUP BY sex`."""
    tokens = [t for t in _TOKEN.finditer(condition) if not t[0].startswith(("--", "/*"))]
    for at, (first, second) in enumerate(pairwise(tokens)):
        if (first[0].lower(), second[0].lower()) == ("group", "by"):
            names, commas = tokens[at + 2 :: 2], tokens[at + 3 :: 2]
            if len(names) == len(commas) + 1 and all(comma[0] == "," for comma in commas):
                return condition[: first.start()].rstrip(), [name[0].strip('"') for name in names]
    return condition, []


def may_read(sql: str, dataset: str) -> bool:
    """False if the statement reads a table, and nowhere names this one or the catalogue."""
    tokens = [t.strip('"').lower() for t in _TOKEN.findall(sql) if not t.startswith(("--", "/*"))]
    # A name such as trial-2024 is several tokens.
    words = " ".join(tokens).replace(" - ", "-").replace(" . ", ".").replace("` ", "")
    table = rf"(\w+\.)*({re.escape(dataset.lower())}|information_schema\.\w+)( |$)"
    return "from" not in tokens or bool(re.search(rf"\b(from|join) (weighted \( )?{table}", words))


def queries_in(text: str) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line."""
    lines, at = re.split(r"\r\n?|\n", text), 0
    while (at := _next_query(lines, at)) < len(lines):
        first = lines[at].strip()
        opens = is_statement(first) or first.lower() in ("with", "with recursive")
        end = _end_of_statement(lines, at) if opens else at + 1
        yield at + 1, "\n".join(lines[at:end]).strip()
        at = end


def _next_query(lines: Sequence[str], at: int) -> int:
    """Past blank lines and comments."""
    while at < len(lines):
        line, last = lines[at].strip(), at
        if line.startswith("/*"):
            last = next((n for n in range(at, len(lines)) if "*/" in lines[n]), at)
            _, closed, rest = lines[last].partition("*/")
            if not closed or rest.strip():
                return at
        elif line and not line.startswith(("#", "--")):
            break
        at = last + 1
    return at


def _end_of_statement(lines: Sequence[str], start: int) -> int:
    """One that never becomes whole, say for an open quote, spoils only its own line."""
    depth, outer, unread = 0, [], ""
    for end in range(start + 1, len(lines) + 1):
        tokens, unread = _TOKEN.findall(unread + lines[end - 1]), ""
        if tokens and _is_open(tokens[-1]):
            unread = tokens.pop() + "\n"
        for token in tokens:
            depth += (token == "(") - (token == ")")
            if token == ";" or (depth <= 0 and not token.startswith(("--", "/*"))):
                outer.append(token.lower())
        if unread or not outer:
            continue
        if outer[-1] == ";":
            return end
        following = _next_query(lines, end)
        if depth > 0 or _is_partial(outer):
            continue
        if following == len(lines) or not _GOES_ON.match(lines[following].strip()):
            return end
    return start + 1


def _is_open(token: str) -> bool:
    if token.startswith("/*"):
        return not token[2:].endswith("*/")
    return token[0] in "'\"" and not token[1:].endswith(token[0])


def _is_partial(outer: Sequence[str]) -> bool:
    """`outer` holds the tokens that are outside all brackets."""
    if outer[0] == "with" and "select" not in outer:
        return True
    if outer.count("case") > outer.count("end") or list(outer[-2:]) == ["union", "all"]:
        return True
    return bool(_WANTS_MORE.fullmatch(outer[-1]))
