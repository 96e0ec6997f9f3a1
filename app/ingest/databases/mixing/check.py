"""Refuse a query in which one person can change the rows of another."""

from sqlglot import exp

from app.ingest.databases.errors import SourceError
from app.ingest.databases.mixing.keys import possible_keys
from app.ingest.databases.mixing.terms import Identity
from app.ingest.databases.mixing.tracing import Finding, Trace
from app.ingest.databases.relation import Relation
from app.schema import fold

TRUST = "--trust-query"

_CAUSES = {
    "limit": (
        "Who is kept depends on who else is there",
        "Choose rows by a condition of their own",
    ),
    "window": ("It compares the rows of several people", "Add {key} to its keys"),
    "aggregate": ("It merges the rows of several people", "Group by {key} too"),
    "distinct": ("It matches the rows of several people", "Select {key} too"),
    "counter": ("It depends on a row's place among everybody's", "Number within each {key}"),
    "join": (
        "Its rows can be joined to another person's",
        "Join it on equal {key} too, with AND, and in the ON of an outer join",
    ),
    "outer": (
        "The outer join keeps a row only if nobody matches it",
        "Start from the table of people",
    ),
    "subquery": ("It reads the rows of other people", "Tie it to the outer row by equal {key}"),
    "recursion": ("It can step from one person to another", "Carry {key} through it unchanged"),
    "identifier": ("A row can be given to a person whose row it is not", "Select {key} as it"),
    "unowned": (
        "It takes rows together, in a table that shows no {key} and may yet hold people",
        "Join that table first, and group by {key}",
    ),
    "unknown": ("Halfspace cannot follow it", "Write it with plain joins and subqueries"),
}
_UNCHECKED = "Halfspace cannot follow its SQL, so it cannot check it."
_UNNAMED = "If another column says who a row is about, select it and name it under `person`."
_SHOWN_FINDINGS = 5
_SHOWN_CHARACTERS = 90


class MixingError(SourceError):
    def __init__(self, causes: list[str]) -> None:
        super().__init__(
            "\n".join(
                [
                    "The query was refused: each of its rows must depend on one person alone, "
                    "or privacy does not hold.",
                    *(f"- {cause}" for cause in causes),
                    f"If you know that no person can change another's rows, give {TRUST}.",
                ]
            )
        )


def mixing(relation: Relation, person: str | None, counts: str | None = None) -> list[str]:
    """Where people can meet in the query, each with its remedy.

    `person` and `counts` name the result's identifier and its count column, if it has them.
    """
    if relation.request.trusted:
        return []
    relation.tell("Checking the query")
    person, counts = person and fold(person), counts and fold(counts)
    if relation.tree is None:
        return [_UNCHECKED]
    try:
        outline = Trace(relation.tree, relation.catalog, {}, Identity(), counts)
    except RecursionError:
        return [_UNCHECKED]
    term = outline.result.column(person) if person else None
    identity = Identity(term.shape) if term and term.leaves else Identity()
    causes: list[str] = []
    for keys in possible_keys(outline, relation.catalog, person):
        trace = Trace(relation.tree, relation.catalog, keys, identity, counts)
        findings = trace.findings
        lost = person and term and term.leaves and not _is_owners(trace, person)
        if lost:
            findings.append(Finding("identifier", exp.column(person or "")))
        if not findings:
            return []
        key = " and ".join(next(iter(keys.values()), ())) or "the person's identifier"
        causes = causes or [_explained(each, key, relation.engine.dialect) for each in findings]
        if lost:
            break
    causes = list(dict.fromkeys(causes))[:_SHOWN_FINDINGS]
    return causes if person else [*causes, _UNNAMED]


def _is_owners(trace: Trace, person: str) -> bool:
    """A UNION loses track of an identifier that is not the owner's on both its sides."""
    term = trace.result.column(person)
    return trace.result.owner is None or bool(term and term.leaves)


def _explained(finding: Finding, key: str, dialect: str) -> str:
    text = " ".join(finding.node.sql(dialect, comments=False).split())
    if len(text) > _SHOWN_CHARACTERS:
        text = f"{text[: _SHOWN_CHARACTERS - 3]}..."
    cause, remedy = (each.format(key=key) for each in _CAUSES[finding.kind])
    return f"{text}\n  {cause}. {remedy}."
