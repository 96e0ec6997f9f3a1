"""Sets of cells of a domain, in a normal form that depends on nothing but the condition.

Build them with `one_of`, `between`, `all_of`, `any_of` and `negate`, which flatten, merge the terms
on one column, drop duplicates and sort. Two spellings with the same normal form are the same query.
The logic has two values; NULL is a cell like any other, and SQL's third value is the parser's job.
"""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from mechanism.domain import Domain


@dataclass(frozen=True, slots=True)
class In:
    """The row's cell in `column`, which has `size` cells, is one of the set bits of `mask`."""

    column: int
    size: int
    mask: int


@dataclass(frozen=True, slots=True)
class And:
    terms: tuple[Predicate, ...]


@dataclass(frozen=True, slots=True)
class Or:
    terms: tuple[Predicate, ...]


Predicate = In | And | Or

EVERYTHING = And(())
NOTHING = Or(())


def from_mask(column: int, size: int, mask: int) -> Predicate:
    if mask >> size:
        raise ValueError(f"column {column} has only cells 0..{size - 1}")
    if mask == 0:
        return NOTHING
    return EVERYTHING if mask == (1 << size) - 1 else In(column, size, mask)


def one_of(domain: Domain, column: int, cells: Iterable[int]) -> Predicate:
    return from_mask(column, domain.shape[column], sum(1 << cell for cell in set(map(int, cells))))


def between(domain: Domain, column: int, first: int, last: int) -> Predicate:
    """Cells `first` to `last`, both included."""
    mask = (2 << int(last)) - (1 << int(first)) if first <= last else 0
    return from_mask(column, domain.shape[column], mask)


def all_of(terms: Iterable[Predicate]) -> Predicate:
    return _join(terms, And, NOTHING, operator.and_)


def any_of(terms: Iterable[Predicate]) -> Predicate:
    return _join(terms, Or, EVERYTHING, operator.or_)


def negate(predicate: Predicate) -> Predicate:
    """Every cell that `predicate` leaves out."""
    if isinstance(predicate, In):
        return In(predicate.column, predicate.size, predicate.mask ^ ((1 << predicate.size) - 1))
    join = any_of if isinstance(predicate, And) else all_of
    return join(map(negate, predicate.terms))


def _join(
    terms: Iterable[Predicate],
    kind: type[And] | type[Or],
    absorbing: And | Or,
    merge: Callable[[int, int], int],
) -> Predicate:
    atoms: dict[int, In] = {}
    nested: dict[str, Predicate] = {}
    pending = list(terms)
    for term in pending:
        if isinstance(term, In):
            if earlier := atoms.get(term.column):
                term = In(term.column, term.size, merge(earlier.mask, term.mask))
            atoms[term.column] = term
        elif isinstance(term, kind):
            pending.extend(term.terms)
        elif not term.terms:
            return absorbing
        else:
            nested[normal_form(term)] = term
    kept: list[Predicate] = []
    for column in sorted(atoms):
        atom = atoms[column]
        if 0 < atom.mask < (1 << atom.size) - 1:
            kept.append(atom)
        elif from_mask(column, atom.size, atom.mask) == absorbing:
            return absorbing
    if nested:
        kept.extend(nested[text] for text in sorted(nested))
    return kept[0] if len(kept) == 1 else kind(tuple(kept))


def normal_form(predicate: Predicate) -> str:
    if isinstance(predicate, In):
        return f"{predicate.column}:{predicate.mask:x}"
    inner = ",".join([normal_form(term) for term in predicate.terms])
    return f"&({inner})" if isinstance(predicate, And) else f"|({inner})"


def key(predicate: Predicate) -> bytes:
    """16 bytes that name the predicate. Stored answers are found by it, so it must not change."""
    return hashlib.blake2b(normal_form(predicate).encode(), digest_size=16).digest()


def require_in(domain: Domain, predicate: Predicate) -> None:
    """Raises ValueError if the predicate was built for another domain."""
    if not isinstance(predicate, In):
        for term in predicate.terms:
            require_in(domain, term)
    elif (
        not 0 <= predicate.column < len(domain.shape)
        or predicate.size != domain.shape[predicate.column]
        or predicate.mask >> predicate.size
    ):
        raise ValueError("the predicate belongs to another domain")


def columns_of(predicate: Predicate) -> set[int]:
    if isinstance(predicate, In):
        return {predicate.column}
    return set().union(*map(columns_of, predicate.terms))


def atoms_of(predicate: Predicate) -> Iterator[In]:
    if isinstance(predicate, In):
        yield predicate
    else:
        for term in predicate.terms:
            yield from atoms_of(term)


def to_json(predicate: Predicate) -> list[Any]:
    if isinstance(predicate, In):
        return ["in", predicate.column, predicate.size, f"{predicate.mask:x}"]
    return ["and" if isinstance(predicate, And) else "or", *map(to_json, predicate.terms)]


def from_json(document: list[Any]) -> Predicate:
    kind, *rest = document
    if kind == "in":
        return from_mask(rest[0], rest[1], int(rest[2], 16))
    return {"and": all_of, "or": any_of}[kind](map(from_json, rest))
