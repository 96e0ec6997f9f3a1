"""The benchmark workload: distinct random conjunctions over 2, 3 or 4 columns.

An ordered column gets the range between two uniformly drawn values, and a category each value with
probability 1/2. A condition that is empty or covers its column is drawn again.
"""

import random
from collections.abc import Iterator

from mechanism.domain import Domain
from mechanism.predicates import And, In, Predicate, all_of, any_of, key


def conjunctions(domain: Domain, seed: int) -> Iterator[Predicate]:
    rng = random.Random(seed)
    return _distinct(_conjunction(domain, rng, rng.randint(2, 4)) for _ in iter(int, 1))


def disjunctions(domain: Domain, seed: int) -> Iterator[Predicate]:
    """A harder workload: the OR of two or three conjunctions, each over one or two columns."""
    rng = random.Random(seed)
    return _distinct(
        any_of([all_of([_conjunction(domain, rng, rng.randint(1, 2))]) for _ in range(terms)])
        for terms in iter(lambda: rng.randint(2, 3), 0)
    )


def _conjunction(domain: Domain, rng: random.Random, width: int) -> Predicate:
    columns = sorted(rng.sample(range(len(domain.columns)), width))
    return And(tuple([_condition(domain, position, rng) for position in columns]))


def _condition(domain: Domain, position: int, rng: random.Random) -> In:
    column = domain.columns[position]
    values = column.values
    while True:
        if column.ordered:
            ends = rng.randrange(values), rng.randrange(values)
            mask = (2 << max(ends)) - (1 << min(ends))
        else:
            mask = rng.getrandbits(values)
        if 0 < mask < (1 << values) - 1:
            return In(position, column.size, mask)


def _distinct(predicates: Iterator[Predicate]) -> Iterator[Predicate]:
    seen: set[bytes] = set()
    for predicate in predicates:
        if (name := key(predicate)) not in seen:
            seen.add(name)
            yield predicate
