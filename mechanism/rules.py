"""What a domain's `impossible` rules prove, alone or together. No proof reads a row.

This is satisfiability, so the search stops after a number of steps, each a visit to one term. What
it has not ruled out by then counts as possible. Steps are counted, not timed: a proof never varies.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.kernels.bitsets import BitIndex, allowed, term_of, unpacked
from mechanism.predicates import (
    EVERYTHING,
    NOTHING,
    And,
    In,
    Predicate,
    atoms_of,
    columns_of,
    negate,
)

COUNT_STEPS = 5_000
TABLE_STEPS, CELL_STEPS = 50_000, 8
PASSES = 4
"""A search may also go this many times over the rules and the condition, however long they are."""

Rules = tuple[Predicate, ...]
Box = dict[int, int]
"""For some columns, the mask of the cells that are left."""
_Node = tuple[tuple[int, ...], list[Predicate], Box]
"""A place in a cross-tab, with the terms that a row there has yet to satisfy."""


class _Group(NamedTuple):
    """Rules that share columns, directly or through others. A row satisfies all of `allowed`."""

    columns: frozenset[int]
    allowed: tuple[Predicate, ...]
    atoms: tuple[In, ...]


def ruled_out(rules: Rules, predicate: Predicate) -> bool:
    """Whether it is proved that every row that satisfies `predicate` is forbidden."""
    if not rules or not (groups := _bearing_on(rules, columns_of(predicate))):
        return predicate == NOTHING
    terms = _conjuncts(predicate)
    if any(all(term in terms for term in _conjuncts(rule)) for rule in rules):
        return True
    return not _Search(COUNT_STEPS, groups, [predicate]).may_hold(predicate)


def holds_always(rules: Rules, predicate: Predicate) -> bool:
    """Whether it is proved that every row that the rules allow satisfies `predicate`."""
    return ruled_out(rules, negate(predicate)) if rules else predicate == EVERYTHING


def breaches(domain: Domain, codes: Codes) -> Iterator[NDArray[np.bool_]]:
    """For each rule, which of these records meet it. It is as private as they are."""
    index = BitIndex(domain, codes)
    return (unpacked(index.match(rule), index.records) for rule in domain.impossible)


def forbid_everything(rules: Rules) -> bool:
    return not all(
        _Search(TABLE_STEPS, [group], []).may_hold(EVERYTHING) for group in _groups(rules)
    )


def possible_cells(
    rules: Rules, where: Predicate, dividers: Sequence[tuple[int, NDArray[np.integer]] | Predicate]
) -> NDArray[np.bool_]:
    """False for each cell of a cross-tab that is ruled out, in a shape that broadcasts to its own.

    A divider is a column with the bin of each of its cells, or a predicate: false, then true.
    """
    conditions = [where, *(each for each in dividers if not isinstance(each, tuple))]
    columns = {each[0] for each in dividers if isinstance(each, tuple)}
    if not (groups := _bearing_on(rules, columns.union(*map(columns_of, conditions)))):
        return np.array(True)
    if ruled_out(rules, where):
        return np.array(False)
    shape = [int(each[1].max()) + 1 if isinstance(each, tuple) else 2 for each in dividers]
    search = _Search(TABLE_STEPS + CELL_STEPS * math.prod(shape), groups, conditions)
    kinds = [
        _kinds(*each, search.atoms) if isinstance(each, tuple) else ([negate(each), each], [0, 1])
        for each in dividers
    ]
    possible = search.possible(where, [choices for choices, _ in kinds])
    return np.asarray(possible[np.ix_(*(kind for _, kind in kinds))])


class _Search:
    """Looks for an allowed row by propagating terms on one column, and then branching (DPLL)."""

    def __init__(self, steps: int, groups: list[_Group], conditions: list[Predicate]) -> None:
        self._allowed = [term for group in groups for term in group.allowed]
        self.atoms = [atom for group in groups for atom in group.atoms]
        self.atoms += [atom for condition in conditions for atom in atoms_of(condition)]
        self.steps = steps + PASSES * len(self.atoms)

    def may_hold(self, condition: Predicate) -> bool:
        return self._satisfiable([condition, *self._allowed], {})

    def possible(self, where: Predicate, dividers: list[list[Predicate]]) -> NDArray[np.bool_]:
        """For each choice of one term from each divider. Branching is dear, so it comes last."""
        possible = np.ones(list(map(len, dividers)), np.bool_)
        pending: list[_Node] = [((), [where, *self._allowed], {})]
        doubtful: list[_Node] = []
        while pending and self.steps > 0:
            place, terms, inherited = pending.pop()
            if (undecided := self._propagate(terms, box := dict(inherited))) is None:
                possible[place] = False
            elif len(place) < len(dividers):
                choices = enumerate(dividers[len(place)])
                pending += [((*place, at), [choice, *undecided], box) for at, choice in choices]
            elif undecided:
                doubtful.append((place, undecided, box))
        for place, terms, box in doubtful:
            possible[place] = self._satisfiable(terms, box)
        return possible

    def _satisfiable(self, terms: list[Predicate], box: Box) -> bool:
        branches = [(terms, box)]
        while branches:
            if self.steps <= 0:
                return True
            terms, box = branches.pop()
            if (undecided := self._propagate(terms, box)) is None:
                continue
            if not undecided:
                return True
            # The side with fewer cells decides more terms, so it is tried first.
            atom = next(atoms_of(undecided[0]))
            sides = [atom, negate(atom)][:: 1 if 2 * atom.mask.bit_count() > atom.size else -1]
            branches += [([side, *undecided], dict(box)) for side in sides]
        return False

    def _propagate(self, terms: list[Predicate], box: Box) -> list[Predicate] | None:
        """Narrows the box. Returns the terms that it leaves undecided, or None if one is false."""
        narrowed = True
        while narrowed and self.steps > 0:
            pending, terms, narrowed = terms[::-1], [], False
            while pending:
                term = self._given(pending.pop(), box)
                if isinstance(term, In):
                    box[term.column] = box.get(term.column, term.mask) & term.mask
                    narrowed |= bool(terms)
                elif isinstance(term, And):
                    pending += term.terms
                elif term.terms:
                    terms.append(term)
                else:
                    return None
        return terms

    def _given(self, term: Predicate, box: Box) -> Predicate:
        """The term, without the parts that the box decides."""
        self.steps -= 1
        if isinstance(term, In):
            left = box.get(term.column, (1 << term.size) - 1)
            shared = left & term.mask
            return NOTHING if not shared else EVERYTHING if shared == left else term
        kind, kept = type(term), []
        for part in term.terms:
            part = self._given(part, box)
            if isinstance(part, In) or part.terms:
                kept.append(part)
            elif type(part) is not kind:
                return part
        return kept[0] if len(kept) == 1 else kind(tuple(kept))


def _conjuncts(predicate: Predicate) -> tuple[Predicate, ...]:
    return predicate.terms if isinstance(predicate, And) else (predicate,)


def _bearing_on(rules: Rules, columns: set[int]) -> list[_Group]:
    """The other rules can be satisfied whatever these columns hold."""
    return [group for group in _groups(rules) if not group.columns.isdisjoint(columns)]


@lru_cache(maxsize=64)
def _groups(rules: Rules) -> list[_Group]:
    groups: list[_Group] = []
    for rule in rules:
        merged = _Group(frozenset(columns_of(rule)), (negate(rule),), tuple(atoms_of(rule)))
        for group in [group for group in groups if group.columns & merged.columns]:
            groups.remove(group)
            merged = _Group(
                group.columns | merged.columns,
                group.allowed + merged.allowed,
                group.atoms + merged.atoms,
            )
        groups.append(merged)
    return groups


def _kinds(
    column: int, bins: NDArray[np.integer], atoms: Iterable[In]
) -> tuple[list[Predicate], list[int]]:
    """Bins that no atom tells apart are of one kind. Returns each kind's cells, and each bin's."""
    tests = [allowed(atom) for atom in set(atoms) if atom.column == column]
    outcomes = np.packbits(np.array(tests, np.bool_).reshape(-1, len(bins)), axis=0).T
    held: list[set[bytes]] = [set() for _ in range(int(bins.max()) + 1)]
    for number, outcome in zip(bins.tolist(), outcomes, strict=True):
        held[number].add(outcome.tobytes())
    numbers: dict[frozenset[bytes], int] = {}
    kind = [numbers.setdefault(frozenset(found), len(numbers)) for found in held]
    of_cell = np.array(kind)[bins]
    return [term_of(column, of_cell == number) for number in range(len(numbers))], kind
