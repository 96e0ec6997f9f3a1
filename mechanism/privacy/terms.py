"""The table that the terms of an AND make: what a wide hard answer measures."""

from mechanism.marginals import Axis
from mechanism.predicates import And, In, Predicate, all_of
from mechanism.tabulation import Tabulation

MOST_TERMS = 8
"""Further terms are joined to the last. Finer cells would hold little but noise."""


def table_of(predicate: Predicate) -> Tabulation:
    """Rows by which terms they satisfy. The last cell is the predicate's own."""
    terms = predicate.terms if isinstance(predicate, And) else (predicate,)
    if len(terms) > MOST_TERMS:
        terms = (*terms[: MOST_TERMS - 1], all_of(terms[MOST_TERMS - 1 :]))
    return Tabulation(
        axes=tuple(_axis(term) for term in terms if isinstance(term, In)),
        splits=tuple(term for term in terms if not isinstance(term, In)),
    )


def _axis(term: In) -> Axis:
    return Axis(term.column, tuple(map(int, f"{term.mask:0{term.size}b}"[::-1])))
